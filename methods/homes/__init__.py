"""Shared parts of the methods for homes' meters, and the simple baselines."""

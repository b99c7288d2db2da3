"""Meter readings, and models of their noise and faults."""

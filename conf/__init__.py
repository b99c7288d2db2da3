"""Hydra configuration groups: feeder, loads, noise, method and experiment."""

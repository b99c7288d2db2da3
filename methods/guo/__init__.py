"""Guo, Yuan and Wang: a weighted Laplacian for the topology, then a sweep for the impedances."""

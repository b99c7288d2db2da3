"""MATPOWER cases, and an interpreter for the subset of MATLAB that they use."""

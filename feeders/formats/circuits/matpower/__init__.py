"""MATPOWER cases, and the little of MATLAB that they are written in."""

"""What every method for homes' meters needs, and the plain baselines."""

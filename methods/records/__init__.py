"""What the methods that correct a utility's records share, and their baselines."""

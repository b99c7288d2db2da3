"""The joint estimator with a utility's records as its prior."""

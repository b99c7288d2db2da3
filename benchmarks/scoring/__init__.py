"""Scoring an estimate against the true network, and bounding the error that is achievable."""

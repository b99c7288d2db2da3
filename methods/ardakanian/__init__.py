"""Ardakanian et al.: the admittance matrix by the lasso, and its changes during events."""

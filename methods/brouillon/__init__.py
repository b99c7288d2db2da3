"""Brouillon et al.: Bayesian errors-in-variables identification from phasors."""

"""Tests of a fit's residuals, which the search and the confidences both use."""

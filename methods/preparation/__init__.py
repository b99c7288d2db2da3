"""Preparing readings for any method: clocks, signs, outliers, gaps and voltage gains."""

"""The readings, screened and converted to per unit before any network is fitted."""

"""Remaking all that is committed in results/, which is what `make results` runs."""

"""Scenarios written out for a method that gridid does not run, and its estimates taken in."""

"""Exporting scenarios for a method that runs outside gridid, and scoring its estimates."""

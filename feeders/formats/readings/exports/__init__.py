"""Converting meter exports in any layout to series of voltage and power."""

"""From meter exports in any layout to one long table of voltages and powers."""

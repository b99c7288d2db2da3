"""Which homes share a transformer, and the impedance between it and their first junction."""

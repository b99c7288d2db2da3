"""Which homes share a transformer, and what lies between it and their first junction."""

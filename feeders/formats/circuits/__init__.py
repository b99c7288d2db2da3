"""Reading and writing network files, and reducing a network to its balanced equivalent."""

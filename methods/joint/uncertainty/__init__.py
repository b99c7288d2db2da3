"""After the search: each line's confidence, and the likely cause of a misfit."""

"""Reading and writing users' files. Readers refuse ambiguous input, and say why."""

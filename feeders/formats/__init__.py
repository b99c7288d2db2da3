"""Users' files, in and out. Each reader refuses what it cannot be sure of, and says why."""

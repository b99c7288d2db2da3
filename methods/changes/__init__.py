"""What the methods that find changes share, and their baseline."""

"""Methods in other languages: what they read, what they write, and running them."""

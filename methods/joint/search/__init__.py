"""The search for the network's topology."""

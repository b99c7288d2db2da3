"""From a user's readings to a model of their feeder."""

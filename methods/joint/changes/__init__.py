"""Finding when a feeder changed and what changed, around any fit of a fixed network."""

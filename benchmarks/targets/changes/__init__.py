"""joint_ml_changes on feeders that change, and on those that only seem to."""

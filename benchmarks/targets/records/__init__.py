"""joint_ml_records against the records that it is given, and against the blind fit."""

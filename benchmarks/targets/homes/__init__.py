"""joint_ml_homes on many transformers, and with its assumptions broken."""

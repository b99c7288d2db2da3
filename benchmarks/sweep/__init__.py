"""Running a sweep: from Hydra overrides to stored results, mirrored into MLflow."""

"""Reproductions of the five papers. Each module has a `run(study)`; settings are in conf/paper."""

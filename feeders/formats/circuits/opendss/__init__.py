"""OpenDSS circuits: read by the engine itself, one vetted statement at a time, and written."""

from .writing import safe_names, to_opendss

__all__ = ["safe_names", "to_opendss"]

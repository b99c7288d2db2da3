"""Reading and writing OpenDSS circuits. Each statement is checked before the engine runs it."""

from .writing import safe_names, to_opendss

__all__ = ["safe_names", "to_opendss"]

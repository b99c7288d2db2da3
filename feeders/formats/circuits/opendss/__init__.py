"""Reading and writing OpenDSS circuits. Each statement is checked before the engine runs it."""

from .writing import to_opendss

__all__ = ["to_opendss"]

"""The built-in methods by name, so that a case depends on no method but the one that it fits."""

from ...methods.base import Method
from ..sweep.registry import built_in_methods, locate


def built_in(method: str) -> Method:
    """Return the method that a case's `method` names. No other is in that case's fingerprint."""
    return locate(built_in_methods()[method]["_target_"])()

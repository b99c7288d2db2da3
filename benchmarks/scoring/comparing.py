"""The papers' view of the measures."""

from typing import Any

from . import measures
from .comparison import Pair


def jaccard(found: Any, true: Any) -> float | None:
    return measures.jaccard(Pair(set(found), set(true)))


def pair_jaccard(found: Any, true: Any) -> float | None:
    return measures.pair_jaccard(Pair(found, true))

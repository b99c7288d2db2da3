"""Measures of agreement between two sets, arrays or clusterings."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ...feeders.arrays import Array


def jaccard(found: Iterable[Hashable] | None, true: Iterable[Hashable] | None) -> float | None:
    if found is None or true is None:
        return None
    first, second = set(found), set(true)
    return len(first & second) / len(first | second) if first | second else None


def relative_error(found: Array, actual: Array) -> float | None:
    size = np.linalg.norm(actual)
    return float(np.linalg.norm(found - actual) / size) if size else None


def pair_jaccard(found: Sequence[Hashable], true: Sequence[Hashable]) -> float | None:
    """Return the Jaccard index of two clusterings, over the pairs of items that share a label."""
    first, second, both = (
        sum(math.comb(count, 2) for count in Counter(labels).values())
        for labels in (found, true, zip(found, true, strict=True))
    )
    return both / (first + second - both) if first + second else None

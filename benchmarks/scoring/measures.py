"""How far apart two sets, arrays or clusterings are. None stands for a truth that is empty."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence, Set

import numpy as np

from .comparison import Arrays, Detections, Pair


def jaccard(sets: Pair[Set[Hashable] | None]) -> float | None:
    found, true = sets
    if found is None or true is None or not found | true:
        return None
    return len(found & true) / len(found | true)


def precision(sets: Pair[Set[Hashable]]) -> float | None:
    return len(sets.found & sets.true) / len(sets.found) if sets.found else None


def recall(sets: Pair[Set[Hashable]]) -> float | None:
    return precision(Pair(sets.true, sets.found))


def f1(events: Detections) -> float:
    """Return the harmonic mean of precision and recall. Silence about no event is right."""
    return 2 * events.right / (events.found + events.true) if events.found or events.true else 1.0


def pair_jaccard(labels: Pair[Sequence[Hashable]]) -> float | None:
    """Return the Jaccard index of two clusterings, over the pairs of items that share a label."""
    found, true, both = (
        sum(math.comb(count, 2) for count in Counter(clustering).values())
        for clustering in (labels.found, labels.true, zip(labels.found, labels.true, strict=True))
    )
    return both / (found + true - both) if found + true else None


def share_equal(arrays: Arrays) -> float:
    return float(np.mean(arrays.found == arrays.true))


def tve(arrays: Arrays) -> float | None:
    """Return the total vector error: the norm of the error over the norm of the truth."""
    size = np.linalg.norm(arrays.true) if arrays.size is None else arrays.size
    return float(np.linalg.norm(arrays.found - arrays.true) / size) if size else None


def mape(arrays: Arrays) -> float | None:
    """Return the mean absolute relative error of the entries that are not 0."""
    nonzero = arrays.true != 0
    errors = abs(arrays.found[nonzero] / arrays.true[nonzero] - 1)
    return float(errors.mean()) if nonzero.any() else None


def real(arrays: Arrays) -> Arrays:
    return Arrays(np.real(arrays.found), np.real(arrays.true))


def imaginary(arrays: Arrays) -> Arrays:
    return Arrays(np.imag(arrays.found), np.imag(arrays.true))

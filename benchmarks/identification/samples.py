"""Choosing the samples that go into a fit."""

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from .support import LEAST_SAMPLES

MOST_READINGS = 2_000_000  # more add time and memory, and little accuracy
LEAST_KEPT = 3000  # samples, as many meters are of many transformers, which are fitted one by one


def _complete(data: Measurements) -> Array:
    gaps = [np.isnan(values) & ~np.isnan(values).all(axis=0) for values in data.signals.values()]
    return ~np.any(gaps, axis=(0, 2))


def samples_to_fit(data: Measurements, notes: list[str]) -> Array:
    """Those with no gap if that is most of them, and evenly spread ones if there are very many."""
    samples, whole = np.arange(data.n_samples), _complete(data)
    if not whole.all():
        enough = whole.sum() >= max(2 * LEAST_SAMPLES, 0.6 * len(whole))
        samples = samples[whole] if enough else samples
        notes.append(
            f"Times with a gap, {'left out of the fit' if enough else 'filled in'}: "
            f"{np.sum(~whole):,}."
        )
    most = max(MOST_READINGS // len(data.buses), LEAST_KEPT)
    if len(samples) > most:
        notes.append(f"The fit uses {most:,} of the {len(samples):,} times, evenly spread.")
        samples = samples[np.linspace(0, len(samples) - 1, most).astype(int)]
    return samples


def peak_sample(data: Measurements) -> int:
    """The sample of greatest load, among those with no gap if there are any."""
    total = abs(data.load_va[:, np.array(data.buses) != data.source].sum(axis=1))
    return int(np.lexsort((total, _complete(data)))[-1])

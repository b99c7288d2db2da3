"""Choosing the samples that go into a fit."""

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.measurements import Measurements
from .support import LEAST_SAMPLES

MOST_READINGS = 2_000_000  # more add time and memory, and little accuracy
LEAST_KEPT = 3000  # samples kept regardless, as a large set of meters is fitted by transformer


def _complete(data: Measurements) -> Array:
    """Return, for each sample, whether no reading is lost. Unread signals do not count."""
    gaps = [np.isnan(values) & ~np.isnan(values).all(axis=0) for values in data.signals.values()]
    return ~np.any(gaps, axis=(0, 2))


def samples_to_fit(data: Measurements, notes: list[str], outages: Array | bool = False) -> Array:
    """Return the indices of the samples to fit, and add notes on the choice.

    Samples with gaps are left out if enough others remain, unless they are among the `outages`. A
    very long series is thinned evenly.
    """
    samples, whole = np.arange(data.n_samples), _complete(data) | outages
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
    """Return the index of the sample of greatest load, preferring those with no gap."""
    total = abs(data.load_va[:, np.array(data.buses) != data.source].sum(axis=1))
    return int(np.lexsort((total, _complete(data)))[-1])

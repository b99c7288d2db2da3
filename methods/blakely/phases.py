"""Phases by a co-association ensemble of spectral clusterings (Blakely and Reno, 2020)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import NotApplicableError, check_count
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.networks.low_voltage import PHASES, UNKNOWN
from ..base import Estimate, Method
from ..homes.readings import Homes

FINALS, LEAST_EACH = (7, 9, 12, 15), 4  # numbers of final clusters, and their mean size at least
NEVER = 1e-5  # the affinity of two meters that were never in one cluster


@dataclass
class EnsemblePhases(Method):
    """Each home's phase, from the changes of the voltages and the phases on record.

    window: the samples in each of the windows that are clustered.
    clusters: the numbers of clusters that each window is split into.
    final: the number of clusters of the co-association matrix, each of which gets the phase that
        most of its records name. None chooses it by the silhouette; the authors start from 7.
    """

    window: int = 384
    clusters: Sequence[int] = (6, 12, 15, 30)
    final: int | None = None

    needs = Needs(signals="homes", min_samples=10)
    slow_imports = ("sklearn.cluster", "sklearn.metrics")

    def __post_init__(self) -> None:
        check_count("method.window", self.window, 2)
        check_count("method.final", 2 if self.final is None else self.final, 2)
        for count in self.clusters:
            check_count("each of method.clusters", count, 2)

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """A busbar that is read counts as one more customer, whose phases are on record."""
        homes = Homes.of(data)
        if np.mean(homes.recorded != UNKNOWN) < 0.5:
            raise NotApplicableError("the method corrects records, and needs most homes' phases")
        read = np.array(homes.read_phases, int)
        voltages = np.hstack([homes.voltages, homes.busbar[:, read - 1]])
        records = np.append(homes.recorded, read)
        customers = np.append(homes.places, np.full(len(read), -1))
        together = self.co_association(np.diff(voltages / voltages.mean(), axis=0))
        together[(customers[:, None] == customers) & ~np.eye(len(customers), dtype=bool)] = 0
        labels = self._final_clusters(together)
        votes = np.zeros((labels.max() + 1, len(PHASES) + 1))
        np.add.at(votes, (labels, records), 1)
        phases = 1 + votes[:, 1:].argmax(axis=1)[labels[: len(homes.nodes)]]
        return Estimate((), phases=dict(zip(homes.nodes, phases.tolist(), strict=True)))

    def _final_clusters(self, together: Array) -> Array:
        """A cluster needs some meters, or a wrong record would have its majority."""
        from sklearn.metrics import silhouette_score

        most, apart = max(len(together) // LEAST_EACH, len(PHASES)), 1 - together
        counts = {min(self.final, len(apart) - 1)} if self.final else {min(k, most) for k in FINALS}
        found = [
            _spectral(together.clip(NEVER), k, "precomputed", "discretize") for k in sorted(counts)
        ]
        if len(found) == 1:
            return found[0]
        return max(found, key=lambda labels: silhouette_score(apart, labels, metric="precomputed"))

    def co_association(self, changes: Array) -> Array:
        """(meters, meters) the share of all clusterings in which two are in one cluster."""
        window, meters = min(self.window, len(changes)), changes.shape[1]
        counts = [count for count in self.clusters if count < meters] or [min(3, meters - 1)]
        clusterings = [
            _spectral(changes[start : start + window].T, count, "rbf", "kmeans")
            for start in range(0, len(changes) - window + 1, window)
            for count in counts
        ]
        return np.mean([labels[:, None] == labels for labels in clusterings], axis=0)


def _spectral(features: Array, count: int, affinity: str, assignment: str) -> Array:
    from sklearn.cluster import SpectralClustering

    model = SpectralClustering(count, affinity=affinity, assign_labels=assignment, random_state=0)
    with warnings.catch_warnings(action="ignore"):  # of square features, and of equal ones
        return model.fit_predict(features)

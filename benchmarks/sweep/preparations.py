"""Preparing a scenario's readings once, for all the methods that run on prepared readings."""

import hashlib
import pickle
import time
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...feeders.meters.measurements import Measurements, Prior
from ...methods.base import Estimate, Method
from ...methods.preparation.method import fit_prepared

if TYPE_CHECKING:
    from ...methods.preparation.steps import CorrectedReadings


@dataclass
class Preparations:
    """The prepared readings so far, and the seconds that each took, by a hash of the raw ones."""

    done: dict[bytes, tuple["CorrectedReadings", float]] = field(default_factory=dict)

    def fit(self, method: Method, data: Measurements, prior: Prior) -> tuple[Estimate, float]:
        """Return what `Prepared(method)` estimates, and the seconds that it would take alone."""
        from ...methods.preparation.steps import prepare

        key = hashlib.sha256(pickle.dumps(data)).digest()
        if key not in self.done:
            start = time.perf_counter()
            self.done[key] = prepare(data), time.perf_counter() - start
        ready, seconds = deepcopy(self.done[key])  # a method may write to its readings
        start = time.perf_counter()
        estimate = fit_prepared(method, ready, prior)
        return estimate, seconds + time.perf_counter() - start

"""Preparing a scenario's readings once, for all the methods that run on prepared readings."""

import hashlib
import pickle
import time
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ...feeders.meters.measurements import Measurements

if TYPE_CHECKING:
    from ...methods.preparation.steps import CorrectedReadings


@dataclass
class Preparations:
    """The prepared readings so far, and the seconds that each took, by a hash of the raw ones."""

    done: dict[bytes, tuple["CorrectedReadings", float]] = field(default_factory=dict)

    def of(self, data: Measurements) -> tuple["CorrectedReadings", float]:
        """Return the prepared readings, and the seconds that it took to prepare them."""
        from ...methods.preparation.steps import prepare

        key = hashlib.sha256(pickle.dumps(data)).digest()
        if key not in self.done:
            start = time.perf_counter()
            self.done[key] = prepare(data), time.perf_counter() - start
        return deepcopy(self.done[key])  # a method may write to its readings

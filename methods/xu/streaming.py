"""Algorithm 1 on a moving window, for tracking a feeder as it changes."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...feeders.errors import InputError, check_count
from ...feeders.meters.measurements import Measurements, Prior, Topology
from ..base import Estimate
from .lindistflow import LinDistFlow


class StreamingEstimator:
    """Track a feeder's configuration and impedances as readings arrive (Xu et al.).

    Each call of `update` refits `LinDistFlow` to the latest samples, with no constraint on the
    signs of the reactances.

    Parameters
    ----------
    topologies : sequence of Topology
        The feasible switch configurations, with their lines' R/X ratios.
    window : int, default=60
        The number of latest samples to fit.
    forgetting : float, default=0.6
        The weight of a sample relative to the next one, in (0, 1].

    References
    ----------
    H. Xu et al., "Data-Driven Voltage Regulation in Radial Power Distribution Systems", IEEE
    Transactions on Power Systems 35(3), 2020.
    """

    def __init__(
        self, topologies: Sequence[Topology], window: int = 60, forgetting: float = 0.6
    ) -> None:
        check_count("window", window, 1)
        self._method, self._prior = (
            LinDistFlow(forgetting, positive=False),
            Prior(tuple(topologies)),
        )
        self._samples: deque[Measurements] = deque(maxlen=window)

    def update(self, new: Measurements) -> Estimate:
        """Add new readings to the window, and return the estimate from it.

        Parameters
        ----------
        new : Measurements
            One sample or more. Gaps are interpolated, and angles are ignored.

        Returns
        -------
        Estimate
            The estimate of `LinDistFlow`, with the same `details`.

        Raises
        ------
        InputError
            If the readings cover other buses than the earlier ones.
        """
        if self._samples:
            buses = self._samples[0].buses
            if set(buses) != set(new.buses):
                raise InputError("every sample of a stream must cover the same buses")
            new = new.columns([new.buses.index(bus) for bus in buses])
        new = replace(new, angle_deg=None)
        self._samples.extend(new.rows(np.array([k])) for k in range(new.n_samples))
        return self._method.fit(Measurements.joined(self._samples).filled(), self._prior)

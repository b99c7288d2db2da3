"""The regulators' positions on a tree, and the factors by which their taps scale the voltages.

A zone is the meters of one phase that are behind the same regulators.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from ..meters.nodes import NodeReadings
from .hidden import Filter
from .junctions import Junctions

MISREAD_SIGMAS = 6  # a zone's residual beyond this many standard deviations means a misread tap
PLACE_SPREAD = 0.5  # the prior standard deviation of `places`, about 0
# The damping of the steps of `places`, which ignore the mutual coupling and the loads' response.
DAMPING = 0.6


@dataclass(frozen=True, eq=False)
class Zones:
    """The regulator zones of the `readings`, placed on a `tree`.

    logs: (samples, zones) `Regulation.logs`, the log of each zone's tap factor, refined by the fit.
    places: (zones,) the share of its line's impedance that lies before each zone's regulator.
    """

    readings: NodeReadings
    tree: Junctions
    logs: Array
    places: Array

    @classmethod
    def start(cls, readings: NodeReadings, tree: Junctions) -> Self:
        logs = readings.regulation.logs
        return cls(readings, tree, logs, np.zeros(logs.shape[1]))

    @cached_property
    def phases(self) -> Array:
        """(lines, phases) whether the line feeds a meter on that phase."""
        return self._fed > 0

    @cached_property
    def _fed(self) -> Array:
        return self.tree.feeds[self.readings.places].T @ self.readings.on_phases

    @cached_property
    def entered(self) -> Array:
        """(lines, phases) the zone that begins on each line and phase, or 0.

        Any line that feeds the same meters on that phase could hold the zone's regulator. It is put
        on the line that could hold the most regulators and, among those, nearest the source.
        """
        readings, zones = self.readings, self.readings.regulation.zones
        feeds, depth = self.tree.feeds[readings.places], self.tree.paths.sum(axis=1)
        choices = {}
        for zone in sorted(set(zones.tolist()) - {0}, key=lambda label: np.sum(zones == label)):
            phase, feeds_all = readings.phases[zones == zone][0], feeds[zones == zone].all(axis=0)
            if feeds_all.any():
                fed = self._fed[:, phase]
                choices[zone, phase] = feeds_all & (fed == fed[feeds_all].min())
        votes = np.sum([*choices.values(), np.zeros(len(depth))], axis=0) - depth / (2 * len(depth))
        entered = np.zeros(self._fed.shape, int)
        for (zone, phase), lines in choices.items():
            entered[np.where(lines, votes, -np.inf).argmax(), phase] = zone
        return entered

    @cached_property
    def of_junctions(self) -> Array:
        """(junctions + 1, phases) each junction's zone. The source's is last."""
        zones = np.zeros((len(self.entered) + 1, self.entered.shape[1]), int)
        for line in np.argsort(self.tree.paths.sum(axis=1)).tolist():
            entered = self.entered[line]
            zones[line] = np.where(entered, entered, zones[self.tree.parent[line]])
        return zones

    @cached_property
    def corrections(self) -> Array:
        """(samples, magnitudes) the factors that bring the readings in line with `logs`."""
        return np.exp(self.readings.regulation.logs - self.logs)[:, self._of_magnitudes]

    @cached_property
    def at_junctions(self) -> Array:
        """(samples, junctions, phases) each voltage over what it would be at the mean taps."""
        return np.exp(self.logs)[:, self.of_junctions[:-1]]

    @cached_property
    def along_lines(self) -> Array:
        """(samples, lines, phases) as `at_junctions`, for the voltage at each line's impedance."""
        lines, phases = np.nonzero(self.entered)
        ratios = self.at_junctions.copy()
        ratios[:, lines, phases] *= np.exp(-self.places[self.entered[lines, phases]] * self.across)
        return ratios

    @cached_property
    def across(self) -> Array:
        """(samples, regulators) the log of each regulator's ratio, in the order of `entered`."""
        lines, phases = np.nonzero(self.entered)
        above = self.of_junctions[self.tree.parent[lines], phases]
        return self.logs[:, self.entered[lines, phases]] - self.logs[:, above]

    @cached_property
    def _of_magnitudes(self) -> Array:
        readings = self.readings
        return readings.regulation.zones[readings.meters[readings.magnitudes]]

    def learned(self, residuals: Array, trends: Filter, falls: Array) -> Self:
        """Return zones refined by the fit's `residuals` and its `falls`.

        Each fall is relative to its own voltage's angle. The tap steps may differ slightly from
        their assumed size, and a position may be misread or fractional.
        """
        taps = self.readings.regulation.taps
        if not taps:
            return self
        member = self._of_magnitudes[:, None] == np.arange(len(self.places))
        common = residuals[:, self.readings.magnitudes] @ (member / member.sum(axis=0).clip(1))
        common[:, 0] = 0
        places = self._places(common, trends, np.real(falls))

        of_steps = self._steps @ np.linalg.lstsq(self._steps, common)[0]
        left = common - of_steps
        misread = abs(left) > np.maximum(
            MISREAD_SIGMAS * 1.48 * np.median(abs(left), axis=0), 0.002
        )
        logs = self.logs - of_steps - np.where(misread | self._fractional, left, 0)
        return replace(self, logs=logs - logs.mean(axis=0), places=places)

    @cached_property
    def _steps(self) -> Array:
        """(samples, few) the taps' positions and, given enough samples, their products."""
        positions = [
            np.ones(len(self.logs)),
            *(taps.positions for taps in self.readings.regulation.taps),
        ]
        products = [first * second for first, second in combinations_with_replacement(positions, 2)]
        return np.column_stack(products if 10 * len(products) < len(self.logs) else positions)

    @cached_property
    def _fractional(self) -> Array:
        """(samples, zones) whether any tap on the zone's phase moved within that sample."""
        zones, regulation = self.readings.regulation.zones, self.readings.regulation
        phases = np.array(
            [self.readings.phases[zones == k + 1][0] for k in range(len(regulation.taps))]
        )
        moved = np.column_stack([taps.positions % 1 != 0 for taps in regulation.taps])
        return np.pad(moved @ (phases == phases[:, None]), ((0, 0), (1, 0)))

    def _places(self, common: Array, trends: Filter, falls: Array) -> Array:
        """Update `places`. A drop is divided by the squared ratio only behind the regulator."""
        (lines, phases), places = np.nonzero(self.entered), self.places.copy()
        zones, above = (
            self.entered[lines, phases],
            self.of_junctions[self.tree.parent[lines], phases],
        )
        seen = common[:, zones] - common[:, above]
        effect = 2 * self.across * falls[:, lines, phases]
        for line in np.unique(lines):
            on_line, now = lines == line, self.places[zones[lines == line]].mean()
            adapting = Filter(np.hstack([trends.trends, self._steps, falls[:, line]]))
            for series in (seen, effect):
                series[:, on_line] = adapting.varying(series[:, on_line])
            weights = 1 / seen[:, on_line].var(axis=0).clip(1e-14)
            pull = np.sum(weights * effect[:, on_line] * seen[:, on_line]) - now / PLACE_SPREAD**2
            step = pull / (np.sum(weights * effect[:, on_line] ** 2) + PLACE_SPREAD**-2)
            places[zones[on_line]] = np.clip(now + DAMPING * step, 0, 1)
        return places

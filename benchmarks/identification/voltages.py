"""The identification steps for voltage magnitudes with no powers, which give a topology alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...feeders.errors import InputError, some
from ...feeders.formats.readings.phases import names_phases
from ...feeders.formats.readings.source import LOW_VOLTAGE
from ...feeders.meters.measurements import Measurements, Prior
from ...feeders.networks.balanced import Feeder
from ...feeders.networks.lines import Line, from_the_source
from ...methods import Estimate, Method
from ...methods.base import check_estimate
from ...methods.preparation.steps import prepare
from ...methods.sequence import OnPositiveSequence
from ...methods.series import unit_length
from . import fitting, support
from .balanced import Balanced, with_voltages
from .kinds import ReadingsToFit
from .result import LISTED, Identification, UnsupportedError
from .samples import samples_to_fit

PERIODS = 5  # into which the readings are cut, to see which lines each gives alone
LEAST_STEPS = 3  # of the rounding, by which the drops must vary; coarser ones mislead every period
RELATED = 4  # standard errors, of the correlation of two voltages' changes
NOTE = (
    "Voltages alone give a tree among the meters, with no impedances. They cannot tell a fork with "
    "no meter from a meter near it, so no line is sure."
)


def has_voltages_alone(data: Measurements) -> bool:
    """Whether no load reports its power, and the readings are not those of homes."""
    has_power = np.isfinite(data.p_kw[:, np.array(data.buses) != data.source]).any()
    return not has_power and bool(np.nanmedian(data.voltage_v) > LOW_VOLTAGE)


@dataclass(frozen=True)
class VoltagesAlone(Balanced):
    @classmethod
    def by(cls, method: str | Method | None, data: Measurements) -> Self:
        if np.isnan(data.voltage_v[:, np.array(data.buses) == data.source]).all():
            raise InputError(
                "a topology from voltages alone needs the voltage of the source, and no bus is "
                "evidently that; name it with --source"
            )
        notes = [NOTE]
        data = with_voltages(
            data if names_phases(data.phases) else replace(data, phases=None), notes
        )
        data = _related(data, notes)
        name, chosen = fitting.method_of(method or "variance_tree")
        chosen = chosen if chosen.needs.three_phase else OnPositiveSequence(chosen)
        return cls(data, name, tuple(notes), chosen, None, ())

    def has_lines(self, estimate: Estimate) -> bool:
        """With no impedances, there are no voltages to validate."""
        return False

    def objection(self) -> str | None:
        data = self.data.rows(samples_to_fit(self.data, []))
        return support.too_little(data) or support.coarse_voltages(data, LEAST_STEPS)

    def fit(self, data: Measurements) -> Estimate:
        estimate = self.method.fit(self._ready(data), Prior())
        check_estimate(estimate, data.buses)
        return estimate

    def _ready(self, data: Measurements) -> Measurements:
        return prepare(replace(self.method.needs, gaps=True).select(data))

    def _unsteady(self, lines: Sequence[Line], data: Measurements) -> list[str]:
        """Name the lines that some period's readings do not give on their own."""
        ready = self._ready(data)
        found = [
            {line.ends for line in self.method.fit(ready.rows(samples), Prior()).lines}
            for samples in np.array_split(np.arange(ready.n_samples), PERIODS)
        ]
        steady = set.intersection(*found)
        return [f"{line.from_bus} to {line.to_bus}" for line in lines if line.ends not in steady]

    def model(self, estimate: Estimate, checked: ReadingsToFit) -> Identification:
        data, lines = checked.data, from_the_source(estimate.lines, checked.data.source)
        kv = float(np.nanmedian(data.voltage_v[:, np.array(data.buses) == data.source])) / 1e3
        unsteady, warning = self._unsteady(lines, data), _wrong_source(data)
        if len(unsteady) > support.MOST_DOUBTED * len(lines):
            warning = (
                f"{len(unsteady)} of the {len(lines)} lines differ from one period to another; "
                "give more samples, finer voltages, or the meters' P and Q"
            )
        note = f"Lines that differ from one period to another: {some(unsteady, LISTED)}."
        return Identification(
            feeder=Feeder("identified", float(f"{kv:.6g}"), data.source, lines, {}),
            source_pu=1.0,
            time=checked.times[0],
            method=self.name,
            voltage_error=np.nan,
            notes=[note] if unsteady else [],
            warning=warning,
            has_impedances=False,
        )


def _related(data: Measurements, notes: list[str]) -> Measurements:
    """Drop the meters whose voltage follows no other's, and note them."""
    if data.n_samples < support.LEAST_SAMPLES:
        return data
    changes, buses = unit_length(np.diff(data.filled().voltage_v, axis=0)), np.array(data.buses)
    closest = np.max(changes.T @ changes * (buses[:, None] != buses), axis=0)
    is_kept = (closest > RELATED / np.sqrt(len(changes))) | (buses == data.source)
    if len(set(buses[is_kept])) < len(set(buses)) / 2:
        raise UnsupportedError(
            "the readings cannot support an estimate: most meters' voltages follow no other's; "
            "check that they are of one feeder, and that their clocks agree"
        )
    if not is_kept.all():
        names = some(np.array(data.nodes)[~is_kept].tolist())
        notes.append(f"Meters dropped, as their voltage follows no other's: {names}.")
    return data.columns(np.flatnonzero(is_kept))


def _wrong_source(data: Measurements) -> str | None:
    """Object if most meters are both higher and steadier than the source."""
    voltages, at_source = data.filled().voltage_v, np.array(data.buses) == data.source
    levels = voltages.mean(axis=0)
    spreads = np.diff(voltages, axis=0).std(axis=0) / levels
    is_upstream = (levels > levels[at_source].mean()) & (spreads < spreads[at_source].mean())
    if is_upstream[~at_source].mean() <= 0.5:
        return None
    return (
        f"most meters' voltages are higher and steadier than that of {data.source}, so it does not "
        f"seem to be the source; the steadiest is {data.buses[spreads.argmin()]}"
    )

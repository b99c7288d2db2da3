"""The identification steps for a balanced feeder with a meter at its source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...feeders.arrays import Array
from ...feeders.errors import InputError
from ...feeders.formats.tables.files import Source
from ...feeders.meters.measurements import Measurements, Topology
from ...feeders.networks.balanced import Feeder
from ...feeders.networks.lines import from_the_source
from ...methods import Estimate, Method
from ..scoring.prediction import power_flow
from . import fitting, support
from .kinds import Kind, ReadingsToFit
from .result import Identification
from .samples import peak_sample, samples_to_fit


@dataclass(frozen=True)
class Balanced(Kind):
    method: Method
    topology: Topology | None
    library: Sequence[float]

    @classmethod
    def of(
        cls,
        data: Measurements,
        method: str | Method | None,
        topology: Source | None,
        library: Sequence[float],
    ) -> Self:
        if lack := missing_readings(data):
            raise InputError(f"a balanced feeder's model needs {lack}")
        data, notes = replace(data, phases=None), []
        known = None if topology is None else fitting.read_topology(topology, data)
        data = data if known else with_voltages(data, notes)
        name, chosen = fitting.choose(method, data, known, library)
        return cls(data, name, tuple(notes), chosen, known, library)

    @property
    def has_topology(self) -> bool:
        return self.topology is not None

    def objection(self) -> str | None:
        return support.objection(self.data.rows(samples_to_fit(self.data, [])))

    def fit(self, data: Measurements) -> Estimate:
        return fitting.fit(self.method, data, self.topology, self.library)

    def voltage_error(self, estimate: Estimate, data: Measurements) -> float:
        filled = data.filled()
        read = data.voltage_v / support.plausible_gains(estimate, data)
        source = filled.voltage_v[:, [data.source_column]]
        impedance = estimate.network(data.source).impedance(data.buses)
        predicted = abs(power_flow(impedance, source, _loads_with_shunts(estimate, filled, {})))
        errors, drops = (np.sqrt(np.nansum((v - read) ** 2, axis=1)) for v in (predicted, source))
        return float(np.median(errors) / (np.median(drops) or np.inf))

    def model(self, estimate: Estimate, checked: ReadingsToFit) -> Identification:
        data = checked.data
        lines, filled = from_the_source(estimate.lines, data.source), data.filled()
        kv = float(f"{np.nanmedian(data.voltage_v[:, data.source_column]) / 1e3:.6g}")
        peak, joined = peak_sample(data), {line.to_bus for line in lines}
        fits = estimate.diagnostics.capacitors.items()
        banks = {bus: fit.siemens for bus, fit in fits if fit.state != "off" and bus in joined}
        at_peak = _loads_with_shunts(estimate, filled.rows(np.array([peak])), banks)[0]
        loads = {
            bus: complex(va) / 1e3
            for bus, va in zip(data.buses, at_peak, strict=True)
            if bus in joined
        }
        kvar = {bus: 1e3 * siemens * kv**2 for bus, siemens in banks.items()}
        return Identification(
            feeder=Feeder("identified", kv, data.source, lines, loads, capacitors=kvar),
            source_pu=float(filled.voltage_v[peak, data.source_column] / (1e3 * kv)),
            time=checked.times[peak],
            method=self.name,
            voltage_error=np.nan,
            notes=(),
        )


def _loads_with_shunts(estimate: Estimate, data: Measurements, apart: Mapping[str, float]) -> Array:
    """Return the (samples, buses) loads in VA, with the estimate's shunts but for those `apart`."""
    shunts = estimate.diagnostics.shunts_s or {}
    siemens = np.array([shunts.get(bus, 0) - apart.get(bus, 0) for bus in data.buses])
    return data.load_va - 1j * siemens * np.nan_to_num(data.voltage_v) ** 2


def missing_readings(data: Measurements) -> str | None:
    """Return what a balanced model needs and the readings lack, or None."""
    at_source = np.array(data.buses) == data.source
    if np.isnan(data.voltage_v[:, at_source]).all():
        return "the voltage of its source, and no bus is evidently that; name it with --source"
    for name in ("p_kw", "q_kvar"):
        if np.isnan(data.signals[name][:, ~at_source]).all():
            return f"its loads, and the readings have no column {name} for them; add it"
    return None


def with_voltages(data: Measurements, notes: list[str]) -> Measurements:
    """Drop the buses with too few voltage readings to be placed, and add a note on them."""
    placed = np.isfinite(data.voltage_v).sum(axis=0) >= min(10, data.n_samples)
    if placed.all():
        return data
    names = [bus for bus, has in zip(data.buses, placed, strict=True) if not has]
    notes.append(
        f"Buses dropped for having next to no voltage readings: {len(names)}, such as {names[0]}."
    )
    return data.columns(np.flatnonzero(placed))

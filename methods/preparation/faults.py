"""Gross faults of meters, found and corrected before any network is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...feeders.arrays import Array
from ...feeders.meters.faults import with_signs_reversed
from ...feeders.meters.measurements import Measurements
from .clocks import clock_offsets
from .sampling import Sampling, find_sampling
from .signs import SIGNIFICANT, reversed_signs, supply_agreement


@dataclass(frozen=True)
class Faults:
    """The faults found in some readings.

    clocks: by meter, the number of samples by which its clock is ahead.
    reversed: the meters that read P and Q with the wrong sign.
    sampling: set if the voltages are instantaneous samples and the powers interval means.
    """

    clocks: Mapping[str, int]
    reversed: tuple[str, ...] = ()
    sampling: Sampling | None = None

    @classmethod
    def of(cls, data: Measurements, voltages: str | None = None, signs: bool = True) -> "Faults":
        """Find the faults in evenly spaced readings. If `signs`, check those after the clocks.

        `voltages` is `mean`, `start` or `end` if it is known how the voltages were taken.
        """
        if data.n_samples < 2:
            return cls({})
        late = cls.of_clocks(data)
        wrong = _reversed(late.undone(data).filled(), _with_voltages(data)) if signs else ()
        found = replace(late, reversed=tuple(data.nodes[k] for k in wrong))
        in_order = found.undone(data).filled().columns(np.argsort(data.nodes))
        return replace(found, sampling=find_sampling(in_order, voltages))

    @classmethod
    def of_clocks(cls, data: Measurements) -> "Faults":
        """Find the wrong clocks alone."""
        read = _with_voltages(data)
        offsets = clock_offsets(data.filled().voltage_v[:, read])
        return cls({data.nodes[k]: int(lag) for k, lag in zip(read, offsets, strict=True) if lag})

    def undone(self, data: Measurements) -> Measurements:
        """Return `data` with the faults corrected. Shifting a clock leaves a gap at one end."""
        if self.reversed:
            data = with_signs_reversed(data, np.isin(data.nodes, self.reversed))
        data = self._on_time(data) if self.clocks else data
        return self.sampling.applied(data) if self.sampling else data

    def _on_time(self, data: Measurements) -> Measurements:
        signals = {name: values.astype(float) for name, values in data.signals.items()}
        time = np.arange(data.n_samples)
        for node, lag in self.clocks.items():
            k, read = data.nodes.index(node), np.isin(time + lag, time)
            for values in signals.values():
                values[:, k] = np.where(read, np.roll(values[:, k], -lag), np.nan)
        return replace(data, **signals)


def _with_voltages(data: Measurements) -> Array:
    """Return the columns that have a voltage, by name, so that their order decides nothing."""
    order = np.argsort(data.nodes)
    return order[np.isfinite(data.voltage_v[:, order]).any(axis=0)]


def _reversed(data: Measurements, columns: Array) -> Array:
    """Return the `columns` whose power has the wrong sign, from readings with no gaps."""
    at_source = np.array(data.buses)[columns] == data.source
    # With no voltage at the source, the mean stands in: a load lowers its own voltage the most.
    reference = data.voltage_v[:, columns[at_source] if at_source.any() else columns].mean(axis=1)
    powered = np.isfinite(data.p_kw[0, columns])
    loads, sources = columns[~at_source & powered], columns[at_source & powered]
    if not len(loads):
        return loads
    drops = reference[:, None] ** 2 - data.voltage_v[:, loads] ** 2
    agreement = supply_agreement(drops, -data.p_kw[:, sources])
    backwards = agreement < -SIGNIFICANT
    supply = data.p_kw[:, sources] @ np.where(backwards, 1, -1)
    p, q = data.p_kw[:, loads], np.nan_to_num(data.q_kvar[:, loads])
    wrong = reversed_signs(drops, p, q, supply, sure=bool(np.all(abs(agreement) > SIGNIFICANT)))
    return np.append(sources[backwards], loads[wrong])

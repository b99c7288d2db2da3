"""An estimate as a circuit with its meters, and the readings that it has to predict."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....feeders.arrays import Array
from ....feeders.meters.measurements import Measurements
from ....feeders.networks.branches import PHASES, rotations
from ....feeders.networks.network import Network
from ...base import Estimate
from ...changes.circuit import Circuit
from ...changes.outages import interpolated, usual_voltages

MAGNITUDE, ANGLE, ACTIVE, REACTIVE = range(4)  # the kinds of channel; the powers are the source's
POWER_WEIGHT = 0.03  # makes a share of the load as large as the drop that it causes
LEAST_ERROR, MOST_ERROR = 0.02, 0.5  # the bounds on a line's relative error
GAIN_ERROR = 1e-3
SWEEPS = 5  # of the power flow; each divides its error by ten or more


@dataclass(frozen=True, eq=False)
class Channels:
    """Which readings are predicted: the meters' magnitudes and angles, and the source's power.

    columns, kinds, units: (channels,) each one's column in the readings, its kind, and the volts,
        degrees, kW or kvar that count as 1.
    at_source: (columns,) whether a column is the source's.
    """

    columns: Array
    kinds: Array
    units: Array
    at_source: Array

    @classmethod
    def of(cls, data: Measurements) -> Self:
        at_source, volts = np.array(data.buses) == data.source, usual_voltages(data)
        kva = abs(data.load_va[:, ~at_source]).sum(axis=1).mean() / 1e3
        read = [
            np.isfinite(values).any(axis=0) & (at_source == (kind >= ACTIVE))
            for kind, values in enumerate(signals_of(data))
        ]
        kinds, columns = np.nonzero(read)
        units = np.array([0, np.degrees(1), -kva / POWER_WEIGHT, -kva / POWER_WEIGHT])[kinds]
        return cls(columns, kinds, np.where(kinds == MAGNITUDE, volts[columns], units), at_source)

    def values(self, data: Measurements) -> Array:
        """Return (samples, channels) the readings, with each angle taken from the source's."""
        signals = np.array(signals_of(data))
        signals[ANGLE] = (signals[ANGLE] - _at_the_source(data, signals[ANGLE]) + 180) % 360 - 180
        return signals[self.kinds, :, self.columns].T / self.units

    def less(self, data: Measurements, effects: Array) -> Measurements:
        """Return the readings without the (samples, channels) `effects`."""
        signals = np.array(signals_of(data))
        signals[self.kinds, :, self.columns] -= (effects * self.units).T
        angles = None if data.angle_deg is None else signals[ANGLE]
        voltage, _, active, reactive = signals
        return replace(data, voltage_v=voltage, angle_deg=angles, p_kw=active, q_kvar=reactive)


def signals_of(data: Measurements) -> list[Array]:
    angles = np.full(data.voltage_v.shape, np.nan) if data.angle_deg is None else data.angle_deg
    return [data.voltage_v, angles, data.p_kw, data.q_kvar]


def _at_the_source(data: Measurements, values: Array) -> Array:
    """Return for each column the source's `values` on its phase, or 0 if those are never read."""
    phases = np.array(data.phases or (1,) * len(data.buses))
    is_read = (np.array(data.buses) == data.source) & np.isfinite(values).any(axis=0)
    same = (phases[:, None] == phases) & is_read
    return np.where(same.any(axis=1), values[:, same.argmax(axis=1)], 0)


@dataclass(frozen=True, eq=False)
class Samples:
    """The (samples, channels) `values` to predict, from the `source_v` and the columns' `load_va`.

    taps: (samples, regulators) the logarithm of the factor by which each has moved its voltages.
        The `values` are without it.
    """

    values: Array
    source_v: Array
    load_va: Array
    taps: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Array) -> "Samples":
        return Samples(*(values[rows] for values in vars(self).values()))

    def then(self, later: "Samples") -> "Samples":
        return Samples(*map(np.vstack, zip(vars(self).values(), vars(later).values(), strict=True)))


@dataclass(frozen=True, eq=False)
class Model:
    """A `circuit`, and where its meters are.

    places: (columns, 2) the bus and the phase of each, both as indices.
    errors: the relative error of each line's impedance, by its buses.
    hidden: (buses, phases) the loads with no meter, as shares of the total metered load.
    homes: the columns of the homes that have one phase.
    zones: (buses, phases, regulators) 1 behind each regulator whose taps move, outermost last.
    """

    circuit: Circuit
    channels: Channels
    places: Array
    rotation: int
    errors: dict[frozenset[int], float]
    hidden: Array | None = None
    homes: tuple[int, ...] = ()
    zones: Array | None = None

    @classmethod
    def of(cls, estimate: Estimate, data: Measurements) -> Self:
        """`data` are readings of the estimate's network, in which every meter has a line."""
        network = network_of(estimate, data)
        circuit = Circuit.of(network, 1 if data.phases is None else len(PHASES))
        index = {bus: k for k, bus in enumerate(circuit.buses)}
        for bus, siemens in (estimate.diagnostics.shunts_s or {}).items():
            circuit.shunts[index[bus]] += siemens
        given = zip(data.nodes, data.phases or (1,) * len(data.buses), strict=True)
        phases = [max(estimate.phases.get(node, phase), 1) - 1 for node, phase in given]
        places = np.array([[index[bus] for bus in data.buses], phases]).T
        errors = {}
        for line in (line for line in estimate.lines if line.ends <= index.keys()):
            error = np.hypot(line.r_std_ohm or 0, line.x_std_ohm or 0) / (abs(line.impedance) or 1)
            errors[frozenset(map(index.__getitem__, line.ends))] = float(error)
        is_single = np.bincount(places[:, 0])[places[:, 0]] == 1
        homes = np.flatnonzero(is_single & np.isin(data.nodes, list(estimate.phases)))
        model = cls(circuit, Channels.of(data), places, estimate.rotation, errors)
        model = replace(model, homes=tuple(homes.tolist()), zones=_zones(network, circuit))
        return model._with_hidden_loads(data) if estimate.diagnostics.hidden_loads else model

    def samples(self, data: Measurements) -> Samples:
        """A sample in which the source's voltage is lost predicts nothing."""
        channels, count = self.channels, self.circuit.phases
        source_v = np.full((data.n_samples, count), np.nan, complex)
        values = channels.values(data)
        for column in np.flatnonzero(channels.at_source).tolist():
            source_v[:, self.places[column, 1]] = data.voltage_v[:, column]
        is_unread = np.min(np.isnan(source_v), axis=0)
        values[np.isnan(source_v[:, ~is_unread]).any(axis=1)] = np.nan
        source_v = interpolated(np.real(source_v)) * self._source_turns(data)
        loads = data.filled().load_va * ~channels.at_source
        samples = Samples(values, source_v, loads, np.zeros((len(loads), len(self.tap_patterns.T))))
        samples = self._with_source_inferred(samples, is_unread) if is_unread.any() else samples
        return samples if self.zones is None else self._with_taps_inferred(samples)

    @property
    def tap_patterns(self) -> Array:
        """(channels, regulators) 1 at the voltages that each moves."""
        if self.zones is None:
            return np.zeros((len(self.channels.kinds), 0))
        buses, phases = self.places[self.channels.columns].T
        return self.zones[buses, phases] * (self.channels.kinds == MAGNITUDE)[:, None]

    def _with_taps_inferred(self, samples: Samples) -> Samples:
        """Read each regulator's factor from its nearest meter, which events move least."""
        circuit, patterns = self.circuit, self.tap_patterns
        ohms = abs(circuit.paths) @ abs(circuit.ohm).max(axis=(1, 2))
        distances = ohms[self.places[self.channels.columns, 0]] + ohms.max() * patterns.sum(axis=1)
        nearest = np.where(patterns > 0, distances[:, None], np.inf).argmin(axis=0)
        logs = np.log(samples.values[:, nearest] / self.predicted(samples)[:, nearest])
        taps = interpolated(logs) @ np.linalg.pinv(patterns[nearest]).T
        return replace(samples, values=samples.values * np.exp(-taps @ patterns.T), taps=taps)

    def _source_turns(self, data: Measurements) -> Array:
        turns = rotations(np.array(PHASES[: self.circuit.phases]), self.rotation)
        columns = np.flatnonzero(self.channels.at_source)
        if data.angle_deg is None or len(columns) < len(turns) or data.lacks_angle[columns].any():
            return turns
        angles = np.radians(data.angle_deg[:, columns[np.argsort(self.places[columns, 1])]])
        return turns * np.exp(
            1j * interpolated(np.angle(np.exp(1j * (angles - angles[:, :1])) / turns))
        )

    def _with_source_inferred(self, samples: Samples, is_unread: Array) -> Samples:
        """Give each such phase the voltage that best fits most of its meters."""
        channels = self.channels
        is_magnitude, phases = channels.kinds == MAGNITUDE, self.places[channels.columns, 1]
        usual, turns = (
            np.median(channels.units[is_magnitude]),
            rotations(np.array(PHASES), self.rotation),
        )
        source_v = np.where(is_unread, usual * turns[: len(is_unread)], samples.source_v)
        for _ in range(2):
            off = self.residuals(replace(samples, source_v=source_v)) * channels.units
            for phase in np.flatnonzero(is_unread):
                on_it = is_magnitude & (phases == phase)
                source_v[:, phase] += turns[phase] * np.median(
                    off[:, on_it] if on_it.any() else off, axis=1
                )
        return replace(samples, source_v=source_v)

    def load_va(self, samples: Samples) -> Array:
        """Return (buses, samples, phases) the loads, with a guess at the hidden ones."""
        loads = np.zeros((*self.circuit.shunts.shape, len(samples)), complex)
        np.add.at(loads, tuple(self.places.T), samples.load_va.T)
        if self.hidden is not None:
            loads += self.hidden[:, :, None] * samples.load_va.sum(axis=1)
        return loads.swapaxes(1, 2)

    def solved(
        self, samples: Samples, start: Array | None = None, sweeps: int = SWEEPS
    ) -> tuple[Array, Array]:
        """Return the (buses, samples, phases) voltages and currents, from the voltages `start`."""
        loads = self.load_va(samples)
        taps = None if self.zones is None else np.exp(self.zones @ samples.taps.T).swapaxes(1, 2)
        volts = np.broadcast_to(samples.source_v, loads.shape) if start is None else start
        currents = loads
        for _ in range(sweeps):
            currents = self.circuit.currents(loads, volts, taps)
            volts = self.circuit.swept(samples.source_v, currents, taps)
        return volts, currents

    def predicted(self, samples: Samples, solved: tuple[Array, Array] | None = None) -> Array:
        (volts, currents), channels = solved or self.solved(samples), self.channels
        buses, phases = self.places[channels.columns].T
        at, source = volts[buses, :, phases].T, samples.source_v[:, phases]
        values = abs(at) * self.circuit.levels[buses, phases] / channels.units
        is_angle, is_power = channels.kinds == ANGLE, channels.kinds >= ACTIVE
        values[:, is_angle] = np.angle(at[:, is_angle] / source[:, is_angle])
        supplied = (samples.source_v * currents.sum(axis=0).conj())[:, phases[is_power]]
        supplied = np.where(channels.kinds[is_power] == ACTIVE, supplied.real, supplied.imag)
        values[:, is_power] = -supplied / 1e3 / channels.units[is_power]
        return values

    def residuals(self, samples: Samples) -> Array:
        return interpolated(samples.values - self.predicted(samples))

    def responses(self, volts: Array) -> Array:
        """Return (channels, buses, phases) H, such that a current I moves a channel by Re(H I).

        `volts` are the (buses, phases) mean voltages.
        """
        channels, circuit = self.channels, self.circuit
        buses, phases = self.places[channels.columns].T
        at, is_magnitude = volts[buses, phases], channels.kinds == MAGNITUDE
        per_volt = (
            np.where(is_magnitude, -abs(at) * circuit.levels[buses, phases] / channels.units, 1j)
            / at
        )
        of_drops = circuit.impedance[buses, phases] * per_volt[:, None, None]
        per_ampere = -at.conj() / 1e3 / channels.units * np.where(channels.kinds == ACTIVE, 1, 1j)
        of_supply = (np.eye(circuit.phases)[phases] * per_ampere[:, None])[:, None]
        return np.where((channels.kinds >= ACTIVE)[:, None, None], of_supply, of_drops)

    def offsets(self) -> Array:
        """Return (channels, lines, groups) how a rise of 1 per unit along each line moves them.

        A group is the magnitudes of one phase, or its angles.
        """
        channels, circuit = self.channels, self.circuit
        buses, phases = self.places[channels.columns].T
        groups = circuit.phases * (1 + bool((channels.kinds == ANGLE).any()))
        in_group = (phases + circuit.phases * channels.kinds)[:, None] == np.arange(groups)
        return circuit.paths[buses][:, :, None] * in_group[:, None]

    def line_errors(self) -> Array:
        errors = [self.errors.get(frozenset(ends), 0) for ends in self.circuit.ends.tolist()]
        return np.clip(errors, LEAST_ERROR, MOST_ERROR)

    def _with_hidden_loads(self, data: Measurements) -> Self:
        """Place the loads with no meter so that they explain the mean drops, up to the gains."""
        samples, supplied = self.samples(data), self.circuit.supplied
        volts, total = self.solved(samples)[0].mean(axis=1), samples.load_va.sum(axis=1).mean()
        is_used = np.isin(self.channels.kinds, (MAGNITUDE, ACTIVE))
        patterns = np.real(self.responses(volts) * np.conj(total / volts))[is_used][:, supplied]
        spread = (np.eye(patterns.shape[1]) + 1) / max(
            np.count_nonzero(samples.load_va.any(axis=0)), 1
        ) ** 2
        gains = GAIN_ERROR**2 * np.diag(np.where(self.channels.kinds[is_used] == ACTIVE, 0.01, 1))
        mean, hidden = self.residuals(samples).mean(axis=0)[is_used], np.zeros(supplied.shape)
        hidden[supplied] = (
            spread @ patterns.T @ np.linalg.solve(patterns @ spread @ patterns.T + gains, mean)
        )
        return replace(self, hidden=hidden)


def _zones(network: Network, circuit: Circuit) -> Array | None:
    zones = [
        np.outer(abs(circuit.paths[:, line]), np.arange(circuit.phases) == phase - 1)
        for line, branch in enumerate(network.branches)
        if branch.tap_ratios is not None
        for phase in branch.phases
    ]
    return np.stack(zones, axis=2) if zones else None


def network_of(estimate: Estimate, data: Measurements) -> Network:
    """Return the part that the source supplies. A regulated balanced feeder has branches too."""
    network = estimate.network(
        data.source, is_balanced=data.phases is None and not estimate.branches
    )
    supplied = {bus for _, bus in network.spanning_edges} | {data.source}
    branches = tuple(branch for branch in network.branches if branch.ends <= supplied)
    return replace(network, branches=branches, matrix=None)

"""What can make the residuals depart: the changes of a network, and the things that are none."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ....feeders.arrays import Array
from ...changes.circuit import Circuit
from .model import MAGNITUDE, Model
from .shortlist import Shortlist

LISTED = 6  # places of each kind that are fitted exactly
LENGTH_SPREAD, ANGLE_SPREAD, MUTUAL_SPREAD = 1.2, 0.3, 0.3  # of a new line, about the usual one
CAPACITOR_SHARE, CAPACITOR_SPREAD = 0.2, 1.0  # its usual kvar over the load, and the log's spread
TAP_STEP, METER_STEP = 0.01, 0.005  # in per unit
POWER_FACTOR_SPREAD = 0.25  # a load's part in quadrature to the usual load, over its part along it


@dataclass(frozen=True, eq=False)
class Explanation:
    """One of `choices` like it. Its parameters have a normal prior, with a mean of 0.

    model: for a change, the network after it, given the parameters.
    terms: for anything else, (samples, channels, parameters) the effect of each parameter.
    """

    choices: float
    spreads: Array = field(default_factory=lambda: np.zeros(0))
    model: Callable[[Array], Model] | None = None
    terms: Array | None = None


def reversals(model: Model, earlier: Sequence[Model]) -> list[Explanation]:
    """Return the changes that bring in nothing new: to a line or a capacitor that has been seen."""
    circuit = model.circuit
    known = {
        ends: other.circuit.ohm[k]
        for other in earlier
        for ends, k in other.circuit.lines.items()
        if ends not in circuit.lines
    }
    circuits = [circuit.switched([line]) for line in _on_loops(circuit)]
    for ends, ohm in known.items():
        circuits.append(closed := circuit.switched((), (min(ends), max(ends)), ohm))
        circuits += [closed.switched([line]) for line in _on_loops(closed)[:-1]]
    sizes = {
        (bus, tuple(other.circuit.shunts[bus]))
        for other in earlier
        for bus in np.flatnonzero((other.circuit.shunts != circuit.shunts).any(axis=1)).tolist()
    }
    for bus, size in sorted(sizes):
        circuits.append(_with_shunt(circuit, bus, size - circuit.shunts[bus]))
    errors = {ends: error for other in (*earlier, model) for ends, error in other.errors.items()}
    models = (replace(model, circuit=other, errors=errors) for other in circuits)
    return [Explanation(len(circuits), model=lambda _, other=other: other) for other in models]


def _on_loops(circuit: Circuit) -> list[int]:
    return np.flatnonzero(circuit.loops.any(axis=1)).tolist()


def changes(shortlist: Shortlist) -> list[list[Explanation]]:
    """Return the likeliest new changes of each kind. A street has none but its homes' phases."""
    model, circuit = shortlist.model, shortlist.model.circuit
    if model.homes:
        columns = model.channels.columns[shortlist.meters()].tolist()
        homes = [column for column in columns if column in model.homes][: LISTED // 2]
        return [[_phase_moved(model, column, steps)] for column in homes for steps in (1, 2)]
    buses, has = len(circuit.buses), circuit.supplied
    volts, currents = abs(shortlist.volts).mean(), abs(shortlist.currents).sum(axis=0).mean()
    return [
        [
            _line_closed(model, [line], (b, a), circuit.present[line], 5 * buses**2)
            for line, a, b in shortlist.reconfigurations(LISTED)
        ],
        [
            _line_closed(model, [], (a, b), has[a] & has[b], buses**2 / 2)
            for a, b in shortlist.ties(LISTED)
        ],
        [
            _capacitor(model, bus, sign * CAPACITOR_SHARE * currents / volts)
            for bus, sign in shortlist.capacitors(LISTED)
        ],
    ]


def _line_closed(
    model: Model, opened: list[int], ends: tuple[int, int], present: Array, choices: float
) -> Explanation:
    """Its parameters are the logarithm of its impedance over the usual, and its mutual part."""
    circuit, count = model.circuit, int(present.sum())
    alike = circuit.ohm[circuit.present.sum(axis=1) >= count]
    own = alike.trace(axis1=1, axis2=2) / np.count_nonzero(alike.diagonal(0, 1, 2), axis=1).clip(1)
    usual = np.median(abs(own[own != 0])) * np.exp(1j * np.angle(own.sum()))
    shared = (alike.sum() - alike.trace(axis1=1, axis2=2).sum()) / max(count - 1, 1)
    share = shared / alike.trace(axis1=1, axis2=2).sum()
    unit, on = np.eye(len(present)), np.outer(present, present)

    def switched(values: Array) -> Model:
        size, mutual = np.pad(values, (0, 4 - len(values))).view(complex)
        ohm = usual * np.exp(size) * (unit + (share + mutual) * (1 - unit)) * on
        return replace(model, circuit=circuit.switched(opened, ends, ohm))

    spreads = [LENGTH_SPREAD, ANGLE_SPREAD, *[MUTUAL_SPREAD] * 2 * (count > 1)]
    return Explanation(choices, np.array(spreads), switched)


def _capacitor(model: Model, bus: int, siemens: float) -> Explanation:
    def switched(values: Array) -> Model:
        added = siemens * np.exp(values[0]) * model.circuit.supplied[bus]
        return replace(model, circuit=_with_shunt(model.circuit, bus, added))

    return Explanation(2 * len(model.circuit.buses), np.array([CAPACITOR_SPREAD]), switched)


def _with_shunt(circuit: Circuit, bus: int, added: Array) -> Circuit:
    shunts = circuit.shunts.copy()
    shunts[bus] += added
    return replace(circuit, shunts=np.where(abs(shunts) < 1e-9 * abs(added).max(), 0, shunts))


def _phase_moved(model: Model, column: int, steps: int) -> Explanation:
    places = model.places.copy()
    places[column, 1] = (places[column, 1] + steps) % model.circuit.phases
    return Explanation(2 * len(model.homes), model=lambda _: replace(model, places=places))


def disturbances(shortlist: Shortlist) -> Iterator[Explanation]:
    """Yield the likeliest step of a tap, of one meter's reading, and of a load with no meter."""
    model, steady = shortlist.model, np.ones((len(shortlist.excess), 1, 1))
    buses, channels = len(model.circuit.buses), len(model.channels.kinds)
    tap = model.offsets()[:, shortlist.tap(), : model.circuit.phases]
    yield Explanation(buses, np.full(len(tap.T), TAP_STEP), terms=steady * tap)
    yield _step_at_the_source(shortlist)
    meter = np.eye(channels)[:, shortlist.meters()[:1]]
    yield Explanation(channels, np.array([METER_STEP]), terms=steady * meter)

    # The load has a steady part, and one that follows the others.
    totals = shortlist.currents.sum(axis=0)
    usual = totals.mean(axis=0) / abs(totals.mean(axis=0)).clip(1e-150)
    response = shortlist.responses[:, shortlist.load()] * usual
    patterns = np.hstack([response.real, response.imag])
    size = np.linalg.lstsq(shortlist.whitener.T @ patterns, shortlist.excess.mean(axis=0))[0]
    size = np.linalg.norm(size[: len(usual)]) + 1e-9 * abs(totals).mean()
    profile = abs(totals).sum(axis=1)
    terms = np.concatenate(
        [steady * patterns, (profile / profile.mean() - 1)[:, None, None] * patterns], axis=2
    )
    spreads = size * np.tile(np.repeat([1, POWER_FACTOR_SPREAD], len(usual)), 2)
    yield Explanation(buses, spreads, terms=terms)


def _step_at_the_source(shortlist: Shortlist) -> Explanation:
    """A step of the source's own meter, which moves every voltage as a capacitor near it does.

    Under a higher voltage, the same loads also make smaller drops.
    """
    model, volts = shortlist.model, abs(shortlist.volts)
    buses, phases = model.places[model.channels.columns].T
    source = volts[np.abs(model.circuit.paths).sum(axis=1).argmin()]
    is_voltage = model.channels.kinds == MAGNITUDE
    levels = model.circuit.levels[buses, phases] / model.channels.units * is_voltage
    rises = (2 * source[:, phases] - volts[buses, :, phases].T) * levels
    terms = rises[:, :, None] * (phases[:, None] == np.arange(model.circuit.phases))
    return Explanation(1, np.full(model.circuit.phases, TAP_STEP), terms=terms)

"""Exact states of a feeder over time, from OpenDSS."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..engine import as_complex, node_order, open_circuit, quoted
from ..errors import PowerFlowError
from .balanced import Feeder, LoadPoint
from .catalog import AnyFeeder
from .equipment import TAP_STEP
from .low_voltage import PHASES, LowVoltageFeeder
from .three_phase import SUBSTATION, ThreePhaseFeeder, bus_of

# The engine's default tolerance of 1e-4 would pass for noise. Rounding in the megasiemens
# switches and the ungrounded windings of the three-phase feeders puts a floor under theirs.
BALANCED_TOLERANCE = 1e-12
THREE_PHASE_TOLERANCE = 1e-9
FALLBACK_TOLERANCE = 1e-7  # for a sample in which rounding keeps the iteration from settling
# Outside these limits the engine would turn a load into a constant impedance.
CONSTANT_POWER = "model=1 vminpu=0 vlowpu=0 vmaxpu=100"


@dataclass(frozen=True)
class States:
    """Exact phasors at `nodes`: voltage in V and consumed power in kVA, both (samples, nodes).

    `taps` (samples, regulators) are there if the regulators' controls act.
    """

    nodes: tuple[str, ...]
    voltage_v: Array
    power_kva: Array
    taps: Array | None = None

    def __getitem__(self, samples: slice) -> "States":
        return self.mapped(lambda values: values[samples])

    def mapped(self, change: Callable[[Array], Array]) -> "States":
        """With the same `change` made to each array."""
        taps = None if self.taps is None else change(self.taps)
        return States(self.nodes, change(self.voltage_v), change(self.power_kva), taps)

    @property
    def current_a(self) -> Array:
        """(samples, nodes) injected current."""
        return np.conj(-1e3 * self.power_kva / self.voltage_v)


def solve(
    feeder: AnyFeeder,
    points: Sequence[LoadPoint],
    demand_kva: Array,
    source_pu: Array | None = None,
) -> States:
    """One power flow per row of `demand_kva`, (samples, points) at constant power.

    `source_pu` (samples,) scales the source's usual voltage.
    """
    engine, names = unloaded_circuit(feeder)
    position = {node: k for k, node in enumerate(feeder.nodes)}
    neutrals = feeder.neutrals if isinstance(feeder, LowVoltageFeeder) else {}
    for k, point in enumerate(points):  # one shape per load, so that the engine steps them itself
        at, name = position[point.node], f"gridid_{k}"
        terminal, kv, connection = names[at], feeder.base_volts[at] / 1e3, "wye"
        if point.across:
            terminal, kv, connection = f"{terminal}.{point.across[-1]}", kv * np.sqrt(3), "delta"
        elif point.bus in neutrals:
            terminal = f"{terminal}.{neutrals[point.bus]}"
        engine.Text.Command(f"new loadshape.{name} npts={len(demand_kva)} interval=1 useactual=yes")
        engine.LoadShape.PMult(np.ascontiguousarray(demand_kva[:, k].real))
        # The engine reads a reactive power of exactly 0 as "keep the power factor".
        engine.LoadShape.QMult(np.where(demand_kva[:, k].imag == 0, 1e-30, demand_kva[:, k].imag))
        engine.Text.Command(
            f"new load.{name} phases=1 bus1={quoted(terminal)} conn={connection} kv={kv} "
            f"{CONSTANT_POWER} yearly={name} "
            f"kw={demand_kva[:, k].real.mean()} kvar={demand_kva[:, k].imag.mean()}"
        )
    engine.Text.Command("set mode=yearly number=1 stepsize=1h")
    engine.Vsources.First()
    usual_pu, rows, taps, supplied = engine.Vsources.PU(), [], [], []
    for sample in range(len(demand_kva)):
        if source_pu is not None:
            engine.Vsources.PU(usual_pu * source_pu[sample])
        rows.append(_solved(engine, feeder, sample))
        if isinstance(feeder, ThreePhaseFeeder) and feeder.controls:
            taps.append([_tap(engine, name) for name in feeder.regulators])
            supplied.append(_supplied(engine, feeder))
    everywhere = np.array(rows).view(complex)
    voltage = everywhere[:, node_order(engine, names)]
    for k, bus in enumerate(map(bus_of, names)):
        if bus in neutrals:
            voltage[:, k] -= everywhere[:, node_order(engine, [f"{bus}.{neutrals[bus]}"])[0]]
    power = _node_power(feeder, points, demand_kva, voltage)
    if taps:  # the admittance matrix changes with them, so it cannot give the source's power
        power[:, :3] = -voltage[:, :3] * np.conj(supplied) / 1e3
    return States(feeder.nodes, voltage, power, np.array(taps) if taps else None)


def _tap(engine: Any, regulator: str) -> float:
    engine.Transformers.Name(regulator)
    engine.Transformers.Wdg(2)
    return round((engine.Transformers.Tap() - 1) / TAP_STEP, 6)


def _supplied(engine: Any, feeder: ThreePhaseFeeder) -> Array:
    """(3,) the amperes that enter the feeder at its source bus."""
    element = f"transformer.{SUBSTATION}" if feeder.substation else "vsource.source"
    engine.Circuit.SetActiveElement(element)
    first = engine.CktElement.NumConductors() if feeder.substation else 0
    return -as_complex(engine.CktElement.Currents())[first : first + 3]


def published_voltages(feeder: AnyFeeder) -> Array:
    """(nodes,) complex volts under the published loads.

    Those of the built-in three-phase feeders follow their published models, and the others draw
    constant power.
    """
    if not isinstance(feeder, ThreePhaseFeeder) or not feeder.loads:
        points = feeder.load_points(everywhere=False)
        return solve(feeder, points, np.array([[p.published_kva for p in points]])).voltage_v[0]
    engine, names = unloaded_circuit(feeder)
    limit = f" vminpu={feeder.constant_power_above_pu}"
    engine.Text.Commands([load.command(f"l{k}") + limit for k, load in enumerate(feeder.loads)])
    return as_complex(_solved(engine, feeder, 0))[node_order(engine, names)]


def unloaded_circuit(feeder: AnyFeeder) -> tuple[Any, list[str]]:
    """The unloaded circuit, and the engine's name for each node."""
    if isinstance(feeder, Feeder):
        # Buses go in by number, so no name from a user's file ever reaches the engine.
        name = {bus: f"b{k}.1" for k, bus in enumerate(feeder.buses)}
        commands = [
            f"new circuit.feeder phases=1 bus1=b0.1 basekv={feeder.kv} r1=0 r0=0 x1=1e-12 x0=1e-12"
        ] + [
            f"new line.l{k} phases=1 bus1={name[line.from_bus]} bus2={name[line.to_bus]} "
            f"rmatrix=[{line.r_ohm:.17g}] xmatrix=[{line.x_ohm:.17g}] cmatrix=[0] length=1"
            for k, line in enumerate(feeder.lines)
        ]
        commands += [f"set voltagebases=[{feeder.kv * np.sqrt(3)}]", "calcvoltagebases"]
        names, tolerance = list(name.values()), BALANCED_TOLERANCE
    else:
        _ = feeder.base_volts  # uses the engine too, so it has to be known first
        commands, names, tolerance = feeder.commands(), list(feeder.nodes), THREE_PHASE_TOLERANCE
    controls = "static" if isinstance(feeder, ThreePhaseFeeder) and feeder.controls else "off"
    settings = (
        f"set controlmode={controls} maxcontroliter=100 maxiterations=500 tolerance={tolerance}"
    )
    return open_circuit([*commands, settings]), names


def _solved(engine: Any, feeder: AnyFeeder, sample: int) -> Array:
    engine.Solution.Solve()
    if not engine.Solution.Converged():
        tolerance = engine.Solution.Convergence()
        engine.Solution.Convergence(FALLBACK_TOLERANCE)
        engine.Solution.SolveSnap()
        engine.Solution.Convergence(tolerance)
    voltage = np.asarray(engine.Circuit.YNodeVArray())
    if not (engine.Solution.Converged() and np.isfinite(voltage).all()):
        raise PowerFlowError(
            f"the power flow of {feeder.name} does not converge at sample {sample}: "
            "the load is more than the feeder can carry; lower loads.scale"
        )
    return voltage


def _node_power(
    feeder: AnyFeeder, points: Sequence[LoadPoint], demand_kva: Array, voltage: Array
) -> Array:
    """(samples, nodes) kVA consumed. The source's is negative: it supplies the rest."""
    position = {node: k for k, node in enumerate(feeder.nodes)}
    power = np.zeros_like(voltage)
    for point, demand in zip(points, demand_kva.T, strict=True):
        at = position[point.node]
        if point.across is None:
            power[:, at] += demand
        else:
            to = position[point.across]
            share = voltage[:, at] / (voltage[:, at] - voltage[:, to])
            power[:, at] += demand * share
            power[:, to] += demand * (1 - share)
    if isinstance(feeder, Feeder):
        power[:, 0] = -voltage[:, 0] * (power / voltage).sum(axis=1)  # the currents sum to zero
    elif isinstance(feeder, LowVoltageFeeder):
        on_phase = np.array([int(node[-1]) for node in feeder.nodes])[:, None] == PHASES
        power[:, :3] = -voltage[:, :3] * ((power / voltage) @ on_phase)
    else:
        source = [k for k, node in enumerate(feeder.nodes) if bus_of(node) == feeder.source]
        current = voltage @ feeder.admittance()[:, source]
        power[:, source] = -voltage[:, source] * current.conj() / 1e3
    return power

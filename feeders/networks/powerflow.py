"""Exact states of a feeder over time, from OpenDSS."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..engine import as_complex, node_order, open_circuit, quoted
from ..errors import PowerFlowError
from .catalog import AnyFeeder
from .description import LoadPoint
from .equipment import TAP_STEP
from .three_phase import SUBSTATION, ThreePhaseFeeder

FALLBACK_TOLERANCE = 1e-7  # for a sample in which rounding keeps the iteration from converging
# Outside these limits the engine would turn a load into a constant impedance.
CONSTANT_POWER = "model=1 vminpu=0 vlowpu=0 vmaxpu=100"


@dataclass(frozen=True)
class States:
    """Exact phasors at `nodes`: voltage in V and consumed power in kVA, both (samples, nodes).

    `taps` holds the tap positions, (samples, regulators), or is None without regulator controls.
    """

    nodes: tuple[str, ...]
    voltage_v: Array
    power_kva: Array
    taps: Array | None = None

    def __getitem__(self, samples: slice) -> "States":
        return self.mapped(lambda values: values[samples])

    def mapped(self, change: Callable[[Array], Array]) -> "States":
        """Return the states with the function `change` applied to each array."""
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
    """Solve a power flow for each row of `demand_kva`, (samples, points) constant-power loads.

    `source_pu`, (samples,), scales the source's voltage set point.
    """
    engine, names = unloaded_circuit(feeder)
    position = {node: k for k, node in enumerate(feeder.nodes)}
    neutrals = {k: neutral for k, (_, neutral) in enumerate(feeder.terminals()) if neutral}
    for k, point in enumerate(points):  # one shape per load, so that the engine steps them itself
        at, name = position[point.node], f"gridid_{k}"
        terminal, kv, connection = names[at], feeder.base_volts[at] / 1e3, "wye"
        if point.across:
            terminal, kv, connection = f"{terminal}.{point.across[-1]}", kv * np.sqrt(3), "delta"
        elif at in neutrals:
            terminal = f"{terminal}.{neutrals[at].rpartition('.')[2]}"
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
    usual_pu = [source.PU() for source in engine.Vsources]
    rows, taps, supplied = [], [], []
    for sample in range(len(demand_kva)):
        if source_pu is not None:
            for source, pu in zip(engine.Vsources, usual_pu, strict=True):
                source.PU(pu * source_pu[sample])
        rows.append(_solved(engine, feeder, sample))
        if isinstance(feeder, ThreePhaseFeeder) and feeder.controls:
            taps.append([_tap(engine, name) for name in feeder.regulators])
            supplied.append(_supplied(engine, feeder))
    everywhere = np.array(rows).view(complex)
    voltage = everywhere[:, node_order(engine, names)]
    voltage[:, list(neutrals)] -= everywhere[:, node_order(engine, neutrals.values())]
    power = _node_power(feeder, points, demand_kva, voltage)
    if taps:  # moving taps change the admittance matrix, so use the solved source currents
        power[:, :3] = -voltage[:, :3] * np.conj(supplied) / 1e3
    return States(feeder.nodes, voltage, power, np.array(taps) if taps else None)


def _tap(engine: Any, regulator: str) -> float:
    engine.Transformers.Name(regulator)
    engine.Transformers.Wdg(2)
    return round((engine.Transformers.Tap() - 1) / TAP_STEP, 6)


def _supplied(engine: Any, feeder: ThreePhaseFeeder) -> Array:
    """Return the three current phasors that enter the feeder at its source bus, in A."""
    element = f"transformer.{SUBSTATION}" if feeder.substation else "vsource.source"
    engine.Circuit.SetActiveElement(element)
    first = engine.CktElement.NumConductors() if feeder.substation else 0
    return -as_complex(engine.CktElement.Currents())[first : first + 3]


def published_voltages(feeder: AnyFeeder) -> Array:
    """Solve one power flow at the feeder's published (nominal) loads.

    Use it to check a feeder against a published solution. The loads of the built-in and generated
    three-phase feeders follow their own voltage dependence, such as constant impedance or constant
    current. All other loads draw constant power.

    Parameters
    ----------
    feeder : Feeder, ThreePhaseFeeder or LowVoltageFeeder
        The network.

    Returns
    -------
    ndarray of shape (nodes,)
        Voltage phasors in V, in the order of `feeder.nodes`. Divide by `feeder.base_volts` for
        per-unit values.

    Raises
    ------
    PowerFlowError
        If the power flow does not converge.
    """
    if not (loads := feeder.load_commands()):
        points = feeder.load_points(everywhere=False)
        return solve(feeder, points, np.array([[p.published_kva for p in points]])).voltage_v[0]
    engine, names = unloaded_circuit(feeder)
    engine.Text.Commands(loads)
    return as_complex(_solved(engine, feeder, 0))[node_order(engine, names)]


def unloaded_circuit(feeder: AnyFeeder) -> tuple[Any, list[str]]:
    """Build the feeder in OpenDSS without loads. Return the engine and its name for each node."""
    _ = feeder.base_volts  # cache it now: computing it later would clear the engine
    settings = (
        f"set controlmode={'static' if feeder.has_moving_taps else 'off'} maxcontroliter=100 "
        f"maxiterations=500 tolerance={feeder.tolerance}"
    )
    return open_circuit([*feeder.commands(), settings]), [node for node, _ in feeder.terminals()]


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
    """Return the kVA consumed at each node, (samples, nodes). The source's is minus its supply."""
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
    at_source = feeder.source_kva(voltage, power)
    power[:, : at_source.shape[1]] = at_source
    return power

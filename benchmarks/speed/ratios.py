"""The speed of the solvers and the simulation against plain alternatives, and how it scales."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...feeders import Feeder, Households, RelativeNoise, load_feeder, simulate
from ...feeders.arrays import Array
from ...feeders.networks.powerflow import CONSTANT_POWER, solve, unloaded_circuit
from ...feeders.scenario import suits
from ...methods import AdaptiveLasso, AlternatingMin, LaplacianSweep, Lasso
from ...methods.ardakanian.lasso import penalty_weights
from ...methods.ardakanian.programs import Direct
from ...methods.ardakanian.solvers import objective
from ...methods.convex import conic_solver
from ...methods.lin import group_lasso
from ...methods.lin.model import ChangeModel
from ..sweep.components import build_method
from ..sweep.registry import built_in_methods


class Ratio(NamedTuple):
    """How many times faster `what` is than `against`, and the relative gap in their answers."""

    what: str
    against: str
    speedup: float
    gap: float


class Growth(NamedTuple):
    """The factors by which time and peak memory grow at ten times the samples."""

    what: str
    time: float
    memory: float


def _timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    best, result = np.inf, None
    for _ in range(repeats):
        start = time.process_time()
        result = function()
        best = min(best, time.process_time() - start)
    return best, result


def race(
    what: str,
    against: str,
    fast: Callable[[], Any],
    slow: Callable[[], Any],
    value: Callable[[Any], Any],
) -> Ratio:
    """Time `fast` against `slow`, and compare the `value` of their results."""
    (quick, ours), (plain, theirs) = _timed(fast, 3), _timed(slow)
    gap = np.linalg.norm(value(ours) - value(theirs)) / np.linalg.norm(value(theirs))
    return Ratio(what, against, plain / quick, float(gap))


def solver_ratios() -> Iterator[Ratio]:
    """Each fast solver against its cvxpy program. The gap is between their objectives."""
    cvxpy, noise = f"cvxpy on {conic_solver()}", RelativeNoise(1e-3)
    scenario = simulate(load_feeder("ieee123"), noise=noise, observability=0.6)
    data, prior = scenario.inputs(AlternatingMin.needs)
    model = ChangeModel.build(data, prior.topologies[0], False, None)
    theta = model.ridge(model.evenly_hidden()).solve(0.1)
    step = *model.hidden_program(theta), 0.3
    yield race(
        "alternating_min (8a), ieee123",
        cvxpy,
        lambda: group_lasso.BatchedAdmm(iterations=60)(*step),
        lambda: group_lasso.solve_with_cvxpy(*step),
        lambda loads: group_lasso.objectives(*step, loads).sum(),
    )

    scenario = simulate(load_feeder("ieee37"), noise=noise)
    program = Direct(scenario.measurements.phasor_v, scenario.measurements.current_a)
    for name, method in {
        "lasso": Lasso(1.0),
        "adaptive_lasso": AdaptiveLasso(1.0, gamma=1),
    }.items():
        yield race(
            f"{name}, ieee37",
            cvxpy,
            lambda method=method: method.solve(program).matrix,
            lambda method=method: replace(method, solver="cvxpy").solve(program).matrix,
            partial(objective, program, penalty_weights(program, method.exponents[0])),
        )
    inputs = scenario.inputs(LaplacianSweep.needs)
    yield race(
        "laplacian_sweep, ieee37",
        cvxpy,
        lambda: LaplacianSweep().fit(*inputs),
        lambda: LaplacianSweep(solver="cvxpy").fit(*inputs),
        lambda estimate: estimate.details["mismatch"],
    )


def data_ratios() -> Iterator[Ratio]:
    """Time 500 power flows of ieee123 against plain OpenDSS and pandapower loops."""
    feeder, loads = load_feeder("ieee123"), Households()
    demand = loads.demand(feeder, 500, np.random.default_rng(0))
    for name, loop in {
        "an OpenDSS loop": _opendss_loop,
        "a pandapower loop": _pandapower_loop,
    }.items():
        loop(feeder, demand[:2])  # so that importing is not timed
        yield race(
            "time series, ieee123",
            name,
            lambda: abs(solve(feeder, loads.points(feeder), demand).voltage_v),
            partial(loop, feeder, demand),
            np.sort,  # the engines order the buses in their own ways
        )


def _opendss_loop(feeder: Feeder, demand: Array) -> Array:
    engine, names = unloaded_circuit(feeder)
    for k, name in enumerate(names[1:]):
        engine.Text.Command(f"new load.l{k} phases=1 bus1={name} kv={feeder.kv} {CONSTANT_POWER}")
    voltages = []
    for row in demand:
        for k, kva in enumerate(row):
            engine.Loads.Name(f"l{k}")
            engine.Loads.kW(kva.real)
            engine.Loads.kvar(kva.imag)
        engine.Solution.Solve()
        voltages.append(engine.Circuit.AllBusVMag())
    return np.array(voltages)


def _pandapower_loop(feeder: Feeder, demand: Array) -> Array:
    import pandapower

    from ...feeders.formats.circuits.pandapower_writing import to_pandapower
    from ...feeders.networks.snapshot import Snapshot

    loaded = replace(feeder, loads=dict.fromkeys(feeder.buses[1:], 1))
    net, voltages = to_pandapower(Snapshot.of(loaded)), []
    for row in demand / 1e3:
        net.load["p_mw"], net.load["q_mvar"] = np.real(row), np.imag(row)
        pandapower.runpp(net, numba=False, init="results" if voltages else "flat")
        voltages.append(1e3 * feeder.kv * net.res_bus["vm_pu"].to_numpy())
    return np.array(voltages)


def growth() -> Iterator[Growth]:
    """Yield the growth in cost from 200 to 2,000 samples of ieee37 at 75% observability."""
    feeder, options = load_feeder("ieee37"), {"noise": RelativeNoise(1e-3), "observability": 0.75}
    makers = [partial(simulate, feeder, samples, **options) for samples in (200, 2000)]
    yield _growth_of("simulate", makers)
    scenarios = [make() for make in makers]
    for name, config in built_in_methods().items():
        method = build_method({"_target_": config["_target_"]}).built
        if suits(feeder, method.needs):
            yield _growth_of(
                name, [partial(method.fit, *s.inputs(method.needs)) for s in scenarios]
            )


def _growth_of(what: str, small_and_large: list[Any]) -> Growth:
    costs = []
    for function in small_and_large:
        seconds, _ = _timed(function, 2)
        tracemalloc.start()
        function()
        costs.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    return Growth(what, *np.divide(costs[1], costs[0]))

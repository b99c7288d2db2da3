"""The feeder second by second, through a reconfiguration, with its estimator and its controller."""

from collections.abc import Callable

import networkx as nx
import numpy as np
import pandas as pd
from numpy.random import default_rng

from ....feeders import Measurements, ScaledLoads, SnrNoise, load_feeder
from ....feeders.networks.powerflow import solve
from ....feeders.scenario import exact_readings
from ....methods import Estimate, VoltageController
from .data import configuration_of, sensitivity_error
from .settings import Settings

PEAK_HOUR = 19
# The model-based controller has the true model from before the switching.
CONTROLS = ("none", "model-based", "data-driven")
# The runs that keep every bus's voltage, for Figs. 12 and 13. The claims need only the lowest.
PROFILED = (("model-based", 0), ("data-driven", 0))


def run_loop(
    settings: Settings,
    control: str,
    seed: int,
    load: float,
    update: Callable[[Measurements], Estimate | None],
) -> pd.DataFrame:
    """Each second: dispatch the DERs, solve in OpenDSS, meter the result, `update` the estimate."""
    loop = settings.control
    before, after = load_feeder("ieee123"), load_feeder("ieee123", loop.configuration)
    loads = ScaledLoads(
        placement="published", step_minutes=1 / 60, start_hour=PEAK_HOUR, scale=load
    )
    load_rng, noise_rng = default_rng(seed).spawn(2)
    points, loaded = before.load_points(everywhere=True), [p.bus for p in loads.points(before)]
    controller = VoltageController(before.source, before.kv, [str(bus) for bus in loop.ders])
    model = Estimate(before.lines) if control == "model-based" else None

    rows = []
    for second, kva in enumerate(loads.demand(before, loop.seconds, load_rng), 1):
        feeder = before if second < loop.switch_at else after
        demand = dict(zip(loaded, kva, strict=True))
        injected = controller.dispatch(model, demand) if model else {}
        net = [demand.get(point.bus, 0) - injected.get(point.bus, 0) for point in points]
        states = solve(feeder, points, np.array([net]))
        exact = exact_readings(feeder, states)
        reading = SnrNoise(settings.snr_db).apply(exact, feeder.base_volts, noise_rng)[0]
        order = [feeder.buses.index(bus) for bus in before.buses]
        voltages = abs(states.voltage_v[0, order]) / feeder.base_volts[order]
        row = {"second": second, "lowest": voltages.min()}
        if (control, seed) in PROFILED:
            row["voltages"] = voltages
        if estimate := update(reading.columns(order)):
            model = estimate if control == "data-driven" else model
            row |= {
                "configuration": configuration_of(estimate.lines),
                "residual_pu": min(estimate.details.get("residuals", [np.nan])),
                "mape_X_percent": 100 * sensitivity_error(estimate.lines, feeder),
            }
        rows.append(row)
    return pd.DataFrame(rows)


def is_radial_model(estimate: Estimate) -> bool:
    """Whether the estimate is a tree over all the buses, as the controller requires."""
    graph = nx.Graph([(line.from_bus, line.to_bus) for line in estimate.lines])
    return set(load_feeder("ieee123").buses) <= set(graph) and nx.is_tree(graph)

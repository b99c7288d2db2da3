"""The feeders and readings that the paper's figures share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ....feeders import Feeder, Measurements, Prior, Scenario, load_feeder, simulate
from ....feeders.arrays import Array
from ....feeders.loads.base import LoadModel
from ....feeders.networks.lines import impedances_along
from ....methods import LaplacianSweep
from ....methods.guo.branch import Branch, BranchFit
from ....methods.guo.sweep import sweep
from ...reproduction.added_methods import Fitter, without_source_power
from ..loads import DrawnPowerFactors
from .settings import Settings

ALTERED = "ieee69 altered"
FEEDERS = {"ieee13": "13 buses", "ieee37": "37 buses", ALTERED: "69 buses"}
LIBRARY_13 = (0.5153, 1.2840, 0.8124, 0.8112, 0.9864, 2.0655)  # from the caption of Fig. 2
LOADS = ("power_factor", "load")  # the unstated settings that shape them
ONE_COMBINATION = (
    "Where a load keeps one power factor, the drop across its line tells only one combination of "
    "r and x."
)
BranchSolver = Callable[[Branch, Sequence[float]], BranchFit]


def feeder_named(settings: Settings, name: str) -> Feeder:
    """One of the paper's `FEEDERS`, with the R/X ratios of its library."""
    if name == "ieee37":
        return _with_self_impedances(load_feeder(name))
    library = settings.library_69 if name == ALTERED else LIBRARY_13
    feeder = load_feeder(name.removesuffix(" altered"))
    return with_ratios(feeder, lambda old: min(library, key=lambda ratio: abs(ratio - old)))


def _with_self_impedances(feeder: Feeder) -> Feeder:
    """The 37-bus feeder with each cable's mean self impedance, which gives the paper's library."""
    unbalanced, lines = load_feeder("ieee37_3ph"), []
    cables = {part.to_bus: unbalanced.conductors[part.conductor] for part in unbalanced.segments}
    for line in feeder.lines:
        cable = cables[line.to_bus]
        self_ohm = np.mean([complex(cable.r[row][-1], cable.x[row][-1]) for row in cable.rows])
        ohm = self_ohm * line.impedance / cable.balanced_ohm_per_mile
        lines.append(replace(line, r_ohm=float(ohm.real), x_ohm=float(ohm.imag)))
    return replace(feeder, lines=tuple(lines))


def with_ratios(feeder: Feeder, ratio: Callable[[float], float]) -> Feeder:
    """The feeder with each line's R/X ratio replaced and its reactance kept."""
    lines = (replace(ln, r_ohm=ln.x_ohm * ratio(ln.r_ohm / ln.x_ohm)) for ln in feeder.lines)
    return replace(feeder, lines=tuple(lines))


def hourly(
    settings: Settings, feeder: Feeder, seed: int = 0, loads: LoadModel | None = None
) -> Scenario:
    """Exact readings, by default with the paper's `loads`."""
    loads = loads or DrawnPowerFactors(drawn=settings.power_factor, scale=settings.load)
    loads = replace(loads, step_minutes=settings.step_minutes)
    return simulate(feeder, settings.samples, loads=loads, held_out=1, seed=seed)


def given(scenario: Scenario) -> tuple[Measurements, Prior]:
    """Magnitudes, the loads' P and Q, and the library of R/X ratios."""
    data, prior = scenario.inputs(LaplacianSweep.needs)
    return without_source_power(data), prior


def on_true_tree(settings: Settings, feeder: Feeder, solve: BranchSolver) -> Array:
    """The second stage alone: (lines,) complex ohm, in the order of the feeder's tree."""
    data, prior = given(hourly(settings, feeder))
    return sweep(feeder.tree, data, lambda branch: solve(branch, prior.rx_library)).impedances


def rows_by_method(found: Mapping[str, Array]) -> pd.DataFrame:
    """Tabulate each method's line impedances, given as (lines,) complex ohm."""
    return pd.concat(pd.DataFrame({"method": name} | _by_line(ohm)) for name, ohm in found.items())


def rows_of_added(settings: Settings, fitter: Fitter, name: str) -> pd.DataFrame:
    """Tabulate an added method's impedances in the order of the tree, with 0 for a missed line."""
    feeder = feeder_named(settings, name)
    if not (estimate := fitter.fit(*given(hourly(settings, feeder)))):
        return pd.DataFrame({})
    lines = estimate.network(feeder.source).without(estimate.junctions).lines
    return pd.DataFrame(_by_line(impedances_along(feeder.tree, lines)))


def _by_line(ohm: Array) -> dict[str, object]:
    return {"line": range(1, len(ohm) + 1), "r_ohm": np.real(ohm), "x_ohm": np.imag(ohm)}


def largest_error(found: Array, true: Array) -> float:
    return float(abs(found / true - 1).max())

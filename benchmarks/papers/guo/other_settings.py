"""Extensions: the first stage under other loads, on the unaltered 69 buses, and repaired."""

from collections.abc import Iterable, Iterator
from importlib.util import find_spec

import numpy as np
import pandas as pd

from ....feeders import Feeder, Households, Line, Scenario, SimBench, load_feeder
from ....methods import LaplacianSweep
from ....methods.guo.laplacian import anomalies, weighted_laplacian
from ...reproduction.added_methods import Fitter
from ...reproduction.claims import Finding
from ...reproduction.study import Case, Exhibit, grid, where
from ...scoring.comparison import Pair
from ...scoring.measures import jaccard
from .data import ALTERED, feeder_named, given, hourly
from .settings import Settings

HOMES, PUBLISHED_PLACEMENT = "households", "households, published placement"
ALONE, REPAIRED = "clustering of scaled rows", "laplacian_sweep"


def _load_models() -> list[str]:
    return [HOMES, PUBLISHED_PLACEMENT, *["SimBench"] * bool(find_spec("simbench"))]


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=["ieee13", "ieee37", ALTERED, "ieee69"], loads=_load_models())


def _runs(settings: Settings, feeder: str, loads: str) -> tuple[Feeder, list[Scenario]]:
    network = feeder_named(settings, feeder) if feeder == ALTERED else load_feeder(feeder)
    placement = "published" if loads == PUBLISHED_PLACEMENT else "everywhere"
    model = (SimBench if loads == "SimBench" else Households)(placement=placement)
    return network, [hourly(settings, network, seed, model) for seed in range(settings.runs)]


def measure(settings: Settings, feeder: str, loads: str) -> pd.DataFrame:
    """Return each run's Jaccard index, for the clustering alone and for the repaired method.

    The clustering alone gets the radius and the rule for the ends that do best on these runs.
    """
    (network, runs), alone = _runs(settings, feeder, loads), []
    true = {line.ends for line in network.lines}
    for data, _ in map(given, runs):
        laplacian, row = weighted_laplacian(data), []
        for radius in settings.radii:
            flagged = anomalies(laplacian, radius, LaplacianSweep.neighbours)
            for pairs in (flagged & flagged.T, flagged | flagged.T):
                found = {frozenset((data.buses[i], data.buses[j])) for i, j in np.argwhere(pairs)}
                row.append(jaccard(Pair(found, true)))
        alone.append(row)
    best = np.array(alone)[:, np.mean(alone, axis=0).argmax()]
    repaired = [_jaccard(LaplacianSweep().fit(*given(run)).lines, network) for run in runs]
    methods = np.repeat([ALONE, REPAIRED], len(runs))
    return pd.DataFrame({"method": methods, "jaccard": [*best, *repaired]})


def join(settings: Settings, fitter: Fitter, feeder: str, loads: str) -> pd.DataFrame:
    network, runs = _runs(settings, feeder, loads)
    fits = (fitter.fit(*given(run)) for run in runs)
    return pd.DataFrame({"jaccard": [_jaccard(fit.lines, network) for fit in fits if fit]})


def _jaccard(lines: Iterable[Line], feeder: Feeder) -> float:
    return jaccard(Pair({line.ends for line in lines}, {line.ends for line in feeder.lines})) or 0.0


def draw_extensions(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    means = table.pivot_table("jaccard", ["feeder", "loads"], "method", "mean", sort=False)
    caption = (
        "**Topology in other settings.** Mean Jaccard index of all the lines, on gridid's own "
        "balanced feeders at their published load. The clustering has the radius, and the rule for "
        "a pair's two ends, that suit each row best: no user could choose them so. "
        "`laplacian_sweep` adds gridid's repair to a tree. SimBench: Meinecke et al., 2020."
    )
    if "SimBench" not in _load_models():
        caption += " The run on SimBench needs `pip install simbench`."
    yield Exhibit("other_settings", caption, means.round(2).reset_index())


def findings(settings: Settings, table: pd.DataFrame) -> Iterator[Finding]:
    def found(**case: str) -> str:
        alone, repaired = (
            where(table, method=m, **case)["jaccard"].mean() for m in (ALONE, REPAIRED)
        )
        return (
            f"we find a mean Jaccard index of {alone:.2f} for a clustering of scaled rows with the "
            "best radius, and "
            f"{repaired:.2f} with gridid's repair to a tree."
        )

    yield Finding(
        "gridid's own homes and feeders",
        f"With those homes at the published load of four feeders, {found(loads=HOMES)}",
    )
    yield Finding(
        "The unaltered 69-bus feeder",
        f"With its published R/X ratios, {found(loads=HOMES, feeder='ieee69')}",
    )
    yield Finding(
        "Buses with no load",
        "With loads only where the IEEE feeders have them, the regression (9) is singular, and "
        + found(loads=PUBLISHED_PLACEMENT),
    )
    if "SimBench" in _load_models():
        yield Finding("Other measured profiles", f"With SimBench's, {found(loads='SimBench')}")

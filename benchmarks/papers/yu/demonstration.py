"""Fig. 4: the 8-bus feeder as it is, and as PaToPa finds it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import Line, load_feeder
from ....methods import Estimate
from ...report.drawing import draw_feeder, layout
from ...report.plotting import literal, panels
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check
from ...reproduction.claims import Claim
from ...reproduction.study import Case, Exhibit, where
from .data import PATOPA, VOLTAGES, demonstration, given
from .settings import Settings

MEASURED_OVER = VOLTAGES
COLUMNS = ["from_bus", "to_bus", "conductance_s"]


def cases(settings: Settings) -> list[Case]:
    return [{}]


def measure(settings: Settings) -> pd.DataFrame:
    feeder = load_feeder("ieee8")
    tables = [_lines(Estimate(feeder.lines), seed=0).assign(method="true")]
    for seed in range(settings.runs):
        found = PATOPA.fit(*given(demonstration(settings, feeder, seed)))
        tables.append(_lines(found, seed).assign(method="PaToPa"))
    return pd.concat(tables)


def join(settings: Settings, fitter: Fitter) -> pd.DataFrame:
    found = fitter.fit(*given(demonstration(settings, load_feeder("ieee8"), seed=0)))
    return _lines(found, seed=0) if found else pd.DataFrame()


def _lines(estimate: Estimate, seed: int) -> pd.DataFrame:
    lines = estimate.network(load_feeder("ieee8").source).without(estimate.junctions).lines
    rows = [(ln.from_bus, ln.to_bus, (1 / (ln.impedance or np.inf)).real) for ln in lines]
    return pd.DataFrame(rows, columns=COLUMNS).assign(seed=seed)


def _conductances(table: pd.DataFrame, method: str, seed: int) -> dict[frozenset[str], float]:
    rows = where(table, method=method, seed=seed)[COLUMNS].to_numpy()
    return {frozenset((start, end)): siemens for start, end, siemens in rows}


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    feeder, true = load_feeder("ieee8"), _conductances(table, "true", 0)
    methods, places = table["method"].unique(), layout(feeder.source, feeder.lines)
    figure, axes = panels((len(methods) + 1) // 2, 2, (3.8, 2.4))
    for axis, method in zip(axes.ravel(), methods, strict=False):
        found = _conductances(table, method, 0)
        found = {ends: siemens for ends, siemens in found.items() if ends <= places.keys()}
        lines = [Line(start, end, r_ohm=0, x_ohm=0) for start, end in map(sorted, found)]
        labels = [f"{siemens:.2f}" for siemens in found.values()]
        draw_feeder(axis, places, lines, found.keys() - true.keys(), labels)
        axis.set_title(f"{literal(method)}: conductances (S)")
    for axis in axes.ravel()[len(methods) :]:
        axis.set_visible(False)
    caption = "**Fig. 4.** 600 samples at 5% noise, in the first run."
    yield Exhibit("fig4", caption, where(table, seed=0)[["method", *COLUMNS]], figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    true, errors, exact = _conductances(table, "true", 0), [], 0
    for seed in range(settings.runs):
        found = _conductances(table, "PaToPa", seed)
        exact += found.keys() == true.keys()
        errors.append(np.mean([abs(found.get(ends, 0) / g - 1) for ends, g in true.items()]))
    error, usually_exact = float(np.median(errors)), exact > settings.runs / 2
    yield Claim(
        claim="At 5% noise, 600 samples give the topology, and the conductances to about 1%",
        source="Section VI-E; Fig. 4",
        published="every line; 1%",
        measured=f"every line in {exact} of {settings.runs} runs; {error:.2%}",
        rule=Check("both hold, to 2%, in the median run", error <= 0.02 and usually_exact),
        better=Check("the error is below 0.5% too", error < 0.005 and usually_exact),
        trend=Check("the error is at most 3%", error <= 0.03),
        remark="The paper's readings here are a real feeder's. Those may be nearer to a power "
        "flow's, on which PaToPa does worse: see the extensions.",
    )

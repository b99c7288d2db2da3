"""Fig. 4: the 8-bus feeder as it is, and as PaToPa finds it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import Line, load_feeder
from ...report.drawing import draw_feeder, layout
from ...report.plotting import panels
from ...reproduction.claims import Check, Claim
from ...reproduction.study import Case, Exhibit, fitted, where
from .data import PATOPA, demonstration
from .settings import Settings

COLUMNS = ["side", "from_bus", "to_bus", "conductance_s"]


def cases(settings: Settings) -> list[Case]:
    return [{}]


def measure(settings: Settings) -> pd.DataFrame:
    feeder, rows = load_feeder("ieee8"), []
    for seed in range(settings.runs):
        found = fitted(PATOPA, demonstration(settings, feeder, seed))
        for side, lines in {"true": feeder.lines, "estimated": found.lines}.items():
            rows += [(seed, side, ln.from_bus, ln.to_bus, (1 / ln.impedance).real) for ln in lines]
    return pd.DataFrame(rows, columns=["seed", *COLUMNS])


def _conductances(table: pd.DataFrame, side: str, seed: int) -> dict[frozenset[str], float]:
    rows = where(table, side=side, seed=seed)[COLUMNS[1:]].to_numpy()
    return {frozenset((start, end)): siemens for start, end, siemens in rows}


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    feeder, true = load_feeder("ieee8"), _conductances(table, "true", 0)
    figure, axes = panels(1, 2, (3.8, 2.4))
    for axis, side in zip(axes[0], ("true", "estimated"), strict=True):
        found = _conductances(table, side, 0)
        lines = [Line(start, end, r_ohm=0, x_ohm=0) for start, end in map(sorted, found)]
        labels = [f"{siemens:.2f}" for siemens in found.values()]
        wrong = found.keys() - true.keys()
        draw_feeder(axis, layout(feeder.source, feeder.lines), lines, wrong, labels)
        axis.set_title(f"{side} conductances (S)")
    caption = "**Fig. 4.** 600 samples at 5% noise, in the first run."
    yield Exhibit("fig4", caption, where(table, seed=0)[COLUMNS], figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    errors = []
    for seed in range(settings.runs):
        true, found = (_conductances(table, side, seed) for side in ("true", "estimated"))
        errors.append(np.mean([abs(found.get(ends, 0) / g - 1) for ends, g in true.items()]))
    error = float(np.median(errors))
    yield Claim(
        claim="Relative error of the conductances at 5% noise with 600 samples "
        "(independent voltages)",
        published="about 1%",
        measured=f"{error:.2%}",
        rule=Check("it is at most 2%", error <= 0.02),
        trend=Check("it is at most 3%", error <= 0.03),
    )

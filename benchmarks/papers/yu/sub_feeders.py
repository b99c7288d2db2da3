"""Larger feeders: the heads of the 123-bus one."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ....feeders import load_feeder
from ....methods import OLS
from ...report.plotting import panels
from ...reproduction.claims import Check, Claim, listed
from ...reproduction.plots import bands
from ...reproduction.study import Case, Exhibit, fitted, grid, where
from ...scoring.scores import score
from .data import PATOPA, demonstration
from .settings import Settings


def cases(settings: Settings) -> list[Case]:
    return grid(buses=settings.sub_feeders, seed=range(settings.sub_feeder_runs))


def measure(settings: Settings, buses: int, seed: int) -> pd.DataFrame:
    scenario, rows = demonstration(settings, load_feeder("ieee123", buses=buses), seed), []
    screened = replace(PATOPA, max_candidates=700)  # 119 buses have 7,021 pairs
    for name, method in {"regression": OLS(), "PaToPa": screened}.items():
        scores = score(fitted(method, scenario), scenario, method.needs)
        rows.append((name, scores.jaccard, 100 * (scores.tve_y or 0)))
    return pd.DataFrame(rows, columns=["method", "jaccard", "tve_y_percent"])


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    figure, axes = panels(1, 2)
    labels = {"jaccard": "Jaccard index", "tve_y_percent": "Error of Y (%)"}
    for axis, (column, label) in zip(axes[0], labels.items(), strict=True):
        bands(axis, table, "buses", column, "method")
        axis.set(xlabel="Buses", ylabel=label, ylim=(0, 1.05 * max(1, table[column].max())))
    axes[0, 0].legend()
    caption = "**Sub-feeders.** The head of the 123-bus feeder: independent voltages, 5% noise."
    yield Exhibit("sub_feeders", caption, table, figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    means = where(table, method="PaToPa").groupby("buses")[["jaccard", "tve_y_percent"]].mean()
    lowest = means["jaccard"].min()
    yield Claim(
        claim=f"Results are similar on larger feeders ({listed(means.index, 'd')} buses)",
        published="Jaccard 1",
        measured=f"Jaccard {listed(means['jaccard'], '.2f')}",
        rule=Check("the mean Jaccard index is at least 0.99 on each", lowest >= 0.99),
        trend=Check("it is at least 0.95 on each", lowest >= 0.95),
        remark=f"The error of Y is {listed(means['tve_y_percent'], '.2f')}%.",
    )

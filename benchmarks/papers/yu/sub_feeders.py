"""Larger feeders: the heads of the 123-bus one."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from ....feeders import Scenario, load_feeder
from ....methods import OLS, Estimate
from ...report.plotting import panels
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check, listed
from ...reproduction.claims import Claim
from ...reproduction.plots import bands, legend_above
from ...reproduction.study import Case, Exhibit, grid, where
from ...scoring.scores import score
from .data import PATOPA, VOLTAGES, demonstration, given
from .settings import Settings

MEASURED_OVER = VOLTAGES


def cases(settings: Settings) -> list[Case]:
    return grid(buses=settings.sub_feeders, seed=range(settings.sub_feeder_runs))


def _scenario(settings: Settings, buses: int, seed: int) -> Scenario:
    return demonstration(settings, load_feeder("ieee123", buses=buses), seed)


def measure(settings: Settings, buses: int, seed: int) -> pd.DataFrame:
    scenario = _scenario(settings, buses, seed)
    screened = replace(PATOPA, max_candidates=700)  # 119 buses have 7,021 pairs
    return pd.DataFrame(
        {"method": name} | _scores(method.fit(*given(scenario)), scenario)
        for name, method in {"regression": OLS(), "PaToPa": screened}.items()
    )


def join(settings: Settings, fitter: Fitter, buses: int, seed: int) -> pd.DataFrame:
    scenario = _scenario(settings, buses, seed)
    estimate = fitter.fit(*given(scenario))
    return pd.DataFrame([_scores(estimate, scenario)] if estimate else [])


def _scores(estimate: Estimate, scenario: Scenario) -> dict[str, float | None]:
    scores = score(estimate, scenario, PATOPA.needs)
    return {"jaccard": scores.jaccard, "tve_y_percent": 100 * (scores.tve_y or 0)}


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    figure, axes = panels(1, 2)
    labels = {"jaccard": "Jaccard index", "tve_y_percent": "Error of Y (%)"}
    for axis, (column, label) in zip(axes[0], labels.items(), strict=True):
        bands(axis, table, "buses", column, "method")
        axis.set(xlabel="Buses", ylabel=label, ylim=(0, 1.05 * max(1, table[column].max())))
    legend_above(figure, axes[0, 0])
    caption = "**Sub-feeders.** Heads of the 123-bus feeder, at 5% noise. The paper has no plot."
    yield Exhibit("sub_feeders", caption, table, figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    means = where(table, method="PaToPa").groupby("buses")[["jaccard", "tve_y_percent"]].mean()
    lowest = means["jaccard"].min()
    yield Claim(
        claim="PaToPa does as well on larger feeders",
        case=f"{', '.join(map(str, means.index))} buses",
        source="Section VI-A, last sentences",
        published="similar results",
        measured=f"Jaccard {listed(means['jaccard'], '.2f')}",
        rule=Check("the mean Jaccard index is at least 0.99 on each", lowest >= 0.99),
        trend=Check("it is at least 0.95 on each", lowest >= 0.95),
        remark=f"The error of Y is {listed(means['tve_y_percent'], '.2f')}%.",
    )

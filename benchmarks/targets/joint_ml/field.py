"""On meters with fixed errors: whether the stated confidences and intervals hold."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import NotApplicableError
from ....methods.base import SURE
from ...report.plotting import looks, panels
from ...reproduction.checks import Check, listed
from ...reproduction.study import Case, Exhibit, fitted, where
from ..target import Target
from .experiments import field_cases, field_scenario
from .lines import METHODS
from .settings import Settings
from .stated import stated_lines

BINS = [0, 0.4, 0.6, 0.8, 0.9, 0.97, 1]


def cases(settings: Settings) -> list[Case]:
    return field_cases(settings)


def measure(
    settings: Settings, feeder: str, level: float, observability: float, seed: int, experiment: str
) -> pd.DataFrame:
    scenario, tables = field_scenario(feeder, level, observability, seed), []
    for name, method in METHODS.items():
        try:
            estimate = fitted(method, scenario)
        except NotApplicableError:
            continue
        by_ends = observability == 1 or method.needs.topology != "blind"
        tables.append(stated_lines(estimate, scenario, by_ends).assign(method=name))
    return pd.concat(tables)


def _blind(table: pd.DataFrame) -> pd.DataFrame:
    stated = table.dropna(subset="confidence")
    return stated.assign(metered=np.where(stated["observability"] < 1, "partly", "fully"))


def _held(lines: pd.DataFrame) -> tuple[float, float]:
    """The share of the sure lines that exist, and the share of the true lines that they are."""
    sure = lines[lines["confidence"] >= SURE]
    runs = lines.groupby(["feeder", "level", "observability", "seed", "method"]).ngroups
    return float(sure["exists"].mean()), float((sure["exists"] * sure["share"]).sum()) / runs


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    lines = _blind(table)
    bins = lines.groupby(["metered", pd.cut(lines["confidence"], BINS)], observed=True)
    points = bins.agg(
        stated=("confidence", "mean"), observed=("exists", "mean"), lines=("exists", "size")
    ).reset_index("metered")
    figure, axes = panels(size=(4.2, 3.6))
    axis = axes[0, 0]
    axis.plot([0, 1], [0, 1], color="grey", label="as stated")
    for metered, style in looks(points["metered"]).items():
        curve = where(points, metered=metered)
        axis.plot(curve["stated"], curve["observed"], label=f"{metered} metered", **style)
    axis.set(xlabel="Stated confidence", ylabel="Share of those lines that exist")
    axis.legend()
    caption = (
        "**Stated against observed confidence** in `field`, of the two blind forms. Partly "
        "metered, a line exists if a true one feeds the same meters."
    )
    yield Exhibit("confidence", caption, points, figure)

    rows = [(*key, *_held(runs)) for key, runs in lines.groupby(["metered", "feeder"], sort=False)]
    held = pd.DataFrame(rows, columns=["metered", "feeder", "exist", "of the true lines"])
    yield Exhibit("sure", f"**Lines with a confidence of {SURE} or more** in `field`.", held)


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    exist, found = _held(_blind(table))
    yield Target(
        name=f"In `field`, lines with a confidence of {SURE} or more exist",
        goal="97% of them, and they are most of the true lines",
        measured=f"{exist:.1%}; they are {found:.0%} of the true lines",
        rule=Check("both hold", exist >= 0.97 and found > 0.5),
    )
    covered = 100 * table.groupby("method")[["r_covered", "x_covered"]].mean().to_numpy()
    yield Target(
        name="In `field`, the 95% intervals cover r and x of the lines that exist",
        goal="90% to 98%",
        measured=f"{listed([covered.min(), covered.max()], '.1f')}%, least and most of the forms",
        rule=Check(
            "it is within that range for r and for x in each form",
            covered.min() >= 90 and covered.max() <= 98,
        ),
    )

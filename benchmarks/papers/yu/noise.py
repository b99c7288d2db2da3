"""Figs. 2 and 3: the estimators on the 8-bus feeder as the noise grows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ....feeders import Scenario
from ...report.plotting import panels
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check, listed
from ...reproduction.claims import Claim
from ...reproduction.plots import bands, legend_above
from ...reproduction.study import Case, Exhibit, grid, where
from .data import (
    THRESHOLDED,
    VOLTAGES,
    added_rows,
    eight_buses,
    own_rows,
    true_conductances,
    voltages_first,
)
from .settings import Settings

MEASURED_OVER, JUDGED_OVER = VOLTAGES, ("threshold",)
LABELS = {"mse_s2": "MSE of the conductances (S²)", "jaccard": "Jaccard index"}


def cases(settings: Settings) -> list[Case]:
    return grid(level=settings.noise_levels)


def _runs(settings: Settings, level: float) -> Iterator[Scenario]:
    for seed in range(settings.runs):
        yield eight_buses(settings, voltages_first(settings), level, seed)


def measure(settings: Settings, level: float) -> pd.DataFrame:
    runs = _runs(settings, level)
    return pd.DataFrame(row | {"seed": run.seed} for run in runs for row in own_rows(run))


def join(settings: Settings, fitter: Fitter, level: float) -> pd.DataFrame:
    runs = _runs(settings, level)
    return pd.DataFrame(row | {"seed": run.seed} for run in runs for row in added_rows(fitter, run))


def scored(settings: Settings, table: pd.DataFrame) -> pd.DataFrame:
    """Each run's error over all pairs, and its Jaccard index (21)."""
    true, found = true_conductances(), np.array(list(table["conductances"]))
    lines, count = np.array(list(table["is_line"])), table["lines"].to_numpy(copy=True)
    by_threshold = table["method"].isin(THRESHOLDED).to_numpy()
    lines[by_threshold] = found[by_threshold] > settings.threshold * true[true > 0].min()
    count[by_threshold] = lines[by_threshold].sum(axis=1)
    right = np.sum(lines & (true > 0), axis=1)
    return table[["seed", "method"]].assign(
        noise_percent=100 * table["level"],
        mse_s2=np.mean((found - true) ** 2, axis=1),
        jaccard=right / (count + np.count_nonzero(true) - right),
    )


def curves(runs: pd.DataFrame, column: str) -> tuple[pd.DataFrame, Figure]:
    """Plot one `column` of the `scored` runs against the noise. Return the data and the figure."""
    data = runs[["noise_percent", "seed", "method", column]]
    data = data[data["noise_percent"] > 0] if column == "mse_s2" else data
    figure, axes = panels(size=(5, 3.1))
    bands(axes[0, 0], data, "noise_percent", column, "method")
    axes[0, 0].set(xlabel="Noise (% of each signal's spread)", ylabel=LABELS[column])
    axes[0, 0].set_yscale("log" if column == "mse_s2" else "linear")
    if column == "jaccard":
        axes[0, 0].set_ylim(0, 1.05)
    legend_above(figure, axes[0, 0], 3)
    return data, figure


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    runs = scored(settings, table)
    yield Exhibit("fig2", "**Fig. 2.** Error over all 28 pairs.", *curves(runs, "mse_s2"))
    caption = "**Fig. 3.** The topology found. Regression and EIV find theirs by the threshold."
    yield Exhibit("fig3", caption, *curves(runs, "jaccard"))


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    runs = scored(settings, table)
    jaccard = runs.pivot_table("jaccard", "noise_percent", "method", "mean")
    errors = runs[runs["noise_percent"] > 0].pivot_table(
        "mse_s2", "noise_percent", "method", "median"
    )
    wins = errors["PaToPa"] <= 0.9 * errors[list(THRESHOLDED)].min(axis=1)
    yield Claim(
        claim="PaToPa has a lower error than both regression and EIV",
        source="Section VI-C; Fig. 2",
        published="at every noise level",
        measured=f"at {wins.sum()} of {len(wins)} levels",
        rule=Check("its median error is at least 10% lower at every level above 0", wins.all()),
        trend=Check("it is at all but one", wins.sum() >= len(wins) - 1),
    )
    worst = jaccard["PaToPa"].min()
    yield Claim(
        claim="PaToPa finds the topology at every noise level up to 10%",
        source="Section VI-D; Fig. 3",
        published="Jaccard 1",
        measured=f"lowest mean Jaccard {worst:.2f}",
        rule=Check("the mean is at least 0.99 at every level", worst >= 0.99),
    )
    noisiest = where(runs, noise_percent=runs["noise_percent"].max())
    means = noisiest.groupby("method")["jaccard"].mean()
    rivals, patopa = means[list(THRESHOLDED)], means["PaToPa"]
    fall = (jaccard.iloc[0] - means)[list(THRESHOLDED)].min()
    yield Claim(
        claim="Regression and EIV lose the topology as the noise grows",
        source="Section VI-D; Fig. 3",
        published="both degrade",
        measured=f"mean Jaccard {listed(rivals, '.2f')} at the most noise, and PaToPa {patopa:.2f}",
        rule=Check("both fall by 0.1 or more from their values with no noise", fall >= 0.1),
        trend=Check("they fall by 0.05", fall >= 0.05),
        remark="The paper's contrast needs PaToPa to stay at 1 with those same values. "
        "ranges.csv gives its index beside theirs, and so does the extension on a power flow.",
    )
    regression, eiv = rivals
    yield Claim(
        claim="EIV suffers more than regression from large noise",
        source="Section VI-D; Fig. 3",
        published="it is more vulnerable",
        measured=f"mean Jaccard {eiv:.2f} against {regression:.2f}, at the most noise",
        rule=Check("its index is at least 0.1 lower", eiv <= regression - 0.1),
        trend=Check("it is 0.05 lower", eiv <= regression - 0.05),
    )

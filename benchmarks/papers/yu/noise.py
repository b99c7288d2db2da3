"""Figs. 2 and 3: the three estimators on the 8-bus feeder as the noise grows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ....feeders import Scenario
from ...report.plotting import panels
from ...reproduction.claims import Check, Claim, listed
from ...reproduction.plots import bands, legend_above
from ...reproduction.study import Case, Exhibit, fitted, grid, median, where
from ...scoring.scores import score
from .data import DATA, INDEPENDENT, METHODS, POWER_FLOW, conductances, eight_buses
from .settings import Settings


def cases(settings: Settings) -> list[Case]:
    return grid(data=DATA, level=settings.noise_levels)


def measure(settings: Settings, data: str, level: float) -> pd.DataFrame:
    rows = []
    for seed in range(settings.runs):
        scenario = eight_buses(data, settings.samples, level, seed)
        found = conductances(scenario)
        rows += [
            {
                "noise_percent": 100 * level,
                "seed": seed,
                "method": name,
                "mse_s2": np.mean((found[name] - found["true"]) ** 2),
                "jaccard": score(fitted(method, scenario), scenario, method.needs).jaccard,
                "by_threshold": _thresholded_jaccard(found[name], found["true"]),
                "weakest_pattern": _weakest_pattern(scenario),
            }
            for name, method in METHODS.items()
        ]
    return pd.DataFrame(rows)


def _thresholded_jaccard(found: "pd.Series[float]", true: "pd.Series[float]") -> float:
    """With a plain threshold, at half the least true conductance, in place of a spanning tree."""
    lines = true > 0
    kept = found > true[lines].min() / 2
    return (kept & lines).sum() / (kept | lines).sum()


def _weakest_pattern(scenario: Scenario) -> float:
    """The size of the least excited pattern of voltages, as a share of a signal's spread."""
    voltage = scenario.states.voltage_v[:, 1:]
    standard = (voltage - voltage.mean(axis=0)) / voltage.std(axis=0)
    return np.linalg.svd(standard, compute_uv=False)[-1] / np.sqrt(len(voltage))


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    noisy = table[table["level"] > 0]
    figure = _curves(noisy, "mse_s2", "MSE of the conductances (S²)", "log")
    columns = ["data", "noise_percent", "seed", "method"]
    caption = "**Fig. 2.** Error over all 28 pairs."
    yield Exhibit("fig2", caption, noisy[[*columns, "mse_s2"]], figure)
    figure = _curves(table, "jaccard", "Jaccard index", "linear")
    yield Exhibit("fig3", "**Fig. 3.** The topology found.", table[[*columns, "jaccard"]], figure)


def _curves(table: pd.DataFrame, column: str, label: str, scale: str) -> Figure:
    figure, axes = panels(1, 2, sharey=True)
    for axis, data in zip(axes[0], DATA, strict=True):
        bands(axis, where(table, data=data), "noise_percent", column, "method")
        axis.set(title=data, xlabel="Noise (% of each signal's spread)")
    axes[0, 0].set(ylabel=label, yscale=scale)
    legend_above(figure, axes[0, 0])
    return figure


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    for data in DATA:
        cause = _collinearity(table) if data == POWER_FLOW else None
        worst = _lowest_jaccard(table, data, "PaToPa")
        yield Claim(
            claim=f"PaToPa finds the topology at every noise level up to 10% ({data})",
            published="Jaccard 1",
            measured=f"lowest mean Jaccard {worst:.2f}",
            rule=Check("the mean is at least 0.99 at every level", worst >= 0.99),
            cause=cause,
        )
        for rival in ("regression", "EIV"):
            wins = _errors(table, data, "PaToPa") <= 0.9 * _errors(table, data, rival)
            yield Claim(
                claim=f"PaToPa has a lower error than {rival} ({data})",
                published="at every noise level",
                measured=f"at {wins.sum()} of {len(wins)} levels",
                rule=Check(
                    "its median error is at least 10% lower at every level above 0", wins.all()
                ),
                trend=Check("it is at all but one", wins.sum() >= len(wins) - 1),
                cause=cause,
            )
    yield _contrast(where(table, data=INDEPENDENT, level=max(settings.noise_levels)))


def _contrast(noisiest: pd.DataFrame) -> Claim:
    means = noisiest.groupby("method")[["jaccard", "by_threshold"]].mean()
    rivals, own = means.loc[["regression", "EIV"]], means["jaccard"]["PaToPa"]
    return Claim(
        claim=f"Regression and EIV lose the topology as the noise grows, and PaToPa does not "
        f"({INDEPENDENT})",
        published="Fig. 3",
        measured=f"mean Jaccard {listed(rivals['jaccard'], '.2f')} against {own:.2f}, "
        "at the most noise",
        rule=Check("theirs are at least 0.1 below PaToPa's", rivals["jaccard"].max() <= own - 0.1),
        trend=Check("they are 0.05 below it", rivals["jaccard"].max() <= own - 0.05),
        cause=Check(
            "their lines are read off as a spanning tree here, and by a threshold in the paper. "
            f"With a threshold at half the weakest line, they reach "
            f"{listed(rivals['by_threshold'], '.2f')}.",
            rivals["by_threshold"].max() <= own - 0.1,
        ),
    )


def _lowest_jaccard(table: pd.DataFrame, data: str, method: str) -> float:
    return where(table, data=data, method=method).groupby("level")["jaccard"].mean().min()


def _errors(table: pd.DataFrame, data: str, method: str) -> "pd.Series[float]":
    own = where(table[table["level"] > 0], data=data, method=method)
    return own.groupby("level")["mse_s2"].median()


def _collinearity(table: pd.DataFrame) -> Check:
    weakest = {data: median(table, "weakest_pattern", data=data, seed=0) for data in DATA}
    jaccard = _lowest_jaccard(table, INDEPENDENT, "PaToPa")
    return Check(
        "power-flow voltages are nearly collinear. Their weakest pattern is "
        f"{weakest[POWER_FLOW]:.1%} of a signal's spread, less than the noise; with independent "
        f"voltages it is {weakest[INDEPENDENT]:.0%}, and the same code then reaches a "
        f"Jaccard index of {jaccard:.2f}.",
        weakest[POWER_FLOW] < 0.1 and jaccard >= 0.99,
    )

"""Fig. 3: the two lassos on the 13-bus feeder as the voltages' noise grows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.random import default_rng

from ....feeders import Measurements
from ....feeders.arrays import Array
from ...report.plotting import panels
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check
from ...reproduction.claims import WEAKER_CONTRAST, Claim, Finding
from ...reproduction.plots import bands, legend_above, plain_ticks
from ...reproduction.study import Case, Exhibit, grid, median, where
from .circuits import SMALL
from .data import entries_off, metrics, readings, with_voltage
from .settings import Settings
from .tuning import DATA, METHODS, TRUTH, scored_nodes, y22_of_added, y22_tuned_on

VOLTS, PER_UNIT = "V", "pu"
LIMITS = dict(zip(METHODS, (1e-4, 1e-3), strict=True))  # the most noise that each is said to bear


def cases(settings: Settings) -> list[Case]:
    return grid(seed=range(settings.noise_runs), unit=(VOLTS, PER_UNIT))


def _noisy(
    settings: Settings, exact: Measurements, seed: int, unit: str
) -> Iterator[tuple[float, Measurements]]:
    voltage, base = exact.phasor_v, exact.voltage_v.mean(axis=0) if unit == PER_UNIT else 1
    parts = default_rng([seed, 1]).standard_normal((len(voltage), 2 * voltage.shape[1]))
    for sigma in settings.sigmas:
        yield sigma, with_voltage(exact, voltage + sigma * base * parts.view(complex))


def measure(settings: Settings, seed: int, unit: str) -> pd.DataFrame:
    exact, true = readings(settings, SMALL, seed)
    scored = scored_nodes(SMALL, exact)
    return pd.DataFrame(
        {"sigma": sigma, "method": method, "tuning": tuning} | _errors(y22, true, scored)
        for sigma, data in _noisy(settings, exact, seed, unit)
        for tuning in (TRUTH, DATA)
        for method, y22 in y22_tuned_on(tuning, settings, data, true, scored).items()
    )


def join(settings: Settings, fitter: Fitter, seed: int, unit: str) -> pd.DataFrame:
    exact, true = readings(settings, SMALL, seed)
    scored = scored_nodes(SMALL, exact)
    return pd.DataFrame(
        {"sigma": sigma, "tuning": DATA} | _errors(y22, true, scored)
        for sigma, data in _noisy(settings, exact, seed, unit)
        if (y22 := y22_of_added(fitter, data, scored)) is not None
    )


def _errors(y22: Array, true: Array, scored: Array) -> dict[str, float]:
    """`relative_error` leaves out the substation, which is the first node."""
    true = true[np.ix_(scored, scored)]
    relative = np.linalg.norm((y22 - true)[1:, 1:]) / np.linalg.norm(true[1:, 1:])
    return metrics(y22 - true) | {"relative_error": float(relative), "off": entries_off(y22, true)}


def _curves(rows: pd.DataFrame, unit: str) -> tuple[pd.DataFrame, Figure]:
    figure, axes = panels(1, 2, (3.6, 2.8))
    for axis, metric in zip(axes[0], ("M1", "M2"), strict=True):
        bands(axis, rows, "sigma", metric, "method")
        axis.set(xscale="log", yscale="log", xlabel=f"Voltage noise ({unit})")
        axis.set_ylabel(f"{metric} (S)")
        plain_ticks(axis.yaxis)
    legend_above(figure, axes[0, 0], 2)
    return rows[["unit", "sigma", "seed", "method", "M1", "M2", "relative_error"]], figure


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    rows = where(table[(table["tuning"] == TRUTH) | table["added"]], unit=VOLTS)
    caption = "**Fig. 3.** The 13-bus feeder. The two lassos are tuned on the truth."
    yield Exhibit("fig3", caption, *_curves(rows, VOLTS))


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    def at(method: str, sigma: float, column: str = "relative_error") -> float:
        runs = where(table, unit=VOLTS, tuning=TRUTH, method=method)
        return median(runs[np.isclose(runs["sigma"], sigma, atol=0)], column)

    for method, sigma in LIMITS.items():
        error = at(method, sigma)
        yield Claim(
            claim=f"The {method} bears a voltage noise of {sigma:g}",
            source="Section VI-C2; Fig. 3",
            published="accurate, but for the substation's entry",
            measured=f"an error of {100 * error:.2g}%",
            rule=Check("the norm of Y22's error, but for that entry, is below 1%", error < 0.01),
            remark=f"Taken one by one, {at(method, sigma, 'off'):.0f} entries are over 1% off, so "
            f"a stricter reading fails. At ten times that noise the error is "
            f"{100 * at(method, 10 * sigma):.2g}%.",
        )
    plain, adaptive = (at(method, LIMITS[METHODS[1]]) for method in METHODS)
    yield Claim(
        claim="The adaptive lasso bears more noise than the lasso",
        source="Section VI-C2, last sentence; Fig. 3",
        published="at a noise of 0.001, it alone is accurate",
        measured=f"errors of {100 * adaptive:.2g}% against {100 * plain:.2g}%",
        rule=Check("its error there is at least 10% lower", adaptive <= 0.9 * plain),
        remark=WEAKER_CONTRAST if plain < 0.01 else "",
    )


def draw_extensions(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    rows = where(table, unit=PER_UNIT)
    labels = rows["method"].where(
        rows["added"], rows["method"] + ", tuned on the " + rows["tuning"]
    )
    caption = "**Fig. 3 with its noise in per unit.**"
    yield Exhibit("noise_per_unit", caption, *_curves(rows.assign(method=labels), PER_UNIT))


def findings(settings: Settings, table: pd.DataFrame) -> Iterator[Finding]:
    runs = where(table, unit=PER_UNIT, tuning=TRUTH, method=METHODS[1])
    fine, usual = (median(runs, "relative_error", sigma=sigma) for sigma in (1e-6, 1e-4))
    yield Finding(
        "Noise of a meter's size",
        "The noise above is in volts, on 2,400 V. With 1e-6 per unit, we find the adaptive "
        f"lasso off by {fine:.1%}. With 1e-4, which is about a micro-PMU's, it is off by "
        f"{usual:.0%}.",
    )

"""Figs. 4, 7 and 8: the error of x and X over the R/X error, the samples and the noise."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import default_rng

from ....feeders import Line, Measurements, Topology, load_feeder
from ....feeders.networks.lines import impedances_along, lines_along
from ....methods.xu.lindistflow import fit_reactances
from ...report.markdown import counted
from ...report.plotting import panels
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check
from ...reproduction.claims import Claim, below, within
from ...reproduction.plots import bands, legend_above, plain_ticks
from ...reproduction.study import Case, Exhibit, grid, median, where
from .data import OWN, every_second, given, noisy, sensitivity_error, topologies
from .settings import Settings

MEASURED_OVER = ("load",)
FIGURES = {
    "fig4": ("ratio_error", "Error of each R/X ratio (%)", "One noise-free sample."),
    "fig7": ("samples", "Samples", "At 92 dB."),
    "fig8": ("snr_db", "Signal-to-noise ratio (dB)", "300 samples."),
}
NAMES = {"x": "reactances x", "X": "sensitivities X"}


class Trial(NamedTuple):
    """One point of a figure: the `value` on its `axis`, and what the estimator is given there."""

    axis: str
    value: float
    topology: Topology
    data: Measurements


def cases(settings: Settings) -> list[Case]:
    return grid(seed=range(settings.runs))


def _trials(settings: Settings, seed: int) -> Iterator[Trial]:
    feeder, true, samples = load_feeder("ieee123"), topologies()[0], max(settings.sample_counts)
    scenario = every_second(feeder, samples, seed, settings.load)
    one, at_usual_snr = scenario.measurements.rows(slice(1)), noisy(scenario, settings.snr_db)
    signs = default_rng([seed, 2]).choice([-1, 1], len(true.rx_ratios))
    for error in settings.ratio_errors:
        mistaken = Topology(true.tree, true.rx_ratios * (1 + error * signs))
        yield Trial("ratio_error", 100 * error, mistaken, one)
    for count in settings.sample_counts:
        yield Trial("samples", count, true, at_usual_snr.rows(slice(count)))
    for level in settings.snr_levels:
        yield Trial("snr_db", level, true, noisy(scenario, level))


def measure(settings: Settings, seed: int) -> pd.DataFrame:
    light = every_second(load_feeder("ieee123"), 1, seed, settings.light_load).measurements
    control, rows = Trial("load", settings.light_load, topologies()[0], light), []
    for trial in (control, *_trials(settings, seed)):
        fit = fit_reactances(trial.topology, trial.data, np.ones(trial.data.n_samples))
        rows += _mapes(trial, lines_along(trial.topology.tree, fit.impedances))
    return pd.DataFrame(rows).assign(method=OWN)


def join(settings: Settings, fitter: Fitter, seed: int) -> pd.DataFrame:
    rows = []
    for trial in _trials(settings, seed):
        if estimate := fitter.fit(*given(trial.data, [trial.topology])):
            rows += _mapes(trial, estimate.lines)
    return pd.DataFrame(rows)


def _mapes(trial: Trial, lines: Sequence[Line]) -> list[dict[str, object]]:
    """Return the MAPE of x and of X in percent. Only lines that carry a load count for x.

    The other lines are not identifiable.
    """
    feeder = load_feeder("ieee123")
    found, true = (np.imag(impedances_along(feeder.tree, model)) for model in (lines, feeder.lines))
    carrying = feeder.tree.paths[[bus in feeder.loads for bus in feeder.tree.buses]].any(axis=0)
    mapes = {"x": np.mean(abs(found / true - 1)[carrying]), "X": sensitivity_error(lines, feeder)}
    where_swept = {"axis": trial.axis, "value": trial.value}
    return [where_swept | {"of": of, "mape_percent": 100 * mape} for of, mape in mapes.items()]


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    for name, (swept, label, readings) in FIGURES.items():
        points = where(table, axis=swept)
        figure, axes = panels(1, 2, (3.5, 2.8))
        for axis, (of, title) in zip(axes[0], NAMES.items(), strict=True):
            bands(axis, where(points, of=of), "value", "mape_percent", "method")
            axis.set(xlabel=label, ylabel="MAPE (%)", title=title)
            axis.set_xscale("log" if swept == "samples" else "linear")
            axis.set_yscale("log" if swept != "ratio_error" and of == "x" else "linear")
            axis.set_ylim(bottom=0 if axis.get_yscale() == "linear" else None)
            if axis.get_yscale() == "log":
                plain_ticks(axis.yaxis)
        legend_above(figure, axes[0, 0])
        data = points[["value", "seed", "of", "mape_percent", "method"]].rename(
            columns={"value": swept}
        )
        number = name.removeprefix("fig")
        caption = f"**Fig. {number}.** {readings} x is on the identifiable lines."
        yield Exhibit(name, caption, data, figure)


def _curve(table: pd.DataFrame, axis: str, of: str) -> "pd.Series[float]":
    return where(table, axis=axis, of=of).groupby("value")["mape_percent"].median()


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    clean = {of: median(table, "mape_percent", axis="ratio_error", value=0, of=of) for of in "xX"}
    light = {of: median(table, "mape_percent", axis="load", of=of) for of in "xX"}

    def losses(of: str, measured: float, published: float) -> Check:
        """Check whether the published error would be met if the losses were as at light load."""
        return Check(
            "the losses that LinDistFlow leaves out, which grow with the load. "
            f"At {settings.light_load:.0%} of the published load, the noise-free error "
            f"of {of} falls from {clean[of]:.2f}% to {light[of]:.2f}%.",
            measured - clean[of] + light[of] <= published <= measured,
        )

    for of, published in {"x": 0.11, "X": 1.16}.items():
        yield Claim(
            claim=f"One noise-free sample gives the {NAMES[of]} to {published}%",
            source="Section V-A1",
            published=f"{published}%",
            measured=f"{clean[of]:.2f}%",
            rule=within(2, clean[of], published),
            better=below(2, clean[of], published),
            trend=within(3, clean[of], published),
            cause=losses(of, clean[of], published),
        )
    runs = where(table, axis="ratio_error", value=0, of="X")["mape_percent"]
    low, high = runs.quantile([0.1, 0.9])
    yield Claim(
        claim="The loading does not affect the accuracy",
        source="Section V-A1, second paragraph",
        published="over 100 runs under various loads",
        measured=f"the error of X runs from {low:.2f}% to {high:.2f}%",
        rule=Check("its 90th percentile is at most twice its 10th", high <= 2 * low),
        trend=Check("it is at most three times", high <= 3 * low),
        cause=Check(losses("X", high, low).statement, light["X"] < clean["X"] / 2),
    )
    of_x, of_matrix = _curve(table, "samples", "x"), _curve(table, "samples", "X")
    for count, published in {1: 31.9, 300: 2.51}.items():
        yield Claim(
            claim="At 92 dB, the error of x is as in Fig. 7",
            case=counted(count, "sample"),
            source="Section V-A2; Fig. 7",
            published=f"{published}%",
            measured=f"{of_x[count]:.3g}%",
            rule=within(2, of_x[count], published),
            better=below(2, of_x[count], published),
            trend=within(3, of_x[count], published),
        )
    yield Claim(
        claim="At 92 dB, the error of X is near 1.17% whatever the number of samples",
        source="Section V-A2; Fig. 7",
        published="near 1.17%",
        measured=f"{of_matrix.min():.2f}% to {of_matrix.max():.2f}%",
        rule=within(2, of_matrix.max(), 1.17),
        better=below(2, of_matrix.max(), 1.17),
        trend=within(3, of_matrix.max(), 1.17),
        cause=losses("X", of_matrix.max(), 1.17),
    )
    worst = _curve(table, "snr_db", "X").loc[50:].max()
    yield Claim(
        claim="From 50 dB up, 300 samples give X to within 3.6%",
        source="Section V-A2; Fig. 8",
        published="within 3.6%",
        measured=f"at most {worst:.2f}%",
        rule=Check("it is at most 3.6%", worst <= 3.6),
        trend=Check("it is at most 1.5 times that", worst <= 5.4),
        cause=losses("X", worst, 3.6),
    )
    growth = _curve(table, "ratio_error", "x")
    fit = np.corrcoef(growth.index, growth)[0, 1] ** 2
    yield Claim(
        claim="The error grows linearly with the error of the R/X ratios",
        source="Section V-A1; Fig. 4",
        published="almost linear",
        measured=f"R² of {fit:.4f} for x",
        rule=Check("a straight line has an R² of at least 0.98", fit >= 0.98),
        trend=Check(
            "it only grows, with an R² of 0.9", growth.is_monotonic_increasing and fit >= 0.9
        ),
    )

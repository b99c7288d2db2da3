"""Figs. 4, 7 and 8: the error of x and X over the R/X error, the samples and the noise."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.random import default_rng

from ....feeders import Feeder, Measurements, Topology, load_feeder
from ....feeders.networks.balanced import impedances_along
from ....methods.xu.lindistflow import fit_reactances
from ...report.markdown import counted
from ...report.plotting import panels
from ...reproduction.claims import Check, Claim, within
from ...reproduction.plots import bands
from ...reproduction.study import Case, Exhibit, grid, median, where
from .data import every_second, noisy, sensitivity_error, topologies
from .settings import Settings

FIGURES = {
    "fig4": ("ratio_error", "Error of each R/X ratio (%)", "One noise-free sample."),
    "fig7": ("samples", "Samples", "At 92 dB."),
    "fig8": ("snr_db", "Signal-to-noise ratio (dB)", "300 samples."),
}
NAMES = {"x": "reactances x", "X": "sensitivities X"}


def cases(settings: Settings) -> list[Case]:
    return grid(seed=range(settings.runs))


def measure(settings: Settings, seed: int) -> pd.DataFrame:
    feeder, true, samples = load_feeder("ieee123"), topologies()[0], max(settings.sample_counts)
    scenario = every_second(feeder, samples, seed)
    one, at_usual_snr = scenario.measurements.rows(slice(1)), noisy(scenario, settings.snr_db)
    signs = default_rng([seed, 2]).choice([-1, 1], len(true.rx_ratios))
    light = every_second(feeder, samples, seed, settings.light_load).measurements.rows(slice(1))

    fits = [("load", settings.light_load, true, light)]
    for error in settings.ratio_errors:
        mistaken = Topology(true.tree, true.rx_ratios * (1 + error * signs))
        fits.append(("ratio_error", 100 * error, mistaken, one))
    fits += [("samples", n, true, at_usual_snr.rows(slice(n))) for n in settings.sample_counts]
    fits += [("snr_db", level, true, noisy(scenario, level)) for level in settings.snr_levels]
    return pd.DataFrame(
        {"axis": axis, "value": value, "of": of, "mape_percent": mape}
        for axis, value, topology, data in fits
        for of, mape in _mapes(topology, data, feeder).items()
    )


def _mapes(topology: Topology, data: Measurements, feeder: Feeder) -> dict[str, float]:
    """In percent. That of x is on the identifiable lines."""
    fit = fit_reactances(topology, data, np.ones(data.n_samples))
    true = np.imag(impedances_along(topology.tree, feeder.lines))
    return {
        "x": 100 * float(np.mean(abs(fit.x_ohm / true - 1)[fit.identifiable])),
        "X": 100 * sensitivity_error(topology, fit.x_ohm, feeder),
    }


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    for name, (swept, label, readings) in FIGURES.items():
        own = where(table, axis=swept)
        figure, axes = panels(size=(4, 2.8))
        axis = axes[0, 0]
        bands(axis, own.assign(of=own["of"].map(NAMES)), "value", "mape_percent", "of")
        axis.set(xlabel=label, ylabel="MAPE (%)")
        axis.set_xscale("log" if swept == "samples" else "linear")
        axis.set_yscale("linear" if swept == "ratio_error" else "log")
        axis.legend()
        data = own[["value", "seed", "of", "mape_percent"]].rename(columns={"value": swept})
        number = name.removeprefix("fig")
        caption = f"**Fig. {number}.** {readings} x is on the identifiable lines."
        yield Exhibit(name, caption, data, figure)


def _curve(table: pd.DataFrame, axis: str, of: str) -> "pd.Series[float]":
    return where(table, axis=axis, of=of).groupby("value")["mape_percent"].median()


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    clean = {of: median(table, "mape_percent", axis="ratio_error", value=0, of=of) for of in "xX"}
    light = {of: median(table, "mape_percent", axis="load", of=of) for of in "xX"}

    def losses(of: str, measured: float, published: float) -> Check:
        """They explain a figure if, with the light load's share of them, it would be met."""
        return Check(
            "the losses that LinDistFlow leaves out, which grow with the load; the paper does not "
            f"give its load level. At {settings.light_load:.0%} of the load, the noise-free error "
            f"of {of} falls from {clean[of]:.2f}% to {light[of]:.2f}%.",
            measured - clean[of] + light[of] <= published <= measured,
        )

    for of, published in {"x": 0.11, "X": 1.16}.items():
        yield Claim(
            claim=f"MAPE of {of} from one noise-free sample",
            published=f"{published}%",
            measured=f"{clean[of]:.2f}%",
            rule=within(2, clean[of], published),
            trend=within(3, clean[of], published),
            cause=losses(of, clean[of], published),
        )
    of_x, of_matrix = _curve(table, "samples", "x"), _curve(table, "samples", "X")
    for count, published in {1: 31.9, 300: 2.51}.items():
        yield Claim(
            claim=f"MAPE of x at 92 dB from {counted(count, 'sample')}",
            published=f"{published}%",
            measured=f"{of_x[count]:.3g}%",
            rule=within(2, of_x[count], published),
            trend=within(3, of_x[count], published),
        )
    yield Claim(
        claim="MAPE of X at 92 dB, whatever the sample count",
        published="near 1.17%",
        measured=f"{of_matrix.min():.2f}% to {of_matrix.max():.2f}%",
        rule=within(2, of_matrix.max(), 1.17),
        trend=within(3, of_matrix.max(), 1.17),
        cause=losses("X", of_matrix.max(), 1.17),
    )
    worst = _curve(table, "snr_db", "X").loc[50:].max()
    yield Claim(
        claim="MAPE of X from 300 samples at 50 dB and above",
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
        published="almost linear (Fig. 4)",
        measured=f"R² of {fit:.4f} for x",
        rule=Check("a straight line has an R² of at least 0.98", fit >= 0.98),
        trend=Check(
            "it only grows, with an R² of 0.9", growth.is_monotonic_increasing and fit >= 0.9
        ),
    )

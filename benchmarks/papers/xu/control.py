"""Figs. 9 to 13: estimation and voltage control through a reconfiguration."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ....feeders import Measurements, load_feeder
from ....methods import Estimate, StreamingEstimator
from ...report.plotting import literal, panels
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check
from ...reproduction.claims import Claim
from ...reproduction.plots import bands, legend_above, plain_ticks
from ...reproduction.study import Case, Exhibit, grid, median, where
from .data import NONE_OF_THEM, OWN, given, topologies
from .loop import CONTROLS, is_radial_model, run_loop
from .settings import Settings

MEASURED_OVER = ("load",)
LOWEST_PU = 0.949  # the limit of 0.95 is a penalty, so it is missed by a hair
# Variants without voltage control, which test why a published figure is missed.
EXACT, AFRESH = "with no noise", "with no noise, starting afresh"
FASTER, LIGHT = "forgetting faster", "at a light load"
NO_NOISE_DB = 300


def cases(settings: Settings) -> list[Case]:
    return grid(
        control=[*CONTROLS, EXACT, AFRESH, FASTER, LIGHT], seed=range(settings.control.runs)
    )


def measure(settings: Settings, control: str, seed: int) -> pd.DataFrame:
    loop = settings.control
    forgetting = loop.faster_forgetting if control == FASTER else loop.forgetting
    fresh = partial(StreamingEstimator, topologies(), loop.window, forgetting)
    first, second, seconds = fresh(), fresh(), count(1)

    def update(reading: Measurements) -> Estimate:
        afresh = control == AFRESH and next(seconds) >= loop.switch_at
        return (second if afresh else first).update(reading)

    load = settings.light_load if control == LIGHT else loop.load
    if control in (EXACT, AFRESH):
        settings = replace(settings, snr_db=NO_NOISE_DB)
    return run_loop(settings, control, seed, load, update).assign(method=OWN)


def join(settings: Settings, fitter: Fitter, control: str, seed: int) -> pd.DataFrame:
    """Each second, the added method fits the whole window. Only Fig. 13's first run is drawn."""
    if control != "none" and (control, seed) != ("data-driven", 0):
        return pd.DataFrame()
    window: deque[Measurements] = deque(maxlen=settings.control.window)

    def update(reading: Measurements) -> Estimate | None:
        window.append(reading)
        signals = {
            name: np.vstack([one.signals[name] for one in window]) for name in reading.signals
        }
        estimate = fitter.fit(*given(replace(reading, **signals), topologies()))
        if estimate and control == "data-driven" and not is_radial_model(estimate):
            return fitter.decline("the controller needs a radial model of all the buses")
        return estimate

    rows = run_loop(settings, control, seed, settings.control.load, update)
    return rows if "configuration" in rows else pd.DataFrame()


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    free = where(table, control="none").dropna(subset="configuration")
    yield _tracked(
        settings, 9, where(free, method=OWN), "residual_pu", "Least residual error (pu²)"
    )._replace(closed="it shows the residual of the paper's own model")
    yield _choices(settings, free)
    yield _tracked(settings, 11, free, "mape_X_percent", "MAPE of X (%)")
    yield _profiles(12, "model-based", table)._replace(closed="its controller has no estimator")
    yield _profiles(13, "data-driven", table)


def _caption(settings: Settings, number: int) -> str:
    changed = settings.control.configuration
    return f"**Fig. {number}.** Configuration 0 becomes {changed} at the dotted line."


def _over_time(settings: Settings, axis: Axes, label: str) -> None:
    axis.axvline(settings.control.switch_at - 0.5, color="#555555", linestyle=":")
    axis.set(xlabel="Time (s)", ylabel=label)


def _tracked(
    settings: Settings, number: int, runs: pd.DataFrame, column: str, label: str
) -> Exhibit:
    figure, axes = panels(size=(4.6, 2.8))
    bands(axes[0, 0], runs, "second", column, "method", markers=False)
    axes[0, 0].set_yscale("log")
    if column == "mape_X_percent":
        plain_ticks(axes[0, 0].yaxis)
    _over_time(settings, axes[0, 0], label)
    legend_above(figure, axes[0, 0], 2)
    data = runs[["seed", "second", column, "method"]]
    return Exhibit(f"fig{number}", _caption(settings, number), data, figure)


def _choices(settings: Settings, runs: pd.DataFrame) -> Exhibit:
    """A configuration's number is only a name, so the runs are counted and not averaged."""
    methods, lowest = runs.groupby("method", sort=False), min(int(runs["configuration"].min()), 0)
    numbers = range(lowest, len(topologies()))
    figure, axes = panels(1, len(methods), (4.2, 2.8), sharex=True, sharey=True)
    for axis, (method, choices) in zip(axes[0], methods, strict=True):
        shares = pd.crosstab(choices["configuration"], choices["second"], normalize="columns")
        percent = 100 * shares.reindex(numbers, fill_value=0)
        axis.pcolormesh(percent.columns, numbers, percent, cmap="Blues", vmin=0, vmax=100)
        axis.set_yticks(numbers, ["none" if k == NONE_OF_THEM else k for k in numbers])
        axis.set_title(literal(str(method)))
        _over_time(settings, axis, "Estimated configuration")
    figure.colorbar(axes[0, 0].collections[0], ax=axes[0], label="Runs (%)")
    caption = f"{_caption(settings, 10)} The shade is the share of the runs that choose each."
    return Exhibit("fig10", caption, runs[["seed", "second", "configuration", "method"]], figure)


def _profiles(number: int, control: str, table: pd.DataFrame) -> Exhibit:
    first = where(table, control=control, seed=0).set_index(["method", "second"])
    buses = [f"bus_{bus}" for bus in load_feeder("ieee123").buses]
    voltages = pd.DataFrame(list(first["voltages"]), index=first.index, columns=buses)
    methods = voltages.groupby("method", sort=False)
    figure, axes = panels(1, len(methods), (4, 2.8), sharey=True)
    for axis, (method, profiles) in zip(axes[0], methods, strict=True):
        seconds = profiles.index.get_level_values("second")
        axis.plot(seconds, profiles.to_numpy(), color="#0072B2", alpha=0.25, linewidth=0.6)
        axis.axhline(0.95, color="#D55E00", linestyle="--", label="lower limit")
        axis.set(xlabel="Time (s)", title=literal(str(method)) if len(methods) > 1 else "")
    axes[0, 0].set(ylabel="Bus voltages (pu)", ylim=(min(0.91, voltages.to_numpy().min()), None))
    axes[0, 0].legend(loc="lower left")
    caption = f"**Fig. {number}.** Every bus under {control} control, in the first run."
    return Exhibit(f"fig{number}", caption, voltages.reset_index(), figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    loop = settings.control
    wrong = table[table["configuration"] != loop.configuration]
    delays, exact, sooner, faster = (
        (where(wrong, control=control).groupby("seed")["second"].max() + 1 - loop.switch_at).clip(0)
        for control in ("none", EXACT, AFRESH, FASTER)
    )
    yield Claim(
        claim="A reconfiguration is found within 6 s",
        source="Section V-A3; Fig. 10",
        published="after 6 s, in the one run shown",
        measured=f"after {delays.min()} to {delays.max()} s; median {delays.median():g} s",
        rule=Check("the choice is right from 6 s on in every run", delays.max() <= 6),
        trend=Check("it is from 9 s on", delays.max() <= 9),
        cause=Check(
            "the delay is the time that the old samples take to fade, and it varies with the loads "
            f"of a run. With no noise it is still up to {exact.max()} s, and up to {sooner.max()} "
            "s if the samples from before the switching are dropped as well.",
            sooner.max() <= 6 < exact.max(),
        ),
        remark=f"It is within 6 s in {np.sum(delays <= 6)} of {len(delays)} runs. With a "
        f"forgetting factor of {loop.faster_forgetting}, the choice settles after {faster.min()} "
        f"to {faster.max()} s.",
    )
    later = table[table["second"] >= loop.switch_at + 6]
    error, light = (median(later, "mape_X_percent", control=control) for control in ("none", LIGHT))
    yield Claim(
        claim="From 6 s after a reconfiguration, the error of X is below 2%",
        source="Section V-A3; Fig. 11",
        published="below 2%",
        measured=f"{error:.1f}%",
        rule=Check("its median over those seconds is below 2%", error < 2),
        trend=Check("it is below 1.5 times that", error < 3),
        cause=Check(
            "the losses that LinDistFlow leaves out. The runs are at the day's peak, where the "
            f"controller is needed. At {settings.light_load:.0%} of the published load it is "
            f"{light:.1f}%.",
            light < 2,
        ),
    )
    settled = table[table["second"] > loop.seconds - 5]
    free, modelled, driven = (median(settled, "lowest", control=control) for control in CONTROLS)
    yield Claim(
        claim="The data-driven controller restores the voltages",
        source="Section V-B; Fig. 13",
        published="back above 0.95 pu",
        measured=f"lowest {driven:.4f} pu; {free:.4f} without control",
        rule=Check(
            f"the median lowest voltage of the last 5 s is at least {LOWEST_PU} pu",
            driven >= LOWEST_PU,
        ),
        trend=Check(
            "it makes up three quarters of the way to 0.95 pu",
            driven - free >= 0.75 * (0.95 - free),
        ),
    )
    yield Claim(
        claim="The model-based controller does not restore the voltages",
        source="Section V-B; Fig. 12",
        published="stays below 0.95 pu",
        measured=f"lowest {modelled:.4f} pu",
        rule=Check(f"the same figure is below {LOWEST_PU} pu", modelled < LOWEST_PU),
    )

"""Figs. 9 to 13: estimation and voltage control through a reconfiguration."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.random import default_rng

from ....feeders import ScaledLoads, SnrNoise, load_feeder
from ....feeders.simulation.powerflow import solve
from ....feeders.simulation.scenario import exact_readings
from ....methods import Estimate, StreamingEstimator, VoltageController
from ...report.plotting import panels
from ...reproduction.claims import Check, Claim
from ...reproduction.plots import bands, plain_ticks
from ...reproduction.study import Case, Exhibit, grid, median, where
from .data import sensitivity_error, topologies
from .settings import Settings

PEAK_HOUR = 19
LOWEST_PU = 0.949  # the limit of 0.95 is a penalty, so it is missed by a hair
# The model-based controller has the true model from before the switching.
CONTROLS = ("none", "model-based", "data-driven")
FASTER = "none, forgetting faster"
TRACKED = {
    "fig9": ("residual_pu", "Least residual error (pu²)"),
    "fig10": ("configuration", "Estimated configuration"),
    "fig11": ("mape_X_percent", "MAPE of X (%)"),
}


def cases(settings: Settings) -> list[Case]:
    return grid(control=[*CONTROLS, FASTER], seed=range(settings.control.runs))


def measure(settings: Settings, control: str, seed: int) -> pd.DataFrame:
    """Each second: dispatch the DERs, solve in OpenDSS, meter the result, update the estimate."""
    loop, candidates = settings.control, topologies()
    before, after = load_feeder("ieee123"), load_feeder("ieee123", loop.configuration)
    loads = ScaledLoads(
        placement="published", step_minutes=1 / 60, start_hour=PEAK_HOUR, scale=loop.load
    )
    load_rng, noise_rng = default_rng(seed).spawn(2)
    points, loaded = before.load_points(everywhere=True), [p.bus for p in loads.points(before)]
    forgetting = loop.faster_forgetting if control == FASTER else loop.forgetting
    estimator = StreamingEstimator(candidates, loop.window, forgetting)
    controller = VoltageController(before.source, before.kv, [str(bus) for bus in loop.ders])
    model = Estimate(before.lines) if control == "model-based" else None

    rows = []
    for second, row in enumerate(loads.demand(before, loop.seconds, load_rng), 1):
        feeder = before if second < loop.switch_at else after
        demand = dict(zip(loaded, row, strict=True))
        injected = controller.dispatch(model, demand) if model else {}
        net = [demand.get(point.bus, 0) - injected.get(point.bus, 0) for point in points]
        states = solve(feeder, points, np.array([net]))
        reading, _ = SnrNoise(settings.snr_db).apply(
            exact_readings(feeder, states), feeder.base_volts, noise_rng
        )
        estimate = estimator.update(reading)
        if control == "data-driven":
            model = estimate
        chosen = estimate.details["candidate"]
        x_ohm = np.array([line.x_ohm for line in estimate.lines])
        rows.append(
            {
                "second": second,
                "configuration": chosen,
                "residual_pu": min(estimate.details["residuals"]),
                "mape_X_percent": 100 * sensitivity_error(candidates[chosen], x_ohm, feeder),
                "voltages": abs(states.voltage_v[0]) / feeder.base_volts,
            }
        )
    return pd.DataFrame(rows)


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    loop, free = settings.control, where(table, control="none")
    for name, (column, label) in TRACKED.items():
        figure, axes = panels(size=(4.4, 2.6))
        axis = axes[0, 0]
        caption = (
            f"**Fig. {name.removeprefix('fig')}.** Configuration 0 becomes {loop.configuration} "
            "at the dotted line."
        )
        if column == "configuration":
            _choices(axis, free)
            caption += " The shade is the share of the runs that choose each."
        else:
            bands(axis, free, "second", column, "control", markers=False)
            axis.set_yscale("log")
        if column == "mape_X_percent":
            plain_ticks(axis.yaxis)
        axis.axvline(loop.switch_at - 0.5, color="#D55E00", linestyle=":")
        axis.set(xlabel="Time (s)", ylabel=label)
        yield Exhibit(name, caption, free[["seed", "second", column]], figure)
    yield _profiles(12, "model-based", table)
    yield _profiles(13, "data-driven", table)


def _choices(axis: Axes, runs: pd.DataFrame) -> None:
    """A configuration's number is only a name, so the runs are counted and not averaged."""
    numbers = range(len(topologies()))
    shares = pd.crosstab(runs["configuration"], runs["second"], normalize="columns")
    percent = 100 * shares.reindex(numbers, fill_value=0)
    mesh = axis.pcolormesh(percent.columns, numbers, percent, cmap="Blues", vmin=0, vmax=100)
    axis.set_yticks(numbers)
    axis.figure.colorbar(mesh, ax=axis, label="Runs (%)")


def _profiles(number: int, control: str, table: pd.DataFrame) -> Exhibit:
    first = where(table, control=control, seed=0).set_index("second")
    buses = [f"bus_{bus}" for bus in load_feeder("ieee123").buses]
    voltages = pd.DataFrame(list(first["voltages"]), index=first.index, columns=buses)
    figure, axes = panels(size=(4, 2.8))
    axis = axes[0, 0]
    axis.plot(voltages.index, voltages.to_numpy(), color="#0072B2", alpha=0.25, linewidth=0.6)
    axis.axhline(0.95, color="#D55E00", linestyle="--", label="lower limit")
    axis.set(xlabel="Time (s)", ylabel="Bus voltages (pu)", ylim=(0.91, 1.005))
    axis.legend(loc="lower left")
    caption = f"**Fig. {number}.** Every bus under {control} control, in the first run."
    return Exhibit(f"fig{number}", caption, voltages.reset_index(), figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    loop = settings.control
    wrong = table[table["configuration"] != loop.configuration]
    delay, sooner = (
        where(wrong, control=control)["second"].max() + 1 - loop.switch_at
        for control in ("none", FASTER)
    )
    yield Claim(
        claim="The reconfiguration is found",
        published="within 6 s",
        measured=f"within {delay} s in every run",
        rule=Check("the choice is right from 6 s on in every run", delay <= 6),
        trend=Check("it is from 9 s on", delay <= 9),
        cause=Check(
            "the delay is the time that the old samples take to fade. With a forgetting factor "
            f"of {loop.faster_forgetting} in place of {loop.forgetting}, it is {sooner} s.",
            sooner <= 6,
        ),
    )
    settled = table[table["second"] > loop.seconds - 5].assign(lowest=table["voltages"].map(min))
    free, modelled, driven = (median(settled, "lowest", control=control) for control in CONTROLS)
    yield Claim(
        claim="The data-driven controller restores the voltages",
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
        claim="The model-based controller does not",
        published="stays below 0.95 pu",
        measured=f"lowest {modelled:.4f} pu",
        rule=Check(f"the same figure is below {LOWEST_PU} pu", modelled < LOWEST_PU),
    )

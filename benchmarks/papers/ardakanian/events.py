"""Fig. 4 and Section V: seeing a trip or a switching, and locating it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from numpy.random import default_rng

from ....feeders import Households, Measurements, ThreePhaseFeeder, load_feeder
from ....feeders.networks.three_phase import bus_of
from ....feeders.simulation.powerflow import States, solve
from ....feeders.simulation.scenario import exact_readings
from ....methods import EventDetector, EventLocaliser
from ...report.plotting import panels
from ...reproduction.claims import Check, Claim, listed
from ...reproduction.study import Case, Exhibit, grid, median, where
from .data import households, metrics
from .settings import Settings

SMALL, LARGE = "ieee13_3ph", "ieee123_3ph"
SWITCHINGS = {SMALL: (("671", "692"), ("680", "692")), LARGE: (("13", "152"), ("151", "300"))}
# What the paper says of M1 and M2, and the most that counts as reproducing it.
PUBLISHED = {SMALL: ("M1 0.17, M2 0.10", (0.34, 0.2)), LARGE: ("M1, M2 below 0.1", (0.1, 0.1))}
TRIP, SWITCHING, SOFT = "trip", "switching", "switching of softer switches"
PARTS = ("true change", "estimated change", "error")
LEAST_SHOWN = 1e-3
MEANS = ["M1", "M2", "on time", "right buses", "relative"]


def cases(settings: Settings) -> list[Case]:
    seeds = range(settings.event.runs)
    switchings = grid(feeder=SWITCHINGS, kind=[SWITCHING, SOFT], seed=seeds)
    return grid(feeder=[SMALL], kind=[TRIP], seed=seeds) + switchings


def measure(settings: Settings, feeder: str, kind: str, seed: int) -> pd.DataFrame:
    """One row. On the small feeder it has the size of each entry of the `PARTS`."""
    event, before = settings.event, load_feeder(feeder)
    if kind == SOFT:
        switches = (switch._replace(ohm=event.soft_switch_ohm) for switch in before.switches)
        before = replace(before, switches=tuple(switches))
    after = tripped(before, "611") if kind == TRIP else before.toggled(*SWITCHINGS[feeder])
    true, order = -before.admittance(), [before.nodes.index(node) for node in after.nodes]
    true[np.ix_(order, order)] += after.admittance()
    changed = {bus_of(before.nodes[k]) for k in np.flatnonzero(abs(true).max(axis=0) > 1e-3)}

    quiet, loads = event.quiet_samples, households(settings, start_hour=12)
    data = through_event(before, after, loads, quiet, event.samples, seed)
    detector = EventDetector(before.admittance(), before.nodes)
    detector.calibrate(data.rows(slice(quiet // 2)))
    alarms = np.flatnonzero(detector.alarms(data))
    found = EventLocaliser(detector).locate(data.rows(slice(quiet, None)))
    row = {
        "event": "the 611-684 trip" if kind == TRIP else f"the {kind} on {feeder}",
        **metrics(found.change - true),
        "on time": len(alarms) > 0 and alarms[0] == quiet,
        "right buses": set(found.buses) == changed,
        "relative": np.linalg.norm(found.change - true) / np.linalg.norm(true),
    }
    parts = zip(PARTS, (true, found.change, found.change - true), strict=True)
    row |= {name: abs(matrix) if feeder == SMALL else [] for name, matrix in parts}
    return pd.DataFrame([row])


def tripped(feeder: ThreePhaseFeeder, bus: str) -> ThreePhaseFeeder:
    """The feeder after the line to the far-end `bus` has tripped."""
    return replace(
        feeder,
        segments=tuple(part for part in feeder.segments if part.to_bus != bus),
        capacitors=tuple(part for part in feeder.capacitors if part.bus != bus),
    )


def through_event(
    before: ThreePhaseFeeder,
    after: ThreePhaseFeeder,
    loads: Households,
    quiet: int,
    later: int,
    seed: int,
) -> Measurements:
    """Exact readings of `quiet` samples before the event and `later` after. Dead nodes read 0."""
    points, demand = loads.points(before), loads.demand(before, quiet + later, default_rng(seed))
    alive = [k for k, point in enumerate(points) if point.node in after.nodes]
    first = solve(before, points, demand[:quiet])
    second = solve(after, [points[k] for k in alive], demand[quiet:, alive])
    voltage, power = (
        np.pad(values, ((0, later), (0, 0))) for values in (first.voltage_v, first.power_kva)
    )
    columns = [before.nodes.index(node) for node in after.nodes]
    voltage[quiet:, columns], power[quiet:, columns] = second.voltage_v, second.power_kva
    return exact_readings(before, States(before.nodes, voltage, power))


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    yield _switching(where(table, feeder=SMALL, kind=SWITCHING, seed=0))
    means = table[table["kind"] != SOFT].groupby("event", sort=False)[MEANS].mean()
    caption = (
        "**Events.** Means over the runs. After the trip, 611 has no voltage, so its own entry "
        "of Y cannot be seen."
    )
    yield Exhibit("events", caption, means.reset_index())


def _switching(run: pd.DataFrame) -> Exhibit:
    """Only the buses that have an entry worth showing, so that their names can be read."""
    matrices = {name: np.array(run[name].item()) for name in PARTS}
    nodes = np.array(load_feeder(SMALL).nodes)
    largest = np.max([matrix.max(axis=0) for matrix in matrices.values()], axis=0)
    buses = {bus_of(node) for node in nodes[largest > LEAST_SHOWN]}
    kept = np.array([bus_of(node) in buses for node in nodes])
    figure, axes = panels(1, 3, (3.3, 3.3), sharey=True)
    for axis, (name, matrix) in zip(axes[0], matrices.items(), strict=True):
        shown = matrix[np.ix_(kept, kept)].clip(LEAST_SHOWN)
        axis.imshow(shown, cmap="Blues", norm=LogNorm(LEAST_SHOWN, 1e7))
        axis.set_xticks(range(kept.sum()), nodes[kept], rotation=90)
        axis.set_yticks(range(kept.sum()), nodes[kept])
        rounded = float(f"{matrix.max():.2g}")
        axis.set_title(f"{name}: up to {rounded:,.10g} S")
        axis.spines[:].set_visible(True)
        axis.grid(False)
    figure.colorbar(axes[0, 0].images[0], ax=axes[0], label="Size of the entry of Y (S)")
    pairs = {"row": np.repeat(nodes, len(nodes)), "column": np.tile(nodes, len(nodes))}
    data = pd.DataFrame(pairs | {name: matrix.ravel() for name, matrix in matrices.items()})
    caption = (
        "**Fig. 4.** 671-692 opens and 680-692 closes, in the first run. At all other buses, every "
        f"entry is below {LEAST_SHOWN:g} S."
    )
    return Exhibit("fig4", caption, data[data[list(PARTS)].max(axis=1) > LEAST_SHOWN], figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    for name, (published, limits) in PUBLISHED.items():
        runs = where(table, feeder=name, kind=SWITCHING)
        m1, m2, relative = (runs[column].median() for column in ("M1", "M2", "relative"))
        softened = median(table, "M1", feeder=name, kind=SOFT)
        yield Claim(
            claim=f"{settings.event.samples} samples locate the switching on {name}",
            published=published,
            measured=f"M1 {m1:.3g}, M2 {m2:.3g}",
            rule=Check(
                f"the median M1 and M2 are at most {listed(limits)}",
                m1 <= limits[0] and m2 <= limits[1],
            ),
            trend=Check(
                "they are at most five times that, and every run names exactly the right buses",
                m1 <= 5 * limits[0] and m2 <= 5 * limits[1] and runs["right buses"].all(),
            ),
            cause=Check(
                "rounding. The voltage across a closed switch of a megasiemens or more is lost in "
                f"the last digits, so a relative error of {relative:.1g} is still large in "
                f"siemens. With switches of {settings.event.soft_switch_ohm:g} ohm, M1 is "
                f"{softened:.1g}.",
                softened < 0.1,
            ),
        )
    for event, runs in table[table["kind"] != SOFT].groupby("event", sort=False):
        on_time = runs["on time"]
        yield Claim(
            claim=f"The detector sees {event} in its own time slot",
            published="at once",
            measured=f"in {on_time.sum()} of {len(runs)} runs",
            rule=Check("the first alarm is at the event's own sample in every run", on_time.all()),
        )

"""Fig. 4 and Section VI-C3: seeing a trip or a switching, and locating it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

from ....feeders import ThreePhaseFeeder, load_feeder
from ....feeders.networks.three_phase import bus_of
from ....methods import EventDetector, EventLocaliser
from ...report.plotting import panels
from ...reproduction.checks import Check, listed
from ...reproduction.claims import Claim, Finding
from ...reproduction.study import Case, Exhibit, grid, median, where
from .circuits import LARGE, SMALL, circuit_of, grounded, switched, tripped
from .data import demand, metrics, solved, through_event
from .settings import Settings

# What the paper says of M1 and M2, and the most that counts as reproducing it.
PUBLISHED = {
    SMALL: ("M1 0.17, M2 0.10, from 23 samples", (0.34, 0.2)),
    LARGE: ("M1, M2 below 0.1", (0.1, 0.1)),
}
TRIP, SWITCHING = "trip", "switching"
HARD, SOFT = "switching of ideal switches", "switching of softer switches"
PARTS = ("true change", "estimated change", "error")
LEAST_SHOWN = 1e-3
MEDIANS = ["M1", "M2", "relative"]
OF_THE_SCRIPTS = (
    " The event is that of the authors' scripts. The text's, with ideal switches, is among the "
    "extensions."
)
OF_CHANGES = "it is of a change from a known model, and a method's fit is given none"


def cases(settings: Settings) -> list[Case]:
    seeds = range(settings.event.runs)
    small = grid(feeder=[SMALL], kind=[TRIP, SWITCHING, HARD, SOFT], seed=seeds)
    return small + grid(feeder=[LARGE], kind=[SWITCHING, SOFT], seed=seeds)


def _feeders(settings: Settings, name: str, kind: str) -> tuple[ThreePhaseFeeder, ThreePhaseFeeder]:
    """Return the feeder before the event and after it."""
    ideal = name == SMALL and kind in (HARD, SOFT)
    before = load_feeder("ieee13_3ph") if ideal else grounded(circuit_of(name).feeder)
    if kind == SOFT:
        ohm = settings.event.soft_switch_ohm
        before = replace(before, switches=tuple(s._replace(ohm=ohm) for s in before.switches))
    if ideal:
        return before, before.toggled(("671", "692"), ("680", "692"))
    return before, tripped(before, "611") if kind == TRIP else switched(before)


def measure(settings: Settings, feeder: str, kind: str, seed: int) -> pd.DataFrame:
    """Detect and locate one event. The small feeder's row also has the `PARTS`' magnitudes."""
    before, after = _feeders(settings, feeder, kind)
    true, order = -before.admittance(), [before.nodes.index(node) for node in after.nodes]
    true[np.ix_(order, order)] += after.admittance()
    changed = {bus_of(before.nodes[k]) for k in np.flatnonzero(abs(true).max(axis=0) > 1e-3)}

    quiet, points = settings.event.quiet_samples, circuit_of(feeder).points
    kva = demand(settings, feeder, quiet + settings.event.samples, seed)
    states = solved(before, points, kva[:quiet]), solved(after, points, kva[quiet:])
    data, detector = (
        through_event(*states, before),
        EventDetector(before.admittance(), before.nodes),
    )
    detector.calibrate(data.rows(slice(quiet // 2)))
    alarms = np.flatnonzero(detector.alarms(data))
    later = data.rows(slice(quiet, None))
    tried = (EventLocaliser(detector, one).locate(later) for one in (None, *settings.penalties))
    found = min(tried, key=lambda event: np.linalg.norm(event.change - true))  # as for Table II
    row = {
        **metrics(found.change - true),
        "on time": len(alarms) > 0 and alarms[0] == quiet,
        "right buses": set(found.buses) == changed,
        "relative": np.linalg.norm(found.change - true) / np.linalg.norm(true),
    }
    parts = zip(PARTS, (true, found.change, found.change - true), strict=True)
    row |= {name: abs(matrix) if feeder == SMALL else [] for name, matrix in parts}
    return pd.DataFrame([row])


def _of_the_paper(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["kind"].isin([TRIP, SWITCHING])]


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    yield _switching(where(table, feeder=SMALL, kind=SWITCHING, seed=0))
    runs = _of_the_paper(table).groupby(["feeder", "kind"], sort=False)
    shown = runs[MEDIANS].median().join(runs[["on time", "right buses"]].mean())
    caption = (
        "**Events.** Median errors of the change, and shares of the runs. After the trip, 611 has "
        "no voltage, so its own entry of Y cannot be seen."
    )
    yield Exhibit("events", caption, shown.reset_index(), closed=OF_CHANGES)


def _switching(run: pd.DataFrame) -> Exhibit:
    """Draw Fig. 4, with only the buses that have a large entry so that their names are legible."""
    matrices = {name: np.array(run[name].item()) for name in PARTS}
    nodes = np.array(circuit_of(SMALL).feeder.nodes)
    largest = np.max([matrix.max(axis=0) for matrix in matrices.values()], axis=0)
    buses = {bus_of(node) for node in nodes[largest > LEAST_SHOWN]}
    kept = np.array([bus_of(node) in buses for node in nodes])
    figure, axes = panels(1, 3, (3.3, 3.3), sharey=True)
    for axis, (name, matrix) in zip(axes[0], matrices.items(), strict=True):
        shown = matrix[np.ix_(kept, kept)].clip(LEAST_SHOWN)
        axis.imshow(shown, cmap="Blues", norm=LogNorm(LEAST_SHOWN, largest.max()))
        axis.set_xticks(range(kept.sum()), nodes[kept], rotation=90)
        axis.set_yticks(range(kept.sum()), nodes[kept])
        axis.set_title(f"{name}: up to {matrix.max():.2g} S")
        axis.spines[:].set_visible(True)
        axis.grid(False)
    figure.colorbar(axes[0, 0].images[0], ax=axes[0], label="Size of the entry of Y (S)")
    pairs = {"row": np.repeat(nodes, len(nodes)), "column": np.tile(nodes, len(nodes))}
    data = pd.DataFrame(pairs | {name: matrix.ravel() for name, matrix in matrices.items()})
    caption = (
        "**Fig. 4.** 671-675 opens and 680-675 closes, in the first run. At all other buses, every "
        f"entry is below {LEAST_SHOWN:g} S."
    )
    shown = data[data[list(PARTS)].max(axis=1) > LEAST_SHOWN]
    return Exhibit("fig4", caption, shown, figure, OF_CHANGES)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    for (name, kind), runs in _of_the_paper(table).groupby(["feeder", "kind"], sort=False):
        on_time = runs["on time"]
        yield Claim(
            claim="An event is detected in its own time slot",
            case=f"the {kind} on {name}",
            source="Section VI-C3",
            published="at once",
            measured=f"in {on_time.sum()} of {len(runs)} runs",
            rule=Check("the first alarm is at the event's own sample in every run", on_time.all()),
        )
    for name, (published, limits) in PUBLISHED.items():
        runs = where(table, feeder=name, kind=SWITCHING)
        m1, m2 = runs["M1"].median(), runs["M2"].median()
        softened = median(table, "M1", feeder=name, kind=SOFT)
        far_less = Check("they are below half the published ones", m1 < 0.085 and m2 < 0.05)
        yield Claim(
            claim="A few samples give the change that a switching makes",
            case=name,
            source="Section VI-C3; Fig. 4" if name == SMALL else "Section VI-C3, last paragraph",
            published=published,
            measured=f"M1 {m1:.3g}, M2 {m2:.3g}, from {settings.event.samples} samples",
            rule=Check(
                f"the median M1 and M2 are at most {listed(limits)}",
                m1 <= limits[0] and m2 <= limits[1],
            ),
            better=far_less if name == SMALL else None,  # the other is only a bound
            trend=Check(
                "they are at most five times that, and every run names exactly the right buses",
                m1 <= 5 * limits[0] and m2 <= 5 * limits[1] and runs["right buses"].all(),
            ),
            cause=Check(
                "the size of the switches. The change is of a megasiemens, and the voltage across "
                f"it is in the last digits, so a relative error of {runs['relative'].median():.1g} "
                f"is still large in siemens. With switches of {settings.event.soft_switch_ohm:g} "
                f"ohm, M1 is {softened:.1g}.",
                softened < 0.1,
            ),
            remark="gridid first narrows the search to the buses that show an error, which the "
            f"paper does not, and finds just the right ones in {runs['right buses'].sum()} of "
            f"{len(runs)} runs.{OF_THE_SCRIPTS * (name == SMALL)}",
        )


def findings(settings: Settings, table: pd.DataFrame) -> Iterator[Finding]:
    hard, soft = (median(table, "M1", feeder=SMALL, kind=kind) for kind in (HARD, SOFT))
    yield Finding(
        "Ideal switches",
        "The authors' scripts switch two ordinary lines on 13 buses. With the test feeder's "
        f"switches of 1e7 S, as in the paper's text, we find an M1 of {hard:.3g} S, as the voltage "
        "across them is in the last digits. That is a relative error of "
        f"{median(table, 'relative', kind=HARD):.1g}. With switches of "
        f"{settings.event.soft_switch_ohm:g} ohm, M1 is {soft:.1g} S.",
    )

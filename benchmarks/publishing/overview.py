"""The README's table and picture: ideal meters beside real ones, fully and partly metered."""

import re
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ...feeders.formats.writing import write_atomically
from ..report.building import rankings_of
from ..report.figures.plot import PERCENT
from ..report.plotting import COLOURS, house_style, panels, rendered
from ..report.summary import labelled, percent
from ..sweep.store import read_results

METERS = {"ideal": "standard", "real": "field"}
METERING = ("fully metered", "partly metered")
GIVEN = {
    "magnitude-blind": "magnitudes",
    "phasor-blind": "phasors",
    "magnitude-known": "magnitudes, topology",
    "magnitude-candidates": "magnitudes, candidate topologies",
}
TABLE = re.compile(r"(?m)^\| the method is given \|.*\n(?:\|.*\n)+")


def publish_overview(results: Path, readme: Path) -> None:
    errors = errors_in(results)
    write_atomically(results / "overview.png", rendered(_picture(errors), "png"))
    write_atomically(readme, TABLE.sub(lambda _: table(errors), readme.read_text("utf-8")))


def errors_in(results: Path) -> Any:
    """The error that ranks: a row per track and method, a column per metering and meters."""
    tables = [
        ranking.table.assign(meters=meters, metering=group.metering, track=group.track)
        for meters, rows in _comparable(results).items()
        for ranking in rankings_of(labelled(rows))
        for group in [ranking.group]
    ]
    errors = pd.concat(tables).pivot(
        index=["track", "method"], columns=["metering", "meters"], values="error"
    )
    errors = errors[[(metering, meters) for metering in METERING for meters in METERS]]
    return errors.sort_values((METERING[0], "ideal")).loc[list(GIVEN)]


def _comparable(results: Path) -> dict[str, Any]:
    """The longest readings on the feeders and meter shares that both experiments have.

    Over all their scenarios, real meters would seem better than ideal ones: `field` has neither
    the short readings nor the sparse metering of `standard`.
    """
    found = {meters: read_results(results / name) for meters, name in METERS.items()}
    ideal, real = found.values()
    return {
        meters: rows[
            rows["feeder"].isin(ideal["feeder"])
            & rows["observability"].isin(real["observability"])
            & (rows["samples"] == rows["samples"].max())
        ]
        for meters, rows in found.items()
    }


def table(errors: Any) -> str:
    """Our entry, and each rival that is the best of the rivals in some column."""
    headings = [f"{metering}, {meters}" for metering, meters in errors.columns]
    rows = [["the method is given", "method", *headings], ["---"] * (2 + len(headings))]
    for track, given in GIVEN.items():
        own = errors.loc[track]
        ours = own.index.str.startswith("joint_ml")
        shown = own[ours | own.index.isin(own[~ours].idxmin())]
        for k, (method, row) in enumerate(shown.iterrows()):
            figures = [
                f"**{percent(v)}**" if v == own[c].min() else percent(v) for c, v in row.items()
            ]
            rows.append(["" if k else given, f"`{method}`", *figures])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


@house_style()
def _picture(errors: Any) -> Figure:
    """The tracks in which the topology has to be found."""
    tracks = [track for track in GIVEN if track.endswith("blind")]
    names, heights = [], {}
    for track in tracks:
        names.append(f"from {GIVEN[track]}")
        for method in errors.loc[track].index:
            heights[track, method] = len(names)
            names.append(f"{method} (ours)" if method.startswith("joint_ml") else method)
    figure, axes = panels(1, 2, (4.3, 3.3), sharey=True)
    titles = ("Fully metered: error of the lines' x", "Partly metered: error of Z among the meters")
    for axis, metering, title in zip(axes[0], METERING, titles, strict=True):
        own, at = 100 * errors.loc[list(heights), metering], list(heights.values())
        axis.hlines(at, own["ideal"], own["real"], color="#bbbbbb", linewidth=2)
        axis.plot(own["ideal"], at, "o", color=COLOURS[0], mfc="white", ms=7, label="ideal meters")
        axis.plot(own["real"], at, "o", color=COLOURS[1], ms=5, label="real meters")
        axis.set(title=title, xscale="log", xlim=(0.07, 140), ylim=(len(names) - 0.4, -0.6))
        axis.xaxis.set(major_formatter=PERCENT, minor_locator=NullLocator())
        axis.grid(axis="y", visible=False)
        axis.tick_params(left=False)
    axes[0, 0].set_yticks(range(len(names)), names)
    for k, label in enumerate(axes[0, 0].get_yticklabels()):
        label.set_fontweight("normal" if k in heights.values() else "bold")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure

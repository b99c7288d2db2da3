"""What a finished sweep shows: a table on the terminal, and one plot."""

import math
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from rich import box
from rich.markup import escape
from rich.table import Table

from ..scoring.gate import SHARES
from .entrants import OUTSIDE, labelled, marked, outside_in
from .plotting import house_style, literal, looks, panels
from .ranking import CAP, FLOOR, grouped, ranked_error, taken, true_voltage_error, voltage_errors

SHOWN = {"tve_x": "TVE x", "tve_z": "TVE Z", "voltage_error": "voltage"}
FALSE_LINES = "TVE x does not see false lines, and the Jaccard index does."
DAGGER = f"{OUTSIDE.strip()} marks a method that is outside its paper's assumptions."
EXACT = 1e-6  # plots draw smaller errors here: below it there is only rounding


def percent(fraction: float) -> str:
    """An error as people read it."""
    if not math.isfinite(fraction):
        return "-"
    value = 100 * fraction
    if value < 0.001:
        return "<0.001%"
    return f"{value:.2g}%" if value < 10 else f"{value:.0f}%" if value < 1e4 else ">9999%"


def summary_table(rows: pd.DataFrame) -> Table:
    """One line per method, by track and metering: medians over the scenarios in which it ran."""
    rows = labelled(taken(rows.assign(voltage_error=voltage_errors(rows))))
    scenarios = rows["scenario"].nunique()
    title = f"Medians over {scenarios} scenarios" if scenarios > 1 else None
    table = Table(title=title, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.caption = "The bold score ranks. cap: cells in which it is 100% or more. s: seconds."
    table.add_column("track / method", no_wrap=True)
    shares, shown = {"jaccard": "Jaccard"}, list(SHOWN)
    if rows["track"].str.startswith("homes").all():
        shares, shown = {"phase_accuracy": "phases", "split_jaccard": "splits"}, list(SHOWN)[1:]
    else:
        table.caption += f" {FALSE_LINES}"
    if (rows["outside"] != "").any():
        table.caption += f" {DAGGER}"
    for heading in ("ok", *shares.values(), *(SHOWN[name] for name in shown), "cap", "s"):
        table.add_column(heading, justify="right")
    for partly_metered, groups in groupby(grouped(rows), lambda g: g[0].partly_metered):
        table.add_section()
        table.add_row("[italic]partly metered" if partly_metered else "[italic]fully metered")
        for group, of_group in groups:
            table.add_row(f"[bold]{group.track}")
            ranked = of_group.assign(error=ranked_error(of_group, group.score)).groupby("label")
            for label, cells in sorted(ranked, key=lambda pair: pair[1]["error"].median()):
                found = [_median(cells, name) for name in shares]
                seconds = _median(cells, "fit_seconds")
                errors = {name: percent(_median(cells, name)) for name in shown}
                errors[group.score] = f"[bold]{errors[group.score]}"
                table.add_row(
                    f"  {escape(marked(label, outside_in(cells)))}",
                    f"{(cells['status'] == 'ok').sum()}/{len(cells)}",
                    *("-" if math.isnan(share) else f"{share:.2f}" for share in found),
                    *errors.values(),
                    f"{(cells['error'] >= CAP).mean():.0%}",
                    "-" if math.isnan(seconds) else f"{seconds:.2f}",
                )
            if not math.isnan(own := true_voltage_error(of_group)):
                table.add_row(
                    "  [dim]the true network", *[""] * (len(shares) + len(shown)), percent(own)
                )
    return table


def _median(cells: Any, name: str) -> float:
    values = cells[name].dropna()
    return float(values.median()) if len(values) else math.nan


@house_style()
def summary_plot(rows: pd.DataFrame) -> Figure:
    """Every cell as a point: a row per method, a panel per score, a colour per feeder."""
    cells = labelled(rows.assign(voltage_error=voltage_errors(rows))).sort_values(
        ["track", "label"]
    )
    names = {k: marked(k, outside_in(own)) for k, own in cells.groupby("label", sort=False)}
    if len(true := cells[cells["true_voltage_error"] > FLOOR].drop_duplicates("scenario")):
        true = true[["feeder"]].assign(label="", voltage_error=true["true_voltage_error"])
        cells, names[""] = pd.concat([cells, true]), "the true network"
    order = {label: k for k, label in enumerate(names)}
    styles = looks(rows["feeder"])
    figure, axes = panels(1, 4, (2.9, 1.4 + 0.32 * len(order)), sharey=True)
    titles = {
        "jaccard": "Jaccard index",
        "tve_x": "TVE of x (%)",
        "tve_z": "TVE of Z (%)",
        "voltage_error": "Voltage error (%)",
    }
    if rows["track"].str.startswith("homes").all():
        of_homes = {"phase_accuracy": "Share of right phases", "split_jaccard": "Split Jaccard"}
        titles = of_homes | dict(list(titles.items())[2:])
    for axis, (name, title) in zip(axes[0], titles.items(), strict=True):
        offsets = np.linspace(-0.3, 0.3, len(styles) + 2)[1:-1]
        for offset, (feeder, style) in zip(offsets, styles.items(), strict=True):
            own = cells[cells["feeder"] == feeder]
            values = own[name] if name in SHARES else 100 * own[name].clip(EXACT, 100)
            heights = own["label"].map(order) + offset
            axis.plot(values, heights, linestyle="", alpha=0.75, label=literal(feeder), **style)
        limits = (-0.05, 1.05) if name in SHARES else (50 * EXACT, 2e4)
        axis.set(xlim=limits, xlabel=title, xscale="linear" if name in SHARES else "log")
    axes[0, 0].set_yticks(list(order.values()), [literal(name) for name in names.values()])
    axes[0, 0].set_ylim(len(order) - 0.5, -0.5)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    if (cells["outside"].dropna() != "").any():
        figure.supxlabel(DAGGER, fontsize=8)
    return figure

"""The summary table that a finished sweep prints on the terminal."""

import math
from itertools import groupby
from typing import Any

import pandas as pd
from rich import box
from rich.markup import escape
from rich.table import Table

from ..scoring.marks import CAP
from .entrants import OUTSIDE, SEQUENCE, labelled, marked, outside_in
from .ranking import (
    grouped,
    lacks_impedances,
    ranked_error,
    taken,
    true_voltage_error,
    voltage_errors,
)

SHOWN = {"tve_x": "TVE x", "tve_z": "TVE Z", "voltage_error": "voltage"}
FALSE_LINES = "TVE x does not see false lines, and the Jaccard index does."
ADAPTED = (
    f"{SEQUENCE.strip()} marks a method for balanced feeders, run on the positive sequence by "
    "gridid's adapter. That hides how the phases are coupled, and alone causes a TVE Z of 5 to "
    "30%, even if the lines are right."
)
DAGGER = f"{OUTSIDE.strip()} marks a method that is outside its paper's assumptions."


def explained_marks(labels: Any) -> str:
    """Return the sentences that explain the marks in a figure of the methods with these labels."""
    is_adapted = labels.str.contains(SEQUENCE, regex=False).any()
    return f"{DAGGER} {ADAPTED}" if is_adapted else DAGGER


def percent(fraction: float) -> str:
    """Format a fraction as a rounded percentage, or as "-" if it is not finite."""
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
    table.caption = (
        "The medians are of the cells that are ok. The bold score ranks. cap: cells in which it is "
        "100% or more. s: seconds."
    )
    table.add_column("track / method", overflow="fold")
    shares, shown = {"jaccard": "Jaccard"}, list(SHOWN)
    if rows["track"].str.startswith("homes").all():
        shares, shown = {"phase_accuracy": "phases", "split_jaccard": "splits"}, list(SHOWN)[1:]
        shares |= {"pair_jaccard": "pairs"} if rows["pair_jaccard"].notna().any() else {}
    elif (rows["phases"] != "").all():
        shares, shown = {"split_jaccard": "splits"}, list(SHOWN)[1:]
    else:
        table.caption += f" {FALSE_LINES}"
    if rows["label"].str.contains(SEQUENCE, regex=False).any():
        table.caption += f" {ADAPTED}"
    if (rows["outside"] != "").any():
        table.caption += f" {DAGGER}"
    for heading in ("ok", *shares.values(), *(SHOWN[name] for name in shown), "cap", "s"):
        table.add_column(heading, justify="right", no_wrap=True)
    for (metering, origin), groups in groupby(
        grouped(rows), lambda g: (g[0].metering, g[0].origin)
    ):
        table.add_section()
        table.add_row(f"[italic]{', '.join(filter(None, [metering, origin]))}")
        for group, of_group in groups:
            table.add_row(f"[bold]{group.track}")
            ranked = of_group.assign(error=ranked_error(of_group, group.score)).groupby("label")
            for label, cells in sorted(ranked, key=lambda pair: pair[1]["error"].median()):
                found = [_median(cells, name) for name in shares]
                seconds, capped = _median(cells, "fit_seconds"), (cells["error"] >= CAP).mean()
                errors = {name: percent(_median(cells, name)) for name in shown}
                errors[group.score] = f"[bold]{errors[group.score]}"
                table.add_row(
                    f"  {escape(marked(label, outside_in(cells)))}",
                    f"{(cells['status'] == 'ok').sum()}/{len(cells)}",
                    *("-" if math.isnan(share) else f"{share:.2f}" for share in found),
                    *errors.values(),
                    "-" if lacks_impedances(cells).all() else f"{capped:.0%}",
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

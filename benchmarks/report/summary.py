"""The summary table that a finished sweep prints on the terminal."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import pandas as pd
from rich import box
from rich.markup import escape
from rich.table import Table

from ...feeders.meters.tasks import task_of
from ..scoring.marks import CAP
from ..scoring.metrics import METRICS, Metric
from .entrants import OUTSIDE, SEQUENCE, labelled, marked, outside_in
from .ranking import attempted, grouped, ranked_error, true_voltage_error, voltage_errors

ADAPTED = (
    f"{SEQUENCE.strip()} marks a method for balanced feeders, run on the positive sequence by "
    "gridid's adapter. That hides how the phases are coupled, and alone causes a TVE Z of 5 to "
    "30%, even if the lines are right."
)
DAGGER = f"{OUTSIDE.strip()} marks a method that is outside its paper's assumptions."


def explained_marks(table: Any) -> str:
    """Return the sentences that explain the marks in a figure of the methods in this `table`."""
    return f"{DAGGER} {ADAPTED}" if table["adapted"].any() else DAGGER


def ranking_rule(tracks: Iterable[str]) -> str:
    """Return the sentences that say which scores rank these `tracks`."""
    by_scores = defaultdict(list)
    for task in map(task_of, sorted(set(tracks))):
        by_scores[task.ranked_by, task.ranked_at_meters].append(task.track)
    sentences = []
    for names, alike in by_scores.items():
        usual, at_meters = (f"{METRICS[n].error_label} ({METRICS[n].phrase})" for n in names)
        subject = f"For {', '.join(alike)}, the score" if len(by_scores) > 1 else "The score"
        otherwise = f" or, on three phases or with unmetered buses and no topology, {at_meters}"
        sentences.append(f"{subject} is {usual}{otherwise * (usual != at_meters)}.")
    return " ".join(sentences)


def shown_metrics(rows: Any) -> list[Metric]:
    """Return the metrics that sum up a sweep: first the shares, and last the voltage error."""
    tasks = [task_of(track) for track in sorted(set(rows["track"]))]
    tasks.sort(key=lambda task: task.is_for_homes)
    findings = [name for name in tasks[0].findings if all(name in t.findings for t in tasks)]
    findings = [name for name in findings if rows[name].notna().any()]
    ranking = [task.ranked_by for task in tasks] if (rows["phases"] == "").any() else []
    ranking += [*(task.ranked_at_meters for task in tasks), *rows["ranked_by"].unique()]
    names = [*findings, METRICS[ranking[0]].beside, *ranking, "voltage_error"]
    return sorted((METRICS[name] for name in dict.fromkeys(names)), key=lambda m: not m.is_share)


def formatted(metric: Metric, value: float) -> str:
    if metric.is_share:
        return "-" if math.isnan(value) else f"{value:.2f}"
    return percent(value)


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
    rows = labelled(attempted(rows.assign(voltage_error=voltage_errors(rows))))
    scenarios = rows["scenario"].nunique()
    title = f"Medians over {scenarios} scenarios" if scenarios > 1 else None
    table = Table(title=title, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.caption = (
        "The medians are of the cells that are ok. The bold score ranks. cap: cells in which it is "
        "100% or more. s: seconds."
    )
    table.add_column("track / method", overflow="fold")
    shown = shown_metrics(rows)
    table.caption += "".join(
        f" {metric.caveat}" for metric in shown if metric.caveat and not metric.is_share
    )
    if rows["adapted"].any():
        table.caption += f" {ADAPTED}"
    if (rows["outside"] != "").any():
        table.caption += f" {DAGGER}"
    for heading in ("ok", *(metric.brief or metric.label for metric in shown), "cap", "s"):
        table.add_column(heading, justify="right", no_wrap=True)
    for (metering, origin), groups in groupby(
        grouped(rows), lambda g: (g[0].metering, g[0].origin)
    ):
        table.add_section()
        table.add_row(f"[italic]{', '.join(filter(None, [metering, origin]))}")
        for group, of_group in groups:
            table.add_row(f"[bold]{group.track}")
            ranked = of_group.assign(error=ranked_error(of_group, group.score)).groupby("label")
            for label in ranked["error"].median().sort_values(kind="stable").index:
                cells = ranked.get_group(label)
                seconds, capped = _median(cells, "fit_seconds"), (cells["error"] >= CAP).mean()
                scores = {m.name: formatted(m, _median(cells, m.name)) for m in shown}
                scores[group.score] = f"[bold]{scores[group.score]}"
                table.add_row(
                    f"  {escape(marked(label, outside_in(cells)))}",
                    f"{(cells['status'] == 'ok').sum()}/{len(cells)}",
                    *scores.values(),
                    f"{capped:.0%}" if cells["has_rank"].any() else "-",
                    "-" if math.isnan(seconds) else f"{seconds:.2f}",
                )
            if not math.isnan(error := true_voltage_error(of_group)):
                table.add_row("  [dim]the true network", *[""] * len(shown), percent(error))
    return table


def _median(cells: Any, name: str) -> float:
    values = cells[name].dropna()
    return float(values.median()) if len(values) else math.nan

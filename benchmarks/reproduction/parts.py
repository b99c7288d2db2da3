"""What one study adds to its paper: figures and tables with their files, claims, and findings."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ...feeders.formats.writing import csv_text, write_atomically
from ..report.column import column_pdf
from ..report.markdown import markdown_table
from ..report.plotting import as_png, house_style
from .measuring import Measurement, table_of
from .paper import Paper, study_in
from .ranges import Judged, range_rows, verdict_over
from .study import Exhibit

CLASH_SUFFIX = " (added)"  # after an added method's name, if the study has a row of that name


@dataclass
class Part:
    """A study's part of a page. `exhibits` and `extensions` are Markdown, and the rest table rows.

    `appearances` record whether each added method appears in each exhibit, and if not, why.
    """

    exhibits: list[str] = field(default_factory=list)
    extensions: list[str] = field(default_factory=list)
    claims: list[dict[str, str]] = field(default_factory=list)
    ranges: list[dict[str, str]] = field(default_factory=list)
    findings: list[dict[str, str]] = field(default_factory=list)
    appearances: list[dict[str, Any]] = field(default_factory=list)


def write_part(
    paper: Paper,
    module: str,
    measured: Sequence[Measurement],
    added_methods: Sequence[str],
    folder: Path,
) -> Part:
    """Draw and judge one study. Added methods appear in its exhibits, but not in its claims."""
    study, part = study_in(module), Part()
    own = [one for one in measured if one.added is None]
    table = table_of([one for one in own if one.values.items() <= paper.chosen.items()])
    for judged in _judged(paper, module, own):
        part.claims.append(verdict_over(judged))
        part.ranges += range_rows(judged)
    if hasattr(study, "findings"):
        part.findings = [finding._asdict() for finding in study.findings(paper.settings, table)]

    table, labels, reasons = _with_added_methods(table, measured, added_methods)
    for name, sections in {"draw": part.exhibits, "draw_extensions": part.extensions}.items():
        with house_style():
            for exhibit in getattr(study, name, lambda *_: ())(paper.settings, table):
                sections.append(_write_exhibit(exhibit, folder, paper.quick))
                part.appearances += [
                    _appearance(own, labels[own], exhibit, reasons[own]) for own in added_methods
                ]
    return part


def _judged(paper: Paper, module: str, own: Sequence[Measurement]) -> list[list[Judged]]:
    """Judge each claim of the study at every combination of the unstated settings it depends on."""
    study, by_name = study_in(module), defaultdict(list)
    keys = (*getattr(study, "MEASURED_OVER", ()), *getattr(study, "JUDGED_OVER", ()))
    for values in paper.combinations(keys) if hasattr(study, "judge") else ():
        table = table_of([one for one in own if one.values.items() <= values.items()])
        for claim in study.judge(paper.settings_with(values), table):
            by_name[claim.name].append(Judged(values, claim))
    return list(by_name.values())


def _with_added_methods(
    table: pd.DataFrame, measured: Sequence[Measurement], added_methods: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, str], dict[str, Counter[str]]]:
    """Return the table with the added methods' rows, their labels, and why any are missing."""
    tables, labels, reasons = [table.assign(added=False)], {}, defaultdict(Counter)
    for name in added_methods:
        labels[name] = name + CLASH_SUFFIX * (name in {*table, *table.get("method", ())})
        for one in (one for one in measured if one.added and one.added.name == name):
            reasons[name] += one.reasons()
            if len(rows := one.table()):
                tables.append(rows.assign(method=labels[name], added=True))
    return pd.concat(tables, ignore_index=True), labels, reasons


def _appearance(added: str, label: str, exhibit: Exhibit, reasons: Counter[str]) -> dict[str, Any]:
    joined = label in {*exhibit.data, *exhibit.data.get("method", ())} and not exhibit.closed
    why = exhibit.closed or "; ".join(reason for reason, _ in reasons.most_common(3))
    return {"method": added, "exhibit": exhibit.title, "joined": joined, "why": why}


def _write_exhibit(exhibit: Exhibit, folder: Path, quick: bool) -> str:
    """Write the exhibit's CSV and any figure files, and return its Markdown."""
    name, caption, data, figure, _ = exhibit
    data = data.drop(columns="added", errors="ignore")
    write_atomically(folder / f"{name}.csv", csv_text(data, "%.6g"))
    if figure is None:
        return f"{caption} ([data]({name}.csv))\n\n{markdown_table(data)}"
    if quick:
        figure.supxlabel("reduced run", color="#888888", fontsize=8)
    write_atomically(folder / f"{name}.png", as_png(figure))
    write_atomically(folder / f"{name}.pdf", column_pdf(figure))
    return f"![{name}]({name}.png)\n\n{caption} ([PDF]({name}.pdf), [data]({name}.csv))"

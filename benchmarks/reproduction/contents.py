"""What one study adds to its paper: figures and tables with their files, claims, and findings."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ..report.plotting import house_style
from .exhibits import write_exhibit
from .measuring import Measurement, table_of
from .paper import Paper, study_in
from .ranges import Trial, range_rows, verdict_over
from .study import Exhibit
from .summary import Appearance

CLASH_SUFFIX = " (added)"  # after an added method's name, if the study has a row of that name


@dataclass
class PageContents:
    """`exhibits` and `extensions` are Markdown, and the rest table rows."""

    exhibits: list[str] = field(default_factory=list)
    extensions: list[str] = field(default_factory=list)
    claims: list[dict[str, str]] = field(default_factory=list)
    ranges: list[dict[str, str]] = field(default_factory=list)
    findings: list[dict[str, str]] = field(default_factory=list)
    appearances: list[Appearance] = field(default_factory=list)


def write_contents(
    paper: Paper,
    module: str,
    measured: Sequence[Measurement],
    added_methods: Sequence[str],
    folder: Path,
) -> PageContents:
    """Draw and judge one study. Added methods appear in its exhibits, but not in its claims."""
    study, contents = study_in(module), PageContents()
    plain = [one for one in measured if one.added is None]
    table = table_of([one for one in plain if one.values.items() <= paper.chosen.items()])
    for trials in _trials(paper, module, plain):
        contents.claims.append(verdict_over(trials))
        contents.ranges += range_rows(trials)
    if hasattr(study, "findings"):
        contents.findings = [finding._asdict() for finding in study.findings(paper.settings, table)]

    table, labels, reasons = _with_added_methods(table, measured, added_methods)
    for name, sections in {
        "draw": contents.exhibits,
        "draw_extensions": contents.extensions,
    }.items():
        with house_style():
            for exhibit in getattr(study, name, lambda *_: ())(paper.settings, table):
                sections.append(write_exhibit(exhibit, folder, paper.quick))
                contents.appearances += [
                    _appearance(added, labels[added], exhibit, reasons[added])
                    for added in added_methods
                ]
    return contents


def _trials(paper: Paper, module: str, plain: Sequence[Measurement]) -> list[list[Trial]]:
    """Judge each claim of the study at every combination of the unstated settings it depends on."""
    study, by_name = study_in(module), defaultdict(list)
    keys = (*getattr(study, "MEASURED_OVER", ()), *getattr(study, "JUDGED_OVER", ()))
    for values in paper.combinations(keys) if hasattr(study, "judge") else ():
        table = table_of([one for one in plain if one.values.items() <= values.items()])
        for claim in study.judge(paper.settings_with(values), table):
            by_name[claim.name].append(Trial(values, claim))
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


def _appearance(added: str, label: str, exhibit: Exhibit, reasons: Counter[str]) -> Appearance:
    joined = label in {*exhibit.data, *exhibit.data.get("method", ())} and not exhibit.closed
    why = exhibit.closed or "; ".join(reason for reason, _ in reasons.most_common(3))
    return Appearance(added, exhibit.title, joined, why)

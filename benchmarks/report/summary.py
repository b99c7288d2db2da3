"""How scores are worded, and the table that a finished sweep prints on the terminal."""

import math
from collections.abc import Iterable
from itertools import groupby
from typing import Any

import pandas as pd
from rich import box
from rich.markup import escape
from rich.table import Table

from ..scoring.marks import FLOOR
from ..scoring.metrics import Metric
from ..scoring.questions import QUESTIONS, Question
from .contest import attempted, lists, losses_of, noisy
from .entrants import OUTSIDE, SEQUENCE, SUSPECT, labelled, marked, outside_in
from .ranking import column_of, grouped, with_answers

ADAPTED = (
    f"{SEQUENCE.strip()} marks a method for balanced feeders, run on the positive sequence by "
    "gridid's adapter. That hides how the phases are coupled, and alone causes a TVE Z of 5 to "
    "30%, even if the lines are right."
)
DAGGER = f"{OUTSIDE.strip()} marks a method that is outside its paper's assumptions."
DOUBLE_DAGGER = f"{SUSPECT.strip()} marks a method that may know the feeders by heart."


def explained_marks(table: Any) -> str:
    """Return the sentences that explain the marks in a figure of the methods in this `table`."""
    marks = {DAGGER: True, ADAPTED: table["adapted"].any(), DOUBLE_DAGGER: table["suspect"].any()}
    return " ".join(sentence for sentence, is_used in marks.items() if is_used)


def questions_in(rows: Any) -> list[Question]:
    """Return the questions that any of the rows is asked."""
    return [q for q in QUESTIONS.values() if lists(rows["questions"], q.name).any()]


def ranking_rule(questions: Iterable[Question]) -> str:
    """Return the sentences that say which score ranks each question."""
    return " ".join(f"For {q.name} ({q.text}), the score is {q.metric.phrase}." for q in questions)


def formatted(metric: Metric, value: float) -> str:
    if metric.is_share or metric.is_count:
        return "-" if math.isnan(value) else f"{value:.2f}"
    return percent(value)


def as_ranked(metric: Metric, value: float) -> str:
    """Format a score with the digits that it takes for different ranks to look different."""
    if math.isnan(value):
        return "-"
    return f"{value:.3f}" if metric.is_share else f"{100 * value:.3g}%"


def percent(fraction: float) -> str:
    """Format a fraction as a rounded percentage, or as "-" if it is not finite."""
    if not math.isfinite(fraction):
        return "-"
    value = 100 * fraction
    if value < 0.001:
        return "<0.001%"
    return f"{value:.2g}%" if value < 10 else f"{value:.0f}%" if value < 1e4 else ">9999%"


def mean_score(scores: Any, metric: Metric) -> float:
    """Return the mean of counted `scores` as it ranks, which for errors is the geometric one."""
    loss = float(losses_of(scores, metric).mean())
    return 0 - loss if metric.is_share else math.exp(loss)


def summary_table(rows: pd.DataFrame) -> Table:
    """One line per method, by track and metering, with its score on each question."""
    rows = with_answers(labelled(attempted(rows)))
    questions = [q for q in questions_in(rows) if rows[column_of(q)].notna().any()]
    is_mixed = rows["noise_free"].nunique() > 1
    scenarios = rows["scenario"].nunique()
    title = f"Means over {scenarios} scenarios" if scenarios > 1 else None
    table = Table(title=title, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.caption = _caption(rows, questions, is_mixed)
    table.add_column("track / method", overflow="fold")
    for heading in ("ok", *(question.name for question in questions), *["exact"] * is_mixed, "s"):
        table.add_column(heading, justify="right", no_wrap=True)
    sections = groupby(grouped(rows), lambda pair: (pair[0].metering, pair[0].origin))
    for (metering, origin), groups in sections:
        table.add_section()
        table.add_row(f"[italic]{escape(', '.join(filter(None, [metering, origin])))}")
        for group, of_group in groups:
            table.add_row(f"[bold]{group.track}")
            for label, cells in sorted(of_group.groupby("label"), key=lambda p: _place(p[1])):
                counted, seconds = noisy(cells), cells["fit_seconds"].mean()
                table.add_row(
                    f"  {escape(marked(label, outside_in(counted)))}",
                    f"{(cells['status'] == 'ok').sum()}/{len(cells)}",
                    *(formatted(q.metric, _score(counted, q)) for q in questions),
                    *[_exact(cells, questions)] * is_mixed,
                    "-" if math.isnan(seconds) else f"{seconds:.2f}",
                )
    return table


def _caption(rows: Any, questions: list[Question], is_mixed: bool) -> str:
    shares = " and ".join(question.name for question in questions if question.metric.is_share)
    sentences = {
        f"For {shares}, 1 is best.": bool(shares),
        "Errors are geometric means, each held between 0.01% and 100%.": True,
        "A cell that is not ok counts as the worst.": (rows["status"] != "ok").any(),
        "Cells with no noise count only under exact: those with every answer right.": is_mixed,
        "s: seconds.": True,
        ADAPTED: rows["adapted"].any(),
        DAGGER: rows["outside"].any(),
        DOUBLE_DAGGER: rows["suspect"].any(),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _score(cells: Any, question: Question) -> float:
    is_tried = (cells["status"] != "skipped").any()
    return mean_score(cells[column_of(question)], question.metric) if is_tried else math.nan


def _place(cells: Any) -> list[float]:
    """Order methods by their voltages, which every track is asked, and then by the rest."""
    questions = sorted(QUESTIONS.values(), key=lambda question: question.name != "voltages")
    errors = (question.metric.as_error(_score(noisy(cells), question)) for question in questions)
    return [math.inf if math.isnan(error) else error for error in errors]


def _exact(cells: Any, questions: list[Question]) -> str:
    cells = cells[cells["noise_free"] != ""]
    errors = pd.concat([q.metric.as_error(cells[column_of(q)]) for q in questions], axis=1)
    return f"{(errors.max(axis=1) <= FLOOR).sum()}/{len(cells)}" if len(cells) else "-"

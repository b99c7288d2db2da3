"""Tables for a LaTeX document that loads booktabs."""

import re
from collections.abc import Iterator, Sequence

from .entrants import with_footnotes
from .ranking import Ranking
from .summary import percent

SPECIAL = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
SPECIAL |= {"<": r"\textless{}", ">": r"\textgreater{}", "†": r"\dag{}", "|": r"\textbar{}"}
SPECIAL |= {"[": "{[}", "]": "{]}", "*": "{*}"}  # which would be read as part of the \\ before them
# How many letters of small type fit across an IEEE column, and across its page.
COLUMN_LETTERS, PAGE_LETTERS = 68, 136
LONGEST_NAME = 48
NARROW = r"\setlength{\tabcolsep}{2.5pt}"


def latex_text(value: str) -> str:
    """Escape `value` so that LaTeX prints it literally."""
    return re.sub(r"[\\~^<>&%$#_{}†|\[\]*]", lambda m: SPECIAL.get(m[0], "\\" + m[0]), value)


def latex_table(
    caption: str, rows: Sequence[Sequence[str]], align: str, wide: bool, before: str = ""
) -> str:
    """Return a table of `rows`, already in LaTeX and headings first. `wide` spans both columns."""
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    kind = "table*" if wide else "table"
    lines = [
        rf"\begin{{{kind}}}",
        rf"\caption{{{latex_text(caption)}}}",
        rf"\centering\footnotesize{before}\begin{{tabular}}{{{align}}}",
        *(r"\toprule", head, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def compact_tables(ranking: Ranking, title: str) -> Iterator[str]:
    """Yield tables of error by method and feeder, the best in bold, split to fit the page width."""
    by_size = sorted(
        ranking.by_feeder, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(9), name)
    )
    errors = ranking.by_feeder[by_size].assign(All=ranking.table["error"].to_numpy())
    names, notes = with_footnotes(ranking.table.assign(method=ranking.table["method"].map(_short)))
    jaccard = ranking.table["jaccard"] if ranking.group.task.is_blind else None
    score = ranking.group.metric.error_label
    caption = f"{title}. {score} in percent, as a geometric mean; the best is in bold."
    caption += f" J is the {ranking.group.topology.label} index." * (jaccard is not None)
    first = max(map(len, ["Method", *names])) + _letters("J") * (jaccard is not None)
    for number, feeders in enumerate(_across_a_page(list(errors), PAGE_LETTERS - first)):
        columns = [["Method", *map(latex_text, names)]]
        for feeder in feeders:
            cells = [percent(error).removesuffix("%") for error in errors[feeder]]
            best = percent(errors[feeder].min()).removesuffix("%")
            bold = [rf"\textbf{{{cell}}}" if cell == best else cell for cell in cells]
            columns.append([latex_text(_short(feeder)), *bold])
        if jaccard is not None:
            columns.append(["J", *(f"{index:.2f}" if index >= 0 else "-" for index in jaccard)])
        label = rf"\label{{tab:{slug(ranking)}{f'_{number}' * bool(number)}}}"
        wide = first + sum(map(_letters, feeders)) > COLUMN_LETTERS
        rows, align = list(zip(*columns, strict=True)), f"@{{}}l{'r' * (len(columns) - 1)}@{{}}"
        yield latex_table(f"{caption} {notes}".strip(), rows, align, wide, label + NARROW)


def slug(ranking: Ranking) -> str:
    """Return the ranking's name in a form fit for a file name or a LaTeX label."""
    return re.sub(r"[^a-z0-9]+", "_", ranking.group.name.replace(" metered", "").lower())


def _short(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 18]}...{name[-15:]}"


def _letters(heading: str) -> float:
    return max(len(_short(heading)), 4) * 0.9 + 1.3


def _across_a_page(headings: list[str], letters: float) -> Iterator[list[str]]:
    some: list[str] = []
    for heading in headings:
        if some and sum(map(_letters, [*some, heading])) > letters:
            yield some
            some = []
        some.append(heading)
    yield some

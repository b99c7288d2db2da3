"""The tables of a report, each with its heading and the sentences that it needs."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from ..scoring.questions import QUESTIONS
from .contest import QUESTION_OF, lists
from .entrants import SUSPECT, marked
from .markdown import counted
from .ranking import Group, Ranking, true_voltage_error
from .summary import ADAPTED, as_ranked, formatted, percent
from .suspects import FAR_RATIO, FAR_SHARE

ONE_SEED = (
    "With one seed there are no intervals, so the order may be chance. Run again with seed=0,1,2."
)
NOISE_FREE = "These scenarios have no noise, so they show exactness and not what meters would give."


class Section(NamedTuple):
    """A heading, some sentences, and a table of text."""

    title: str
    text: str
    table: Any


def title_of(group: Group) -> str:
    title = f"{group.task.title}; {group.metering}"
    return f"{title} ({group.origin})" if group.origin else title


def ranking_section(ranking: Ranking) -> Section:
    """Format the ranking on one question."""
    metric, first, rows = ranking.question.metric, next(ranking.table.itertuples()), []
    versus = ranking.pairs[ranking.pairs["against"] == first.method].set_index("method")
    voltage, true_error = "Voltage error", true_voltage_error(ranking.cells)
    if not math.isnan(true_error):
        voltage += f" (true network: {percent(true_error)})"
    for row in ranking.table.itertuples():
        is_compared = row.method != first.method and (
            metric.is_share or row.adapted == first.adapted
        )
        pair = versus.loc[row.method]
        interval = " to ".join(as_ranked(metric, end) for end in (row.low, row.high))
        cells = {
            "Rank": str(row.rank),
            "Method": marked(row.method, row.outside),
            metric.label: as_ranked(metric, row.score),
            "Interval": "-" if math.isnan(row.low) else interval,
            "Against the first": _against(pair, metric.is_share) if is_compared else "-",
            "Beats it in": f"{pair['wins']:.0%}" if is_compared else "-",
        }
        if not metric.is_share:
            cells["Capped"] = f"{row.capped:.0%}"
        if ranking.question.name == "voltages":
            cells[voltage] = percent(row.voltage_error)
        cells |= _beside(ranking, row.method)
        cells["Seconds"] = "-" if math.isnan(row.seconds) else f"{row.seconds:.2f}"
        cells |= {"Skipped": str(row.skipped), "Failed": str(row.failed), "Also given": row.given}
        rows.append(cells)
    title = f"{ranking.title.capitalize()}: {ranking.question.text}"
    return Section(title, " ".join(_sentences(ranking)), pd.DataFrame(rows))


def _beside(ranking: Ranking, method: str) -> dict[str, str]:
    """Format the scores that do not rank: the medians of errors, and the means of all others."""
    cells, texts = ranking.cells[ranking.cells["label"] == method], {}
    for metric in ranking.question.beside:
        question, values = QUESTION_OF.get(metric.name), cells[metric.name]
        values = values[lists(cells["answers"], question)] if question else values
        if ranking.cells[metric.name].notna().any():
            is_error = not (metric.is_share or metric.is_count)
            texts[metric.label] = formatted(metric, values.median() if is_error else values.mean())
    return texts


def _against(pair: Any, is_share: bool) -> str:
    """Format a gap or a ratio with its interval. A ratio that clipping affects gets none."""

    def number(ratio: float) -> str:
        return f"{ratio:.3g}" if ratio < 100 else f"{float(f'{ratio:.2g}'):,.0f}"

    has_interval = not (pair["bound"] or math.isnan(pair["low"]))
    if is_share:
        return f"{0 - pair['gap']:.3f}" + f" ± {pair['half_width']:.3f}" * has_interval
    text = f"{pair['bound']} {number(pair['ratio'])}x".strip()
    return f"{text} [{number(pair['low'])}, {number(pair['high'])}]" if has_interval else text


def _sentences(ranking: Ranking) -> Iterator[str]:
    group, table = ranking.group, ranking.table
    yield f"Track {group.track}, over {counted(ranking.scenarios, 'scenario')}."
    if ranking.on_record:
        yield f"The methods are given records of the {ranking.question.name}, some of them wrong."
    if ranking.is_noise_free:
        yield NOISE_FREE
    if not ranking.standings.has_intervals:
        yield ONE_SEED
    yield from omissions(ranking)
    star = ranking.cells.groupby("scenario")["star_jaccard"].max().mean(skipna=False)
    if ranking.question == QUESTIONS["topology"] and not math.isnan(star):
        yield f"A line from the source to each meter, which takes no readings, has {star:.3f}."
    if ranking.question == QUESTIONS["changes"]:
        silence = ranking.cells.groupby("scenario")["silence_f1"].max().mean()
        yield f"Reporting nothing has {silence:.3f}."
        yield "Delays are in samples. The last three scores are of the final network."
    if ranking.caveat:
        yield ranking.caveat
    if table["adapted"].any() and not ranking.question.metric.is_share:
        yield f"{ADAPTED} So it gets no ratio to a method that models the three phases."
    if ranking.question.name == "voltages" and not math.isnan(true_voltage_error(ranking.cells)):
        yield "Unmetered loads give even the true network a voltage error."
    if listed := _by_reason(table, "outside"):
        yield f"† Outside its paper's assumptions in some scenarios or all: {listed}."
    if listed := _by_reason(table, "suspect"):
        yield f"{SUSPECT.strip()} May know the feeders by heart: {listed}."


def omissions(ranking: Ranking) -> Iterator[str]:
    """Yield the sentences on the scenarios and methods that a ranking leaves out."""
    if ranking.untaken:
        yield f"Scenarios left out, as no method of this track can take them: {ranking.untaken}."
    if ranking.left_out:
        lacking = ", ".join(ranking.with_fewer)
        yield f"Scenarios left out, as they are lacking for {lacking}: {ranking.left_out}."
    for reason, methods in ranking.unranked.items():
        yield f"Not ranked, as {reason}: {', '.join(methods)}."


def _by_reason(table: Any, column: str) -> str:
    reasons = table[table[column] != ""].groupby(column, sort=False)["method"]
    return "; ".join(f"{', '.join(methods)} ({why})" for why, methods in reasons)


def exactness_sections(table: Any) -> Iterator[Section]:
    """Format the table that `exactness` returns, with a section for each origin."""
    text = (
        "Scenarios with no noise do not count in any mean above. They test whether a method is "
        "exact: with every line right, or an error of 0.01% at most. Each entry is the number in "
        "which it is, and in brackets its median score. Unmetered loads act as noise."
    )
    for origin, cells in table.groupby("origin", sort=False):
        rows: dict[tuple[str, ...], dict[str, str]] = {}
        for row in cells.itertuples():
            group = Group(row.track, row.partly_metered, "", row.three_phase)
            median = formatted(QUESTIONS[row.question].metric, row.median)
            entry = rows.setdefault((group.name, marked(row.method, row.outside)), {})
            entry[row.question.capitalize()] = f"{row.exact} of {row.scenarios} ({median})"
        title = f"Exactness without noise ({origin})" if origin else "Exactness without noise"
        yield Section(title, text, _table(rows, ["Track", "Method"]))


def unseen_section(table: Any) -> Section:
    """Format the table that `public_and_unseen` returns."""
    rows: dict[tuple[str, ...], dict[str, str]] = {}
    for row in table.sort_values(["track", "label"], kind="stable").itertuples():
        metric = QUESTIONS[row.question].metric
        scores = f"{formatted(metric, row.public)} / {formatted(metric, row.unseen)}"
        entry = rows.setdefault((row.track, row.label, str(row.scenarios)), {})
        entry[row.question.capitalize()] = scores + SUSPECT * row.is_far
    text = (
        "Each entry is a method's score on the public feeders, and then on their unseen stand-ins "
        f"with the same settings. {SUSPECT.strip()} marks an error that is {FAR_RATIO} times as "
        f"large there, or an index that is {FAR_SHARE} less, beyond chance. A method needs both "
        "to be listed, and experiment=unseen stand_in=false,true runs both."
    )
    return Section(
        "Public and unseen feeders", text, _table(rows, ["Track", "Method", "Scenarios"])
    )


def _table(rows: dict[tuple[str, ...], dict[str, str]], keys: list[str]) -> Any:
    """Return a table with the `rows`' keys first, and then their entries by question."""
    table = pd.DataFrame([dict(zip(keys, key, strict=True)) | row for key, row in rows.items()])
    return table.filter([*keys, *map(str.capitalize, QUESTIONS)]).fillna("-")


def problem_section(rows: Any) -> Section:
    """Count the failed and skipped cells, by method, status and reason."""
    bad = rows[rows["status"] != "ok"].groupby(["label", "status", "reason"]).size().reset_index()
    table = bad.set_axis(["Method", "Status", "Reason", "Cells"], axis=1).astype(str)
    text = (
        "Each of these cells has the worst score in any ranking that its method is in, unless its "
        "whole track skips the scenario."
    )
    text = text if len(table) else "Every cell has a result."
    return Section("Failures and skips", text, table)

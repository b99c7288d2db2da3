"""The report as HTML, Markdown and LaTeX."""

import base64
import gzip
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from ..scoring.metrics import METRICS
from .entrants import for_others, marked
from .latex import latex_table, latex_text
from .markdown import counted, escaped, markdown_table
from .ranking import Group, Ranking
from .summary import ADAPTED, percent

NO_IMPEDANCES = (
    "A method that gives only phases or transformers has no error to rank by, and no rank. Judge "
    "it by the last columns, which are means over only the scenarios that it did not skip."
)
METHOD = (
    "Methods are ranked within their track, and on fully and partly metered scenarios apart. "
    "{rule} Its geometric mean is over the scenarios that all the methods ran, each error held "
    "between 0.01% and the cap of 100%. A failed or skipped cell counts as the cap. Intervals are "
    "95%, from resampling each feeder's seeds, and need two seeds or more. The ratio to the best "
    "is paired: both methods see the same resamples. It is only a bound if an error is held at a "
    "limit, and only about right if that cuts both ways. Voltage error is a median, and compares "
    "across tracks only if every load has a meter. A name that ends in +prepared is the same "
    "method on readings with the meters' faults corrected, as gridid's own entries correct "
    "theirs. A dagger marks a method that is run outside its paper's assumptions. A method that "
    "is marked as submitted was not run by gridid, which only scored its estimates."
)


class Image(NamedTuple):
    name: str
    caption: str
    png: bytes
    figure: Figure


class Section(NamedTuple):
    """A heading, a sentence, and a table of text."""

    title: str
    text: str
    table: Any


@dataclass(frozen=True)
class Report:
    """A report's contents. `about` sums up the rows, and `method` how they are ranked."""

    about: str
    method: str
    cautions: Sequence[str]
    explorer: dict[str, Any]
    rankings: Sequence[Section]
    images: Mapping[str, Sequence[Image]]
    problems: Section

    def html(self) -> str:
        """Return a self-contained page. Plotly is embedded, compressed to a third of its size."""
        from plotly.offline import get_plotlyjs

        loader = PackageLoader("gridid.benchmarks.report", "page")
        environment = Environment(
            loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
        )
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
        environment.filters |= {
            "base64": lambda content: base64.b64encode(content).decode(),
            "latex": latex,
        }
        plotly = gzip.compress(get_plotlyjs().encode(), 6, mtime=0)
        template = environment.get_template("template.html")
        return template.render(report=self, plotly=plotly)

    def markdown(self) -> str:
        parts = [
            "# gridid leaderboard",
            *map(escaped, [self.about, *self.cautions]),
            escaped(self.method),
        ]
        for section in (*self.rankings, self.problems):
            parts += [f"## {escaped(section.title)}", escaped(section.text)]
            if len(section.table):
                parts.append(markdown_table(section.table))
        for heading, images in self.images.items():
            if images:
                parts.append(f"## {heading}")
            parts += [f"![{i.name}](figures/{i.name}.png)\n\n{escaped(i.caption)}" for i in images]
        return "\n\n".join(parts) + "\n"


def ranking_section(ranking: Ranking) -> Section:
    """Format a ranking as a section of the report."""
    best = next(ranking.table.itertuples())
    versus = ranking.pairs[ranking.pairs["against"] == best.method].set_index("method")
    group, rows = ranking.group, []
    findings = [name for name in group.task.findings if ranking.table[name].notna().any()]
    voltage = "Voltage error"
    if not math.isnan(ranking.true_voltage_error):
        voltage += f" (true network: {percent(ranking.true_voltage_error)})"
    for row in ranking.table.itertuples():
        is_ranked = not math.isnan(row.error)
        is_compared = is_ranked and row.adapted == best.adapted and row.method != best.method
        pair = versus.loc[row.method] if is_compared else None
        rows.append({
            "Rank": str(row.rank) if is_ranked else "-",
            "Method": marked(row.method, row.outside),
            group.topology.label: "-" if math.isnan(row.jaccard) else f"{row.jaccard:.2f}",
            group.metric.error_label: percent(row.error),
            "Interval": "-" if math.isnan(row.low) else (f"{percent(row.low)} to "
                f"{percent(row.high)}"),
            "Capped": f"{row.capped:.0%}" if is_ranked else "-",
            voltage: percent(row.voltage_error),
            "Ratio to the best": "-" if pair is None else _ratio(pair),
            "Beats the best in": "-" if pair is None else f"{pair['wins']:.0%}",
            "Seconds": "-" if math.isnan(row.seconds) else f"{row.seconds:.2f}",
            "Skipped": str(row.skipped),
            "Failed": str(row.failed),
            "Also given": row.given,
        })  # fmt: skip
        for name in findings:
            metric, value = METRICS[name], getattr(row, name)
            rows[-1][metric.label] = "-" if math.isnan(value) else f"{value:{metric.spec}}"
    sentences = [*_sentences(ranking), *[NO_IMPEDANCES] * group.task.is_for_homes]
    return Section(title_of(group), " ".join(sentences), pd.DataFrame(rows))


def title_of(group: Group) -> str:
    title = f"{group.task.title}; {group.metering}"
    return f"{title} ({group.origin})" if group.origin else title


def _ratio(pair: Any) -> str:
    """Format an error ratio with its interval. A ratio that clipping affects gets no interval."""

    def number(ratio: float) -> str:
        return f"{ratio:.3g}" if ratio < 100 else f"{float(f'{ratio:.2g}'):,.0f}"

    text = f"{pair['bound']} {number(pair['ratio'])}x".strip()
    if not (pair["bound"] or math.isnan(pair["low"])):
        text += f" [{number(pair['low'])}, {number(pair['high'])}]"
    return f"{text}, tied" if pair["low"] <= 1 else text


def _sentences(ranking: Ranking) -> Iterator[str]:
    group = ranking.group
    yield f"Track {group.track}, over {counted(ranking.scenarios, 'scenario')}."
    if ranking.untaken:
        yield f"Left out, as no method of this track can take them: {ranking.untaken}."
    if ranking.left_out:
        yield f"Left out, as not every method ran them: {ranking.left_out}."
    if ranking.unranked:
        yield f"Not ranked, as they were not run on these: {', '.join(ranking.unranked)}."
    blind = group.task.is_blind and not group.task.is_for_homes
    if blind and group.metric.caveat:
        yield group.metric.caveat
    if ranking.table["adapted"].any():
        yield f"{ADAPTED} So it gets no ratio to a method that models the three phases."
    if blind and group.topology.caveat:
        yield group.topology.caveat
    for metric in (METRICS[name] for name in group.task.findings):
        if metric.caveat and ranking.table[metric.name].notna().any():
            yield metric.caveat
    if blind and group.partly_metered and not group.three_phase:
        yield (
            "The voltage error moves each unmetered load to a metered bus, so that of the true "
            "network is not 0."
        )
    outside = ranking.table[ranking.table["outside"] != ""].groupby("outside", sort=False)["method"]
    if listed := "; ".join(f"{', '.join(methods)} ({why})" for why, methods in outside):
        yield f"† Outside its paper's assumptions in some scenarios or all: {listed}."


def problem_section(rows: Any) -> Section:
    """Count the failed and skipped cells, by method, status and reason."""
    bad = rows[rows["status"] != "ok"].groupby(["label", "status", "reason"]).size().reset_index()
    table = bad.set_axis(["Method", "Status", "Reason", "Cells"], axis=1).astype(str)
    text = (
        "Each of these cells counts as 100% error, unless its whole track skips the scenario or "
        "its method has no rank."
    )
    text = text if len(table) else "Every cell has a result."
    return Section("Failures and skips", text, table)


def latex(section: Section) -> str:
    """The section's table, for a document that loads booktabs."""

    rows = [section.table.columns, *section.table.itertuples(index=False)]
    align = f"rl{'r' * (len(rows[0]) - 2)}"
    cells = [[latex_text(for_others(cell)) for cell in row] for row in rows]
    return latex_table(f"{section.title}. {section.text}", cells, align, wide=True)

"""A paper's Markdown page: its verdicts, its setting, its figures, and gridid's extensions."""

from collections.abc import Iterator

import pandas as pd

from ..report.markdown import counted, escaped, markdown_table
from ..sweep.fingerprint import code_version
from .claims import BETTER, DEPENDS, HOLDING, NOT_REPRODUCED, REPRODUCED, SAME_TREND
from .contents import PageContents
from .paper import Paper, Suite
from .ranges import along, shown

REDUCED = "This is a reduced run (--quick): too few runs for its verdicts to count."
HEADINGS = {"method": "Claims", "feeder": "Facts about the feeders"}
ONLY_OTHERWISE = "only otherwise"
LEADS = {
    REPRODUCED: "These held",
    BETTER: "These came out better than published",
    DEPENDS: "These held with the values chosen here for what the paper does not state, but not "
    "with all plausible ones",
    ONLY_OTHERWISE: "These held only with other plausible values of what the paper does not state",
    SAME_TREND: "These went the paper's way, but missed its figure",
    NOT_REPRODUCED: "These did not hold here",
}
BANDS = (
    "Where a curve has a band, it is the median over the runs, and the band runs from the 10th to "
    "the 90th percentile."
)
EXTENDED = (
    "What follows is gridid's own work, in other settings than the one above. These are our "
    "findings, so they get no verdict and are in no tally."
)


def page_of(paper: Paper, contents: PageContents) -> str:
    claims = pd.DataFrame(contents.claims)
    paragraphs = [
        f"# {paper.settings.title}",
        *_opening(claims[claims["about"] == "method"], paper.terms),
        made_by(paper),
        *_added_methods(contents),
        *_setting(paper),
        *_claims(claims),
        *_ranges(paper, contents),
        *("## The paper's figures and tables", BANDS, *contents.exhibits),
        *_extensions(contents),
    ]
    return "\n\n".join(paragraphs) + "\n"


def made_by(suite: Suite) -> str:
    return (
        f"Made by `gridid reproduce {suite.name}` of version {code_version()}, with the "
        f"settings in `conf/paper/{suite.name}.yaml`.{f' {REDUCED}' * suite.quick}"
    )


def _opening(claims: pd.DataFrame, terms: str) -> Iterator[str]:
    yield (
        f"gridid tested {counted(len(claims), 'claim')} of this paper, in the paper's own setting "
        "as far as that is known. It simulates the readings and does not have the authors', so a "
        f"miss here does not show that the paper is wrong. {escaped(terms)}"
    )
    otherwise = (claims["verdict"] == DEPENDS) & ~claims["as chosen"].isin(HOLDING)
    outcomes = claims["verdict"].mask(otherwise, ONLY_OTHERWISE)
    for outcome, lead in LEADS.items():
        sentences = []
        for sentence, rows in claims[outcomes == outcome].groupby("sentence", sort=False):
            cases = "; ".join(filter(None, rows["case"]))
            sentences.append(f"{sentence} ({cases})." if cases else f"{sentence}.")
        if sentences:
            yield f"**{lead}.** {escaped(' '.join(sentences))}"


def _added_methods(contents: PageContents) -> Iterator[str]:
    if not contents.appearances:
        return
    yield "## Added methods"
    yield (
        "These are not the paper's. Each was given what it needs of the readings and knowledge "
        "that the paper's methods get, and changes no verdict."
    )
    appearances = pd.DataFrame(contents.appearances)
    status = [
        "no" if not row.joined else "where it gave an estimate" if row.why else "yes"
        for row in appearances.itertuples()
    ]
    order = appearances["method"].factorize()[0] * 2 + ~appearances["joined"]
    appearances = appearances.assign(joined=status).iloc[order.argsort(kind="stable")]
    listed = appearances.groupby(["method", "joined", "why"], sort=False)["exhibit"].agg(", ".join)
    table = listed.reset_index()[["method", "exhibit", "joined", "why"]]
    yield markdown_table(table.rename(columns={"exhibit": "figure or table", "why": "why not"}))


def _setting(paper: Paper) -> Iterator[str]:
    yield "## The paper's setting"
    yield markdown_table(pd.DataFrame(paper.stated.items(), columns=["where", "what it states"]))
    if paper.unstated:
        yield "Each setting that it leaves open has one value for the whole paper:"
        rows = [
            {
                "setting": key,
                "where": entry["section"],
                "what it leaves open": entry["what"],
                "used": shown(paper.chosen[key]),
                "plausible": ", ".join(map(shown, paper.settings.plausible[key])),
                "why": entry["why"],
            }
            for key, entry in paper.unstated.items()
        ]
        yield markdown_table(pd.DataFrame(rows))
    yield "The experiment here differs from the paper's in these ways:"
    yield "\n".join(f"- {escaped(departure)}" for departure in paper.departures)


def _claims(claims: pd.DataFrame) -> Iterator[str]:
    for kind, heading in HEADINGS.items():
        if len(rows := claims[claims["about"] == kind]):
            yield f"## {heading}"
            chosen = rows["verdict"] + "; with the chosen values, " + rows["as chosen"]
            rows = rows.assign(verdict=rows["verdict"].mask(rows["verdict"] == DEPENDS, chosen))
            yield with_notes(rows, ["claim", "source", "published", "measured", "verdict"])


def with_notes(rows: pd.DataFrame, columns: list[str]) -> str:
    return markdown_table(rows[columns].assign(note=rows["rule"] + " " + rows["note"]))


def _ranges(paper: Paper, contents: PageContents) -> Iterator[str]:
    if not contents.ranges:
        return
    ranges = pd.DataFrame(contents.ranges)
    yield "## Over the plausible range"
    yield (
        "Each table varies one setting, and leaves out the claims that it does not move or was "
        "not tried on. The verdicts above go by every combination ([data](ranges.csv))."
    )
    yield _most_at_once(paper, ranges)
    for key, plausible in paper.settings.plausible.items():
        table = along(key, ranges, paper.chosen, plausible)
        if len(moved := table[table.iloc[:, 1:].nunique(axis=1) > 1]):
            yield markdown_table(moved)


def _most_at_once(paper: Paper, ranges: pd.DataFrame) -> str:
    """Say how many claims hold at once, as each may hold only at different plausible values."""
    held, counts = ranges[ranges["verdict"].isin(HOLDING)], []
    for values in paper.combinations(paper.chosen):
        alike = [held[key].isna() | (held[key] == shown(value)) for key, value in values.items()]
        counts.append(pd.concat(alike, axis=1).all(axis=1).sum())
    return (
        f"Of the {ranges['claim'].nunique()} claims that were tried over the range, {counts[0]} "
        "hold with the chosen values. The most that hold with any one combination is "
        f"{max(counts)}."
    )


def _extensions(contents: PageContents) -> Iterator[str]:
    if contents.findings:
        yield "## Our extensions"
        yield EXTENDED
        for extension, finding in (map(escaped, row.values()) for row in contents.findings):
            yield f"**{extension}.** {finding}"
        yield from contents.extensions

"""Table II: the two lassos on exact readings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders.arrays import Array
from ....methods import Lasso
from ....methods.ardakanian.programs import independent_nodes
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check, listed
from ...reproduction.claims import WEAKER_CONTRAST, Claim, Finding
from ...reproduction.study import Case, Exhibit, grid, where
from .circuits import MESHED, SMALL
from .data import entries_off, metrics, readings
from .settings import Settings
from .tuning import DATA, METHODS, TRUTH, given_y11, scored_nodes, y22_of_added, y22_tuned_on

# M1 and M2 of the lasso, then of the adaptive lasso.
PUBLISHED = {
    SMALL: ((5.51, 4.71), (3.88, 1.76)),
    MESHED: ((5.38, 4.71), (3.81, 1.77)),
    "34 buses": ((243.65, 18.84), (21.47, 9.11)),
    "37 buses": ((28.70, 8.09), (2.71, 1.63)),
}
ERRORS = ["M1", "M2"]
LISTED, PIVOTED = "the authors' list", "Algorithm 1"  # where the nodes of Y22 come from
CONTROL = "given Y11"
AT_THE_SOURCE = "The paper, too, has one wrong entry, which is the substation's."
REMARKS = {
    SMALL: AT_THE_SOURCE,
    MESHED: AT_THE_SOURCE,
    "37 buses": "The nodes of Y22 are gridid's guess here. The authors may have left out 701, as "
    "they leave out the buses after the regulators on 34 buses.",
}


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=reversed(PUBLISHED), seed=range(settings.runs))


def measure(settings: Settings, feeder: str, seed: int) -> pd.DataFrame:
    data, true = readings(settings, feeder, seed)
    nodes = {
        LISTED: scored_nodes(feeder, data),
        PIVOTED: independent_nodes(data.phasor_v, Lasso().rank_tolerance),
    }
    found = {(CONTROL, TRUTH, LISTED): given_y11(data, true, nodes[LISTED])}
    for tuning, choice in ((TRUTH, LISTED), (DATA, LISTED), (DATA, PIVOTED)):
        tuned = y22_tuned_on(tuning, settings, data, true, nodes[choice])
        found |= {(method, tuning, choice): y22 for method, y22 in tuned.items()}
    return pd.DataFrame(
        {"method": method, "tuned on": tuning, "nodes": choice}
        | _errors(y22, true, nodes[choice], data.buses)
        for (method, tuning, choice), y22 in found.items()
    )


def join(settings: Settings, fitter: Fitter, feeder: str, seed: int) -> pd.DataFrame:
    data, true = readings(settings, feeder, seed)
    scored, row = scored_nodes(feeder, data), {"tuned on": DATA, "nodes": LISTED}
    y22 = y22_of_added(fitter, data, scored)
    return pd.DataFrame([] if y22 is None else [row | _errors(y22, true, scored, data.buses)])


def _errors(y22: Array, true: Array, scored: Array, buses: tuple[str, ...]) -> dict[str, object]:
    """Return M1 and M2, the bus that adds most to M1, and counts of wrong entries and lines."""
    owners = np.array(buses)[scored]
    at_the_edge = set(owners[np.delete(true[scored], scored, axis=1).any(axis=1)])
    true = true[np.ix_(scored, scored)]
    error = abs(y22 - true)
    worst = pd.Series(error.sum(axis=1)).groupby(owners).sum().idxmax()
    found, lines = (
        {frozenset(owners[pair]) for pair in np.argwhere(matrix)} for matrix in (y22, true)
    )
    wrong = [ends for ends in found ^ lines if len(ends) == 2]
    return {
        **metrics(error),
        "worst bus": worst,
        "M1 elsewhere": error[np.ix_(owners != worst, owners != worst)].sum(),
        "entries off": entries_off(y22, true),
        "wrong lines": len(wrong),
        "wrong within": sum(ends.isdisjoint(at_the_edge) for ends in wrong),
    }


def _medians(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    medians = rows.groupby(["feeder", *keys], sort=False)[ERRORS].median().reset_index()
    order = medians["feeder"].map(list(PUBLISHED).index)
    return medians.iloc[order.argsort(kind="stable")]


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    shown = table[(table["tuned on"] == TRUTH) & (table["method"] != CONTROL) | table["added"]]
    published = pd.DataFrame(
        [
            (name, *pair)
            for name, row in PUBLISHED.items()
            for pair in zip(METHODS, map(listed, row), strict=True)
        ],
        columns=["feeder", "method", "published"],
    )
    caption = (
        "**Table II.** Error of Y22 in siemens, from exact readings. The two lassos have the "
        "lambda and gamma that suit the true Y best. No user can do that, and gridid never ranks "
        "it."
    )
    medians = _medians(shown, ["method", "tuned on"]).merge(published, how="left")
    yield Exhibit("table2", caption, medians.fillna({"published": ""}))


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    tuned = where(table, **{"tuned on": TRUTH})
    for name in PUBLISHED:
        yield _contrast(name, where(tuned, feeder=name))
    small = where(tuned, feeder=SMALL)
    off = small[small["method"] != CONTROL].groupby("method")["entries off"].median()[list(METHODS)]
    yield Claim(
        claim="Both lassos give every entry of Y22 but the substation's to 1%",
        case=SMALL,
        source="Section VI-C1, first paragraph",
        published="one entry is further off",
        measured=f"{listed(off)} entries are",
        rule=Check("the median count of such entries is at most 1 for both", off.max() <= 1),
    )
    runs = where(tuned, method=METHODS[1]).groupby("feeder")
    adaptive, within = runs["wrong lines"].median(), runs["wrong within"].median().max()
    yield Claim(
        claim="The adaptive lasso finds the topology among the nodes of Y22",
        source="Section VI-C1; Section VII",
        published="on all four circuits",
        measured=f"{listed(adaptive[list(PUBLISHED)])} lines are false or missed",
        rule=Check("the median count is 0 on each", adaptive.max() == 0),
        trend=Check("it is at most 1 on each", adaptive.max() <= 1),
        cause=Check(
            "the buses that adjoin nodes outside Y22, such as a regulator's. The readings do not "
            f"tell their entries from those nodes'. {within:g} of the wrong lines lie elsewhere.",
            within == 0,
        ),
        remark="Any entry above the scripts' threshold of 0.01 S counts as a line.",
    )


def _contrast(name: str, runs: pd.DataFrame) -> Claim:
    medians, (their_plain, their_adaptive) = (
        runs.groupby("method")[ERRORS].median(),
        PUBLISHED[name],
    )
    plain, adaptive, control = (medians.loc[method].to_numpy() for method in (*METHODS, CONTROL))
    ratios, theirs = adaptive / plain, np.divide(their_adaptive, their_plain)
    falls_short = any(ratios > np.minimum(0.9, 1.5 * theirs))
    weaker = falls_short and any(1.5 * plain < their_plain)
    adaptive_runs = where(runs, method=METHODS[1])
    worst, elsewhere = adaptive_runs["worst bus"].mode()[0], adaptive_runs["M1 elsewhere"].median()
    return Claim(
        claim="The adaptive lasso beats the lasso",
        case=name,
        source="Table II",
        published=f"M1, M2: {listed(their_adaptive)} against {listed(their_plain, '.5g')}",
        measured=f"{listed(adaptive)} against {listed(plain)}",
        rule=Check(
            "both its M1 and its M2 are at least 10% lower, and their ratios to the lasso's at "
            "most 1.5 times the published ones",
            not falls_short,
        ),
        better=Check(
            "both are 10% lower, and over 1.5 times less than its published ones",
            all(ratios <= 0.9) and all(1.5 * adaptive < their_adaptive),
        ),
        trend=Check("both are at least 10% lower", all(ratios <= 0.9)),
        cause=Check(
            f"the error lies at one bus, {worst}, and M1 is {elsewhere:.1g} "
            "without it. That bus adjoins unloaded nodes, and the readings do not tell its entries "
            "from theirs. So the least-squares weights of the adaptive lasso cannot guide it "
            "there.",
            max(elsewhere, control[0]) < 0.1 * adaptive[0],
        ),
        remark=" ".join(filter(None, [REMARKS.get(name), WEAKER_CONTRAST * weaker])),
    )


def draw_extensions(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    caption = "**Table II without the truth.** Lambda and gamma are chosen by AIC."
    medians = _medians(where(table, **{"tuned on": DATA}), ["nodes", "method"])
    yield Exhibit("untuned", caption, medians.rename(columns={"nodes": "nodes of Y22 by"}))


def findings(settings: Settings, table: pd.DataFrame) -> Iterator[Finding]:
    def m2(tuning: str, nodes: str) -> str:
        runs = where(table, method=METHODS[1], nodes=nodes, **{"tuned on": tuning})
        return listed(runs.groupby("feeder")["M2"].median()[list(PUBLISHED)])

    yield Finding(
        "Tuning without the truth",
        f"On Table II's four circuits, we find an M2 of {m2(DATA, LISTED)} S for the adaptive "
        f"lasso when it is tuned on the readings alone, against {m2(TRUTH, LISTED)} S.",
    )
    yield Finding(
        "Choosing the nodes without the truth",
        "If Algorithm 1 picks the nodes of Y22, as the paper's text has it, M2 is "
        f"{m2(DATA, PIVOTED)} S. It may pick nodes beside a regulator, which the authors' lists "
        "leave out.",
    )

"""Table II: the two lassos on exact readings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import load_feeder
from ....methods import Lasso
from ....methods.ardakanian.programs import independent_nodes
from ...reproduction.claims import Check, Claim, listed
from ...reproduction.study import Case, Exhibit, grid, median, where
from .data import grounded, metered, metrics
from .settings import Settings
from .tuning import METHODS, TUNINGS, errors_of_y22, inner_rows

# M1 and M2 of the lasso, then of the adaptive lasso.
PUBLISHED = {
    "ieee13_3ph_35": ((5.51, 4.71), (3.88, 1.76)),
    "ieee13_3ph_meshed": ((5.38, 4.71), (3.81, 1.77)),
    "ieee34_3ph": ((243.65, 18.84), (21.47, 9.11)),
    "ieee37_3ph": ((28.70, 8.09), (2.71, 1.63)),
}
INNER = "M1, inner rows"


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=PUBLISHED, seed=range(settings.runs))


def measure(settings: Settings, feeder: str, seed: int) -> pd.DataFrame:
    network = grounded(load_feeder(feeder)) if feeder == "ieee37_3ph" else load_feeder(feeder)
    data = metered(settings, network, settings.samples, seed).measurements
    true = data.aligned(network.admittance(), network.nodes)
    independent = independent_nodes(data.phasor_v, Lasso().rank_tolerance)
    inner = inner_rows(data, true, independent)
    return pd.DataFrame(
        {"tuning": tuning, "method": method, **metrics(error), INNER: metrics(error[inner])["M1"]}
        for (method, tuning), error in errors_of_y22(settings, data, true, independent).items()
    )


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    medians = table.groupby(["feeder", "tuning", "method"])[["M1", "M2", INNER]].median()
    caption = (
        "**Table II.** Error of Y22 in siemens, from exact readings. No user can tune on the "
        "truth, as the authors' scripts do. The 37-bus feeder is grounded here, to have the "
        "paper's rank. Inner rows are those of nodes that touch no dependent node."
    )
    yield Exhibit("table2", caption, medians.reset_index().rename(columns={"tuning": "tuned on"}))


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    for name, (their_plain, their_adaptive) in PUBLISHED.items():
        for tuning in TUNINGS:
            own = where(table, feeder=name, tuning=tuning)
            plain, adaptive = (
                np.array([median(own, metric, method=method) for metric in ("M1", "M2")])
                for method in METHODS
            )
            ratios, theirs = adaptive / plain, np.divide(their_adaptive, their_plain)
            share = max(median(own, INNER, method=m) / median(own, "M1", method=m) for m in METHODS)
            yield Claim(
                claim=f"The adaptive lasso beats the lasso on {name}, tuned on the {tuning}",
                published=f"M1, M2: {listed(their_adaptive)} against {listed(their_plain, '.5g')}",
                measured=f"{listed(adaptive, '.4g')} against {listed(plain, '.4g')}",
                rule=Check(
                    "both its M1 and its M2 are at least 10% lower, and their ratios to the "
                    "lasso's at most 1.5 times the published ones",
                    all(ratios <= np.minimum(0.9, 1.5 * theirs)),
                ),
                trend=Check("both are at least 10% lower", all(ratios <= 0.9)),
                cause=Check(
                    "the error lies in entries beside the unloaded nodes, which the readings do "
                    "not determine, so the least-squares weights there say nothing. All other "
                    f"rows hold at most {share:.1%} of M1.",
                    share < 0.1,
                ),
            )

"""Against Lin and Zhu's estimator, in their own setting."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import Needs, Network
from ...papers.lin.settings import Settings as LinsSettings
from ...reproduction.checks import Check
from ...reproduction.paper import read_settings
from ...reproduction.study import Case, fitted, grid
from ...scoring.bound import cramer_rao
from ...scoring.comparison import line_ohms
from ...scoring.measures import imaginary, tve
from ...scoring.scores import score
from ...sweep.fingerprint import digest
from ...sweep.registry import built_in_class
from ..target import Target
from .settings import Settings

METHODS = ["alternating_min", "joint_ml_known"]


def cases(settings: Settings) -> list[Case]:
    lins = digest(repr(read_settings(LinsSettings, "lin2021")))
    shares = [0.75, 0.6, 0.45]
    return grid(observability=shares, seed=settings.seeds(), method=METHODS, setting=[lins])


def measure(
    settings: Settings, observability: float, seed: int, method: str, setting: str
) -> pd.DataFrame:
    """`setting` is there only so that other settings of that paper make another case."""
    scenario = read_settings(LinsSettings, "lin2021").scenario(observability, seed)
    entrant, bound = built_in_class(method)(), cramer_rao(scenario, Needs(topology="known"))
    assert bound is not None
    source = scenario.feeder.source
    identifiable = Network.of(source, (line for line in bound.lines if line.x_std_ohm != np.inf))
    estimate = fitted(entrant, scenario)
    errors = {
        "every line": score(estimate, scenario, entrant.needs).tve_x,
        "identifiable": tve(imaginary(line_ohms(estimate.network(source), identifiable))),
    }
    return pd.DataFrame([errors])


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    for share, runs in table.groupby("observability", sort=False):
        theirs, ours = runs.groupby("method")["every line"].mean()[METHODS]
        of_theirs, of_ours = runs.groupby("method")["identifiable"].mean()[METHODS]
        yield Target(
            name=f"Half the TVE of alternating_min in Lin's setting at {share:.0%} observability",
            goal="0.5x",
            measured=f"{ours:.1%} against {theirs:.1%}: {ours / theirs:.2f}x",
            rule=Check("the mean TVE is at most half", ours <= theirs / 2),
            near=Check("it is at most 0.6 times", ours <= 0.6 * theirs),
            cause=Check(
                "Most of the error is on lines that no method can identify, as they lie in series "
                "with no meter between them, or carry no metered load. On the other lines it is "
                f"{of_ours:.1%} against {of_theirs:.1%}.",
                of_ours <= of_theirs / 2 and of_ours < ours / 2,
            ),
        )

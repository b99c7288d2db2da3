"""Table I: the settings of the six switches that leave the feeder radial."""

from collections.abc import Iterator
from itertools import product

import networkx as nx
import pandas as pd

from ....feeders import load_feeder
from ....feeders.networks.catalog import OPEN_123, SWITCHABLE_123
from ...reproduction.checks import Check
from ...reproduction.claims import Claim
from ...reproduction.study import Case, Exhibit
from .settings import Settings

NAMES = [f"s{number} ({'-'.join(ends)})" for number, ends in enumerate(SWITCHABLE_123, 1)]


def cases(settings: Settings) -> list[Case]:
    return [{}]


def measure(settings: Settings) -> pd.DataFrame:
    """Every radial setting, with its number in the paper if it has one."""
    every, rows = nx.Graph([*load_feeder("ieee123").edges, *SWITCHABLE_123]), []
    numbers: dict[tuple[int, ...], int] = {pair: k for k, pair in enumerate(OPEN_123)}
    for states in product(("open", "closed"), repeat=len(NAMES)):
        opened = tuple(number for number, state in enumerate(states, 1) if state == "open")
        if nx.is_tree(nx.restricted_view(every, [], [SWITCHABLE_123[s - 1] for s in opened])):
            rows.append((numbers.get(opened), *states))
    return pd.DataFrame(rows, columns=["configuration", *NAMES]).sort_values("configuration")


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    yield Exhibit(
        "table1",
        "**Table I.** The feasible configurations.",
        table,
        closed="it describes the feeder alone",
    )


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    yield Claim(
        claim="The six switches allow nine radial configurations",
        source="Table I",
        about="feeder",
        published="9",
        measured=str(len(table)),
        rule=Check(
            "trying all 64 settings gives exactly those of Table I",
            list(table["configuration"]) == list(range(len(OPEN_123))),
        ),
    )

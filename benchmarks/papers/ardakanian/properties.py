"""Table I: the size, rank and sparsity of the four feeders."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....feeders import load_feeder
from ...reproduction.checks import Check
from ...reproduction.claims import Claim
from ...reproduction.study import Case, Exhibit, grid, where
from .circuits import LARGE, SMALL, circuit_of
from .data import readings
from .settings import Settings


class Properties(NamedTuple):
    nodes: int
    rank: int
    sparsity: float
    largest: float


PUBLISHED = {
    SMALL: Properties(nodes=35, rank=27, sparsity=0.8163, largest=1e7),
    "34 buses": Properties(nodes=95, rank=84, sparsity=0.9172, largest=402.1),
    "37 buses": Properties(nodes=117, rank=109, sparsity=0.9247, largest=1012.5),
    LARGE: Properties(nodes=275, rank=254, sparsity=0.9739, largest=1e6),
}


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=PUBLISHED)


def measure(settings: Settings, feeder: str) -> pd.DataFrame:
    admittance, (data, _) = circuit_of(feeder).feeder.admittance(), readings(settings, feeder, 0)
    rank = int(np.linalg.matrix_rank(data.phasor_v / data.voltage_v.mean(axis=0)))
    found = Properties(len(admittance), rank, np.mean(admittance == 0), abs(admittance).max())
    return pd.DataFrame([found])


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    columns = {"sparsity (%)": 100 * table["sparsity"], "largest entry (S)": table["largest"]}
    shown = table[["feeder", "nodes", "rank"]].assign(**columns)
    caption = "**Table I.** The authors' circuits."
    yield Exhibit("table1", caption, shown, closed="it describes the feeders alone")


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    with_switch = abs(load_feeder("ieee13_3ph").admittance()).max()
    for name, published in PUBLISHED.items():
        found = Properties(*where(table, feeder=name)[list(Properties._fields)].iloc[0])
        fact = partial(Claim, about="feeder", case=name, source="Table I")
        yield fact(
            claim="The number of nodes",
            published=str(published.nodes),
            measured=f"{found.nodes:.0f}",
            rule=Check("equal", found.nodes == published.nodes),
            trend=Check("within 1%", abs(found.nodes / published.nodes - 1) <= 0.01),
        )
        yield fact(
            claim="The rank of the voltages",
            published=str(published.rank),
            measured=f"{found.rank:.0f}",
            rule=Check("equal", found.rank == published.rank),
            trend=Check("within 5%", abs(found.rank / published.rank - 1) <= 0.05),
        )
        yield fact(
            claim="The sparsity of Y",
            published=f"{published.sparsity:.2%}",
            measured=f"{found.sparsity:.2%}",
            rule=Check(
                "within 0.02 percentage points", abs(found.sparsity - published.sparsity) <= 2e-4
            ),
        )
        yield fact(
            claim="The largest entry of Y",
            published=f"{published.largest:g} S",
            measured=f"{found.largest:.5g} S",
            rule=Check("within 1%", abs(found.largest / published.largest - 1) <= 0.01),
            cause=Check(
                "that entry is the switch 671-692, which the authors' 35-node circuit does not "
                f"have. The 41-node model that has it gives {with_switch:.3g} S.",
                abs(with_switch / published.largest - 1) <= 0.01,
            ),
        )

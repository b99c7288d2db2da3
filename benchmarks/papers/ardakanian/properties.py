"""Table I: the size, rank and sparsity of the four feeders."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....feeders import ThreePhaseFeeder, load_feeder
from ...reproduction.claims import Check, Claim
from ...reproduction.study import Case, Exhibit, grid, median, where
from .data import grounded, metered
from .settings import Settings


class Properties(NamedTuple):
    nodes: int
    rank: int
    sparsity: float
    largest: float


PUBLISHED = {
    "ieee13_3ph_35": Properties(nodes=35, rank=27, sparsity=0.8163, largest=1e7),
    "ieee34_3ph": Properties(nodes=95, rank=84, sparsity=0.9172, largest=402.1),
    "ieee37_3ph": Properties(nodes=117, rank=109, sparsity=0.9247, largest=1012.5),
    "ieee123_3ph": Properties(nodes=275, rank=254, sparsity=0.9739, largest=1e6),
}
WITH_SWITCH = "ieee13_3ph"


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=[*PUBLISHED, WITH_SWITCH])


def measure(settings: Settings, feeder: str) -> pd.DataFrame:
    network = load_feeder(feeder)
    admittance, points = network.admittance(), network.load_points(everywhere=True)
    row = {
        "nodes": len(admittance),
        "rank": _rank(settings, network),
        "sparsity": np.mean(admittance == 0),
        "largest": abs(admittance).max(),
        "loads": len(points),
        "grounded_rank": np.nan,
    }
    if any(point.across for point in points):
        row["grounded_rank"] = _rank(settings, grounded(network))
    return pd.DataFrame([row])


def _rank(settings: Settings, feeder: ThreePhaseFeeder) -> int:
    voltage = metered(settings, feeder, max(settings.samples, 400), 0).states.voltage_v
    return int(np.linalg.matrix_rank(voltage / feeder.base_volts))


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    shown = table[table["feeder"] != WITH_SWITCH]
    columns = {"sparsity (%)": 100 * shown["sparsity"], "largest entry (S)": shown["largest"]}
    caption = (
        "**Table I.** The feeders, with a load on every phase of every bus but the "
        "source's and the regulators'."
    )
    yield Exhibit("table1", caption, shown[["feeder", "nodes", "rank"]].assign(**columns))


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    with_switch = median(table, "largest", feeder=WITH_SWITCH)
    for name, published in PUBLISHED.items():
        row = where(table, feeder=name).iloc[0]
        found = Properties(row["nodes"], row["rank"], row["sparsity"], row["largest"])
        same_nodes = found.nodes == published.nodes
        yield Claim(
            about="feeder",
            claim=f"Nodes of {name}",
            published=str(published.nodes),
            measured=str(found.nodes),
            rule=Check("equal", same_nodes),
            trend=Check("within 1%", abs(found.nodes / published.nodes - 1) <= 0.01),
            remark="" if same_nodes else "The far sides of open switches are not nodes here.",
        )
        yield Claim(
            about="feeder",
            claim=f"Rank of the voltages of {name}",
            published=str(published.rank),
            measured=str(found.rank),
            rule=Check("equal", found.rank == published.rank),
            trend=Check("within 5%", abs(found.rank / published.rank - 1) <= 0.05),
            cause=_rank_cause(found.rank, published.rank, row["grounded_rank"], row["loads"]),
        )
        yield Claim(
            about="feeder",
            claim=f"Sparsity of Y of {name}",
            published=f"{published.sparsity:.2%}",
            measured=f"{found.sparsity:.2%}",
            rule=Check(
                "within 0.02 percentage points", abs(found.sparsity - published.sparsity) <= 2e-4
            ),
        )
        yield Claim(
            about="feeder",
            claim=f"Largest entry of Y of {name}",
            published=f"{published.largest:g} S",
            measured=f"{found.largest:.5g} S",
            rule=Check("within 1%", abs(found.largest / published.largest - 1) <= 0.01),
            cause=Check(
                "that entry is the switch 671-692, which a 35-node model does not have. The "
                f"41-node model that has it gives {with_switch:.3g} S.",
                abs(with_switch / published.largest - 1) <= 0.01,
            ),
        )


def _rank_cause(found: int, published: int, grounded_rank: float, loads: int) -> Check:
    if not np.isnan(grounded_rank) and found < published - 10:
        return Check(
            "the feeder is ungrounded, so its loads lie between phases. With grounded "
            f"transformers and loads to ground, the rank is {grounded_rank:.0f}.",
            grounded_rank == published,
        )
    return Check(
        f"the rank is the number of loaded nodes plus one ({loads} here), and the paper does not "
        "list which nodes it loads.",
        abs(found - loads - 1) <= 1,
    )

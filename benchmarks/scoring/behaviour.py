"""The papers' view of a network."""

from collections.abc import Sequence

from ...feeders.networks.lines import Line
from ...feeders.networks.network import Network
from .comparison import without_junctions


def contracted(lines: Sequence[Line], source: str, junctions: Sequence[str]) -> tuple[Line, ...]:
    return without_junctions(Network.of(source, lines), junctions).lines


def meters_fed(
    lines: Sequence[Line], source: str, metered: Sequence[str]
) -> dict[frozenset[str], int]:
    return Network.of(source, lines).meters_fed(metered)

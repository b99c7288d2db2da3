"""One-line drawings of feeders."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection

from ...feeders.networks.lines import Line
from .plotting import COLOURS, literal

Positions = Mapping[str, tuple[float, float]]
LONGEST_NAME = 14
HOMES = {
    "phase 1": (COLOURS[0], "o"),
    "phase 2": (COLOURS[1], "^"),
    "phase 3": (COLOURS[2], "D"),
    "several phases": ("#333333", "P"),
}


def layout(source: str, lines: Sequence[Line]) -> Positions:
    """Return each bus's (x, y), where x is its depth from the source.

    The longest branch continues straight on, and every other branch gets a row of its own.
    """
    graph = nx.Graph([(line.from_bus, line.to_bus) for line in lines])
    graph.add_node(source)
    tree, height = nx.bfs_tree(graph, source), {}
    for bus in nx.dfs_postorder_nodes(tree, source):
        height[bus] = 1 + max((height[child] for child in tree[bus]), default=0)
    positions, row, pending = {}, 0, [(source, 0)]
    while pending:
        bus, depth = pending.pop()
        positions[bus] = (float(depth), float(-row))
        children = sorted(tree[bus], key=lambda child: (height[child], child))
        pending += [(child, depth + 1) for child in children]
        if not children:
            row += 1
    return positions


def short_names(buses: Sequence[str]) -> dict[str, str]:
    """Shorten long bus names to a part that tells them apart. Meter numbers often start alike."""
    long = [bus for bus in buses if len(bus) > LONGEST_NAME]
    longest = max(map(len, long), default=0)
    for size in range(LONGEST_NAME - 4, longest):
        for skipped in range(longest - size + 1):  # characters at the end
            parts = {bus: _part(bus, size, skipped) for bus in long}
            if len({part.strip("…") for part in parts.values()}) == len(long):
                return {bus: parts.get(bus, bus) for bus in buses}
    return {bus: bus for bus in buses}


def _part(name: str, size: int, skipped: int) -> str:
    end = max(len(name) - skipped, min(size, len(name)))
    start = max(end - size, 0)
    return ("…" if start else "") + name[start:end] + ("…" if end < len(name) else "")


def draw_feeder(
    axis: Any,
    positions: Positions,
    lines: Sequence[Line],
    marked: Collection[frozenset[str]] = (),
    labels: Sequence[str] = (),
    plain: bool = False,
    with_names: bool = True,
) -> None:
    """Draw `lines` with any `labels`. Those in `marked` are dashed and in another colour.

    A `plain` drawing is grey. Bus names are left out if it is `plain` or not `with_names`.
    """
    segments = [[positions[line.from_bus], positions[line.to_bus]] for line in lines]
    odd = [line.ends in marked for line in lines]
    usual, unusual = ("#888888", "#888888") if plain else COLOURS[:2]
    colours = [unusual if mark else usual for mark in odd]
    styles: Any = ["dashed" if mark else "solid" for mark in odd] or "solid"
    axis.add_collection(LineCollection(segments, colors=colours, linestyles=styles, linewidths=1.1))
    x, y = np.array(list(positions.values())).T
    axis.scatter(x, y, s=3 if plain else min(14, 900 / len(x)), color="#333333", zorder=3)
    axis.scatter(x[:1], y[:1], s=45, marker="s", color="#333333", zorder=3)  # the source
    if len(positions) <= 130 and with_names and not plain:
        small = {"fontsize": 7 if len(positions) < 40 else 5.5, "textcoords": "offset points"}
        for bus, name in short_names(list(positions)).items():
            axis.annotate(literal(name), positions[bus], (3, 4), **small)
    for label, segment in zip(labels, segments, strict=False):
        box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        axis.text(*np.mean(segment, axis=0), label, fontsize=7, ha="center", va="center", bbox=box)
    axis.margins(0.07)
    axis.set_axis_off()


def draw_homes(axis: Any, positions: Positions, phases: Mapping[str, tuple[int, ...]]) -> None:
    """Draw each customer with its name, and a marker that shows its `phases`."""
    kinds = {bus: "several phases" if has[1:] else f"phase {has[0]}" for bus, has in phases.items()}
    for label, (colour, marker) in HOMES.items():
        if homes := [bus for bus, kind in kinds.items() if kind == label]:
            x, y = np.array([positions[bus] for bus in homes]).T
            axis.scatter(x, y, s=26, color=colour, marker=marker, label=label, zorder=4)
    for bus in phases:
        axis.annotate(
            literal(bus),
            positions[bus],
            (6, 0),
            textcoords="offset points",
            fontsize=6.5,
            va="center",
        )
    axis.legend(loc="lower right")

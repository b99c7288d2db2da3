"""The drawing of an identified snapshot."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from matplotlib.collections import LineCollection

from ...feeders.networks.branches import Branch, letters
from ...feeders.networks.network import Network
from ...feeders.networks.snapshot import Snapshot
from ..report.drawing import Positions, draw_feeder, draw_homes, layout
from ..report.plotting import COLOURS, as_png, house_style, literal, panels

MOST_DRAWN = 150  # homes, beyond which no further transformer is drawn


class Marks(NamedTuple):
    """Corrections of the records: lines by their ends, and the buses on other `phases`.

    `absent` are recorded lines that do not exist.
    """

    connections: Sequence[tuple[str, str]] = ()
    impedances: Sequence[tuple[str, str]] = ()
    absent: Sequence[tuple[str, str]] = ()
    phases: Sequence[str] = ()


@house_style()
def picture(snapshot: Snapshot, doubted: Collection[frozenset[str]], marks: Marks) -> bytes:
    """Return a PNG of each infeed's network, one below the other. `doubted` lines are dashed."""
    networks, positions, top = _drawn(snapshot), {}, 0.0
    for network in networks:
        places = layout(network.source, network.lines)
        positions |= {bus: (x, y + top) for bus, (x, y) in places.items()}
        top += min(y for _, y in places.values()) - 2
    wide, high = (max(abs(place[k]) for place in positions.values()) for k in (0, 1))
    lines = [line for network in networks for line in network.lines]
    if snapshot.has_homes:
        figure, axes = panels(size=(min(4 + 0.25 * wide, 20), min(2 + 0.13 * high, 40)))
        draw_feeder(axes[0, 0], positions, lines, doubted, plain=True)
        _add_homes(axes[0, 0], snapshot, positions)
        axes[0, 0].margins(y=min(0.07, 2 / (high + 1)))
    else:
        figure, axes = panels(size=(min(4 + 0.35 * wide, 20), min(2 + 0.25 * high, 20)))
        labels = [_label(branch) for network in networks for branch in network.branches]
        draw_feeder(axes[0, 0], positions, lines, doubted, labels if any(labels) else ())
    if any(marks):
        _add_marks(axes[0, 0], marks, positions)
    title = "Corrected records" if any(marks) else "Estimated feeder"
    if len(networks) < len(snapshot.infeeds):
        title = f"The largest {len(networks)} of {len(snapshot.infeeds):,} transformers"
    has_doubts = any(line.ends in doubted for line in lines)
    axes[0, 0].set_title(title + "; dashed lines are in doubt" * has_doubts)
    return as_png(figure)


def _drawn(snapshot: Snapshot) -> list[Network]:
    """Return the network below each infeed, until there are too many homes to draw."""
    branches = defaultdict(list)
    for branch in snapshot.network.branches:
        branches[snapshot.infeed_of[branch.to_bus].bus].append(branch)
    networks, homes = [], 0
    for infeed in snapshot.infeeds:
        if homes >= MOST_DRAWN:
            break
        networks.append(Network(infeed.bus, tuple(branches[infeed.bus]), is_balanced=False))
        homes += len(snapshot.loads_by_bus.keys() & networks[-1].buses)
    return networks


def _add_homes(axis: Any, snapshot: Snapshot, positions: Positions) -> None:
    loads = snapshot.loads_by_bus
    draw_homes(axis, positions, {bus: tuple(loads[bus]) for bus in loads if bus in positions})
    place = {"textcoords": "offset points", "ha": "right", "va": "center", "fontsize": 7}
    for infeed in snapshot.infeeds:
        if infeed.transformer and infeed.bus in positions:
            axis.scatter(*positions[infeed.bus], s=45, marker="s", color="#333333", zorder=3)
            axis.annotate(literal(infeed.bus), positions[infeed.bus], (-7, 0), **place)


def _add_marks(axis: Any, marks: Marks, positions: Positions) -> None:
    styles = {
        "corrected connection": (marks.connections, {"color": COLOURS[4], "linewidths": 5}),
        "corrected impedance": (marks.impedances, {"color": COLOURS[5], "linewidths": 5}),
        "recorded, but not there": (marks.absent, {"color": COLOURS[3], "linestyles": "dotted"}),
    }
    for label, (lines, style) in styles.items():
        if segments := [
            [positions[a], positions[b]] for a, b in lines if {a, b} <= positions.keys()
        ]:
            axis.add_collection(LineCollection(segments, label=label, zorder=1, **style))
    if places := [positions[bus] for bus in marks.phases if bus in positions]:
        ring = {"s": 130, "facecolors": "none", "edgecolors": COLOURS[3], "linewidths": 1.5}
        axis.scatter(*zip(*places, strict=True), label="corrected phase", zorder=5, **ring)
    named = {text.get_text() for text in axis.texts}
    marked = {bus for lines, _ in styles.values() for ends in lines for bus in ends}
    for bus in sorted(marked & positions.keys()):
        if literal(bus) not in named and len(named) < len(positions):
            axis.annotate(
                literal(bus), positions[bus], (3, 4), textcoords="offset points", fontsize=6.5
            )
    axis.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False, fontsize=8)


def _label(branch: Branch) -> str:
    """A line's phases unless it has all three, and R or T for a regulator or a transformer."""
    device = "T" if branch.is_transformer else "R" * bool((branch.ratios != 1).any())
    return letters(branch.phases) * (len(branch.phases) < 3) + device

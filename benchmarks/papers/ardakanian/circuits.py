"""The feeders as the authors' public circuits have them, and the nodes that their scripts score."""

from dataclasses import dataclass, replace

from ....feeders import ThreePhaseFeeder, load_feeder
from ....feeders.networks.description import LoadPoint
from ....feeders.networks.equipment import Conductor, Segment, Switch
from ....feeders.networks.three_phase import bus_of

SMALL, MESHED, LARGE = "13 buses", "13 buses, meshed", "123 buses"
# An earlier edition's figures for this cable.
CABLE_606 = Conductor(
    r=[0.7982, 0.3192, 0.7891, 0.2849, 0.3192, 0.7982],
    x=[0.4463, 0.0328, 0.4041, -0.0143, 0.0328, 0.4463],
    c=[257, 0, 257, 0, 0, 257],
)


@dataclass(frozen=True)
class Circuit:
    """A `feeder` with a load on every node but those of the `bare` buses.

    Y22 is among the loaded nodes less those that are `unscored`, which are buses or nodes.
    `with_source` adds the source's first node.
    """

    feeder: ThreePhaseFeeder
    bare: tuple[str, ...]
    unscored: tuple[str, ...] = ()
    with_source: bool = True

    @property
    def loaded(self) -> list[str]:
        return [n for n in self.feeder.nodes if bus_of(n) not in (self.feeder.source, *self.bare)]

    @property
    def points(self) -> list[LoadPoint]:
        return [LoadPoint(bus_of(node), node, None, 0j) for node in self.loaded]

    @property
    def scored(self) -> list[str]:
        nodes = [node for node in self.loaded if not {node, bus_of(node)} & set(self.unscored)]
        return [self.feeder.nodes[0], *nodes] if self.with_source else nodes

    def with_parts(self, **parts: object) -> "Circuit":
        return replace(self, feeder=replace(self.feeder, **parts))


def circuit_of(name: str) -> Circuit:
    """By its name in the paper's tables."""
    if name == MESHED:
        radial = circuit_of(SMALL)
        tie = Segment("611", "646", "c", "607", 600)
        return radial.with_parts(segments=(*radial.feeder.segments, tie))
    if name == SMALL:
        feeder = _with_taps(load_feeder("ieee13_3ph_35"), [8, 8, 10])
        conductors = {**feeder.conductors, "606": CABLE_606}
        return Circuit(replace(feeder, capacitors=(), conductors=conductors), ("650", "rg60"))
    if name == "34 buses":
        feeder = replace(load_feeder("ieee34_3ph"), capacitors=())
        return Circuit(feeder, ("800", "814r", "852r"), ("850", "832", "862.1", "862.2"), False)
    if name == "37 buses":
        return Circuit(_with_taps(load_feeder("ieee37_3ph"), [0, 0]), ("799", "799r"))
    feeder, dead_end = load_feeder("ieee123_3ph"), Switch("54", "94_open", "a", 1e-6, closed=True)
    bare = ("150r", "9r", "25r", "160r", "152", "300", "61s", "94_open")
    return Circuit(replace(feeder, switches=(*feeder.switches, dead_end)), bare)


def _with_taps(feeder: ThreePhaseFeeder, taps: list[int]) -> ThreePhaseFeeder:
    steps = iter(taps)
    parts = (t._replace(tap=next(steps)) if t.is_regulator else t for t in feeder.transformers)
    return replace(feeder, transformers=tuple(parts))


def grounded(feeder: ThreePhaseFeeder) -> ThreePhaseFeeder:
    """With wye secondaries, so that every phase can carry a load of constant power to ground."""
    parts = (
        t._replace(connection="delta-wye")
        if t.connection == "delta-delta" and not t.is_regulator
        else t
        for t in feeder.transformers
    )
    return replace(feeder, transformers=tuple(parts))


def switched(feeder: ThreePhaseFeeder) -> ThreePhaseFeeder:
    """The 13-bus or the 123-bus circuit after its switching."""
    if feeder.switches:
        return feeder.toggled(("13", "152"), ("151", "300"))
    lines = (s._replace(from_bus="680") if s.to_bus == "675" else s for s in feeder.segments)
    return replace(feeder, segments=tuple(lines))


def tripped(feeder: ThreePhaseFeeder, bus: str) -> ThreePhaseFeeder:
    """The feeder after the line to the far-end `bus` has tripped."""
    return replace(
        feeder,
        segments=tuple(part for part in feeder.segments if part.to_bus != bus),
        capacitors=tuple(part for part in feeder.capacitors if part.bus != bus),
    )

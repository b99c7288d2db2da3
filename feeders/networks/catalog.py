"""The built-in feeders, made from the published figures in `tables/`."""

import tomllib
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

from ..errors import InputError, check_choice
from .balanced import Feeder, Line
from .equipment import (
    Capacitor,
    Conductor,
    Control,
    Segment,
    SpotLoad,
    Switch,
    Transformer,
)
from .low_voltage import LowVoltageFeeder, Supply
from .three_phase import ThreePhaseFeeder

AnyFeeder = Feeder | ThreePhaseFeeder | LowVoltageFeeder

# Xu et al., Table I: the switchable lines s1 to s6, and the two left open in each configuration.
SWITCHABLE_123 = [
    ("13", "52"), ("18", "35"), ("60", "67"), ("97", "101"), ("54", "94"), ("151", "300"),
]  # fmt: skip
OPEN_123 = [(5, 6), (3, 6), (4, 5), (3, 5), (2, 5), (1, 5), (3, 4), (2, 3), (1, 3)]
TIE_FEET = 250  # of conductor 1; the two ties have no published impedance


def _table(name: str) -> dict[str, Any]:
    return tomllib.loads(
        (files("gridid.feeders.networks") / "tables" / f"{name}.toml").read_text("utf-8")
    )


def _three_phase(name: str) -> ThreePhaseFeeder:
    table = _table(name)
    supply = dict(table["source"])
    return ThreePhaseFeeder(
        name=name,
        source=supply.pop("bus"),
        supply={"basekv": supply.pop("kv"), "angle": supply.pop("angle_deg"), **supply},
        conductors={key: Conductor(**value) for key, value in table["conductors"].items()},
        segments=tuple(Segment(*row) for row in table["segments"]),
        transformers=tuple(Transformer(*row) for row in table["transformers"]),
        switches=tuple(Switch(*row) for row in table.get("switches", ())),
        capacitors=tuple(Capacitor(*row) for row in table.get("capacitors", ())),
        loads=tuple(SpotLoad(*row) for row in table["loads"]),
        constant_power_above_pu=table["constant_power_above_pu"],
    )


def _regulated(name: str) -> ThreePhaseFeeder:
    """The feeder from its substation's busbar on, with its regulators' controls acting."""
    feeder = _three_phase(name)
    feeder = replace(feeder, controls=tuple(Control(*row) for row in _table(name)["controls"]))
    first, *others = feeder.transformers
    if first.is_regulator:
        return feeder
    # As published, the busbar is stiff. Its transformer stays for the sake of the earthing.
    stiff = first._replace(r_percent=0.001, x_percent=0.008)
    return replace(feeder, source=first.to_bus, substation=stiff, transformers=tuple(others))


def _ieee13_without_670() -> ThreePhaseFeeder:
    """Bus 670 only carries the load spread along 632-671: give half of that to each end."""
    feeder = _three_phase("ieee13")
    first, second = (part for part in feeder.segments if "670" in part[:2])
    whole = first._replace(to_bus=second.to_bus, feet=first.feet + second.feet)
    halves = [
        load._replace(bus=bus, kw=load.kw / 2, kvar=load.kvar / 2)
        for load in feeder.loads
        if load.bus == "670"
        for bus in ("632", "671")
    ]
    return replace(
        feeder,
        segments=(whole, *(part for part in feeder.segments if "670" not in part[:2])),
        loads=(*halves, *(load for load in feeder.loads if load.bus != "670")),
    )


def _ieee13_35_nodes() -> ThreePhaseFeeder:
    """Ardakanian et al.'s model: no bus 670, and 692 merged into 671."""
    feeder = _ieee13_without_670()
    return replace(
        feeder,
        switches=(),
        segments=tuple(
            part._replace(from_bus="671") if part.from_bus == "692" else part
            for part in feeder.segments
        ),
        loads=tuple(
            load._replace(bus="671") if load.bus == "692" else load for load in feeder.loads
        ),
    )


def _ieee13_meshed() -> ThreePhaseFeeder:
    """The paper closes a loop on phase c and gives no impedance: this is a copy of 684-611."""
    feeder = _ieee13_35_nodes()
    return replace(feeder, segments=(*feeder.segments, Segment("611", "646", "c", "605", 300)))


def _ieee123() -> Feeder:
    full = _three_phase("ieee123")
    feeder = full.balanced("150", 4.16)
    every = (
        *feeder.lines,
        *(full.as_line(Segment(*ends, "abc", "1", TIE_FEET)) for ends in SWITCHABLE_123[4:]),
    )
    opened = [{frozenset(SWITCHABLE_123[s - 1]) for s in pair} for pair in OPEN_123]
    configurations = tuple(tuple(line for line in every if line.ends not in o) for o in opened)
    return replace(feeder, configurations=configurations)


def _ieee8() -> Feeder:
    head = _ieee123().part(["150", *"1234567"])
    return replace(head, loads={bus: 10 * load for bus, load in head.loads.items()})


def _ieee69() -> Feeder:
    table = _table("ieee69")
    lines = tuple(Line(*row) for row in table["lines"])
    loads = {bus: complex(*load) for bus, load in table["loads"].items()}
    return Feeder("ieee69", table["kv"], table["source"], lines, loads)


def _european_lv() -> LowVoltageFeeder:
    table = _table("european_lv")
    lines = tuple(
        Line(upper, lower, r / 1e3, x / 1e3).with_mutual(complex(*mutual) / 1e3)
        for upper, lower, r, x, *mutual in table["lines"]
    )
    homes = {str(bus): (k + 1,) for k, buses in enumerate(table["homes"]) for bus in buses}
    supply = Supply(**table["supply"])
    return LowVoltageFeeder("european_lv", table["kv"], table["source"], lines, homes, supply)


_BUILDERS: dict[str, Callable[[], AnyFeeder]] = {
    "ieee8": _ieee8,
    "ieee13": lambda: _ieee13_without_670().balanced("650", 4.16),
    "ieee37": lambda: _three_phase("ieee37").balanced("799", 4.8),
    "ieee69": _ieee69,
    "ieee123": _ieee123,
    "ieee13_3ph": lambda: _three_phase("ieee13"),
    "ieee13_3ph_35": _ieee13_35_nodes,
    "ieee13_3ph_meshed": _ieee13_meshed,
    "ieee34_3ph": lambda: _three_phase("ieee34"),
    "ieee37_3ph": lambda: _three_phase("ieee37"),
    "ieee123_3ph": lambda: _three_phase("ieee123"),
    "ieee13_regulated": lambda: _regulated("ieee13"),
    "ieee34_regulated": lambda: _regulated("ieee34"),
    "ieee37_regulated": lambda: _regulated("ieee37"),
    "ieee123_regulated": lambda: _regulated("ieee123"),
    "european_lv": _european_lv,
}
FEEDERS = tuple(_BUILDERS)


@cache
def _built(name: str) -> AnyFeeder:
    return replace(_BUILDERS[name](), name=name)


def load_feeder(name: str, configuration: int = 0, buses: int | None = None) -> Any:
    """A built-in feeder: a `Feeder`, a `ThreePhaseFeeder` if the name has `_3ph` or
    `_regulated`, or the low-voltage `european_lv`.

    `configuration` sets the switches (ieee123 has nine settings). `buses` keeps only that many
    buses nearest the source.
    """
    check_choice("feeder", name, FEEDERS)
    feeder = _built(name)
    if isinstance(feeder, Feeder):
        feeder = feeder.configured(configuration)
        return feeder if buses is None else feeder.head(buses)
    if configuration or buses is not None:
        raise InputError(f"{name} is three-phase: it takes neither a configuration nor a size")
    return feeder

"""The built-in feeders, made from the published figures in `tables/`."""

import tomllib
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any

from ..errors import InputError, check_choice
from .balanced import Feeder
from .equipment import (
    Capacitor,
    Conductor,
    Control,
    Segment,
    SpotLoad,
    Switch,
    Transformer,
)
from .lines import Line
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
    """Return the feeder below its substation busbar, with the regulator controls active."""
    feeder = _three_phase(name)
    feeder = replace(feeder, controls=tuple(Control(*row) for row in _table(name)["controls"]))
    first, *others = feeder.transformers
    if first.is_regulator:
        return feeder
    # The published busbar is stiff. Keep its transformer, at almost no impedance, for earthing.
    stiff = first._replace(r_percent=0.001, x_percent=0.008)
    return replace(feeder, source=first.to_bus, substation=stiff, transformers=tuple(others))


def _ieee13_without_670() -> ThreePhaseFeeder:
    """Remove bus 670, which models the load along 632-671, and give half its load to each end."""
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
    """Add Ardakanian et al.'s loop on phase c. They give no impedance, so it copies 684-611."""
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
"""The names of the built-in feeders, which `load_feeder` accepts.

Names with `_3ph` are unbalanced three-phase feeders with fixed regulator taps, and those with
`_regulated` have active regulator controls. "european_lv" is the IEEE European low-voltage test
feeder. The rest are balanced. "ieee8" is not a published feeder: it is the first eight buses of
"ieee123" with ten times their loads.
"""


@cache
def _built(name: str) -> AnyFeeder:
    return replace(_BUILDERS[name](), name=name)


def load_feeder(name: str, configuration: int = 0, buses: int | None = None) -> Any:
    """Return a built-in test feeder.

    Parameters
    ----------
    name : str
        One of `FEEDERS`, such as "ieee13", "ieee123_3ph" or "european_lv".
    configuration : int, default=0
        The switch configuration; 0 is the normal one. Only "ieee123" has others, 1 to 8.
    buses : int, default=None
        Keep only this many buses, those nearest the source. None keeps all. For balanced feeders
        only.

    Returns
    -------
    Feeder, ThreePhaseFeeder or LowVoltageFeeder
        A `ThreePhaseFeeder` if the name contains `_3ph` or `_regulated`, a low-voltage feeder for
        "european_lv", and otherwise a balanced `Feeder`.

    Raises
    ------
    InputError
        If the name or the configuration is unknown, or if a feeder that is not balanced is given a
        `configuration` or `buses`.

    Examples
    --------
    >>> from gridid.feeders import load_feeder
    >>> feeder = load_feeder("ieee13")
    >>> feeder.source, feeder.kv, len(feeder.lines)
    ('650', 4.16, 10)
    >>> len(load_feeder("ieee123", buses=32).buses)
    32
    >>> load_feeder("ieee13_3ph")
    ThreePhaseFeeder('ieee13_3ph', 41 nodes)
    """
    check_choice("feeder", name, FEEDERS)
    feeder = _built(name)
    if isinstance(feeder, Feeder):
        feeder = feeder.configured(configuration)
        return feeder if buses is None else feeder.head(buses)
    if configuration or buses is not None:
        raise InputError(f"{name} is three-phase: it takes neither a configuration nor a size")
    return feeder

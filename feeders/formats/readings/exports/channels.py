"""Parsing a heading such as `U_L1 [V]` or `Reactive import (kvarh)` into the measured channel."""

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from ....networks.branches import PHASES
from ....networks.low_voltage import UNKNOWN
from ...tables.columns import ACTIVE, ANGLE, REACTIVE, VOLTAGE, Layout
from ...tables.units import UNITS, Unit, lowered

IMPORT, NET, EXPORT = 1, 0, -1
USUAL = Layout({"voltage": VOLTAGE, "active": ACTIVE, "reactive": REACTIVE, "angle": ANGLE}, ())
# For each base unit: its quantity, and its size in the unit that gridid works in.
MEASURES = {
    "v": ("voltage", 1),
    "a": ("current", 1),
    "deg": ("angle", 1),
    "%": ("factor", 0.01),
    **dict.fromkeys(("w", "wh"), ("active", 1e-3)),
    **dict.fromkeys(("var", "varh"), ("reactive", 1e-3)),
    **dict.fromkeys(("va", "vah"), ("apparent", 1e-3)),
}
NAMES = {
    "voltage": "voltage voltages u vm vrms urms spannung tension tensione spanning",
    "current": "current currents i irms strom courant",
    "active": "p pload active real act wirkleistung wirkenergie",
    "reactive": "q qload reactive react blindleistung blindenergie",
    "apparent": "s apparent",
    "factor": "pf factor cosphi cosφ cos",
    "angle": "angle theta",
    "generation": "generation generated gen pv solar production produced erzeugung",
}
QUANTITY_OF = {word: quantity for quantity, words in NAMES.items() for word in words.split()}
DIRECTIONS = {
    **dict.fromkeys(
        ("import", "imported", "imp", "in", "delivered", "del", "forward", "fwd", "plus"), IMPORT
    ),
    **dict.fromkeys(("consumption", "consumed", "usage", "use", "bezug"), IMPORT),
    **dict.fromkeys(("inductive", "ind", "lag", "lagging"), IMPORT),
    **dict.fromkeys(
        ("export", "exported", "exp", "out", "received", "rec", "reverse", "rev", "minus"), EXPORT
    ),
    **dict.fromkeys(("feedin", "injection", "injected", "returned", "einspeisung"), EXPORT),
    **dict.fromkeys(("capacitive", "cap", "lead", "leading"), EXPORT),
}
POWER = {"power", "energy", "demand", "load", "leistung", "energie"}
RUNNING = {"register", "cumulative", "cum", "counter", "index", "running", "accumulated"}
STEPWISE = {"interval", "delta"}
UNUSED = {"min", "max", "minimum", "maximum", "lowest", "highest", "thd", "std"}
MEANS = {"avg", "average", "mean"}
# For an energy these words name tariffs. Otherwise the first three name extreme values.
TARIFFS = {
    *("peak", "high", "low", "offpeak", "onpeak", "midpeak", "shoulder", "day", "night", "normal"),
    *("standard", "weekend", "ht", "nt", "hp", "hc", "dal", "piek", "super"),
}
TARIFF = re.compile(r"(?:t|tariff?|rate|tou)(\d|[a-d])")
QUADRANT = re.compile(r"(?:quadrant|quad|r)(i{1,3}|iv|[1-4])|q(i{1,3}|iv)")
SIGNED_QUADRANTS = {"ri+": "qi", "rc+": "qii", "ri-": "qiii", "rc-": "qiv"}
ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
STATISTIC = "|".join(sorted(UNUSED | MEANS, key=len, reverse=True))
FILLER = {
    *("reading", "readings", "value", "values", "tariff", "tarif", "rate", "rms", "total", "net"),
    *("inst", "instantaneous", "measured", "magnitude", "mag", "phase", "ph", "phi", "line", "to"),
    *("sum", "per", "data", "mains", "grid", "φ", "hh", "half", "hour", "gross"),
}
TO_NEUTRAL, BETWEEN_LINES = {"ln", "neutral"}, {"ll"}
WORDS = {*QUANTITY_OF, *DIRECTIONS, *POWER, *RUNNING, *STEPWISE, *UNUSED, *MEANS, *FILLER, *UNITS}
WORDS |= TARIFFS
PHASE = re.compile(r"(?:l|ph|phase)?([123abc])n?")
PAIR = re.compile(r"l?([123abc])l?(?!\1)[123abc]")
SYMBOL_AND_PHASE = re.compile(r"(pf|[vuipqs])(l?[123abc](?:n|l?[123abc])?|ll|ln)")
OBIS = re.compile(r"(?:\d-\d+:|1\.\d+\.(?=\d+\.\d+\.\d))?(\d\d?)\.(\d\d?)\.([0-8])(?:[.*]255)?")
# The value group C of an OBIS code (IEC 62056-61), less 20 for each phase.
OBIS_QUANTITIES = {
    1: "active import",
    2: "active export",
    3: "reactive import",
    4: "reactive export",
    **{4 + quadrant: f"quadrant{quadrant}" for quadrant in (1, 2, 3, 4)},
    11: "current",
    12: "voltage",
    13: "factor",
    16: "active net",
}
OBIS_KINDS = {4: "", 5: "", 7: "", 24: "", 25: "", 27: "", 8: "register", 29: "interval"}


class Factor(NamedTuple):
    """A kind of factor: a pattern for its `headings`, and the `quantities` that it multiplies."""

    headings: str
    quantities: tuple[str, ...]


POWERS = ("active", "reactive", "apparent")
RATIO = "(ratio|fa[ck]tor|mult|multipli[ck]at(or|eur)|multiplier|[ck]onstante?|coefficient|weight)"
FACTORS = {
    "ct_ratio": Factor(f"(ct|current(transformer)?){RATIO}|ctr?|ctprimary", (*POWERS, "current")),
    "vt_ratio": Factor(f"([vp]t|voltage(transformer)?){RATIO}|[vp]tr", (*POWERS, "voltage")),
    "scale": Factor("(scale|scaling|conversion)(factor)?", (*POWERS, "current", "voltage")),
    "exponent": Factor("scaler|exponent|poweroften(multiplier)?", (*POWERS, "current", "voltage")),
    "multiplier": Factor(
        f"(?!.*(power|leistungs|crest)fa[ck]tor).*({RATIO}|倍率|变比)|mf",
        (*POWERS, "current"),
    ),
    "direction": Factor(
        "(flow|energy|power)?dir(ection)?|flow|sign|importexport|(energie)?richtung",
        ("active", "current"),
    ),
}


@dataclass(frozen=True)
class Channel:
    """A measured `quantity`, such as "voltage" or "active", and how the file expresses it.

    size: the factor to V, A, kW, kvar, kVA or degrees (times hours for `energy`); NaN if unknown.
    running: whether an energy is a cumulative register; None if the heading does not say.
    across: "lines" or "neutral", if the heading says how a voltage is measured.
    usual: whether the heading is one of gridid's own, which win over others for the same quantity.
    mean: whether the heading says that it is an average, which is preferred next.
    part: a tariff or a quadrant.
    number: a bare number, which the meter's other channels show to be a phase, tariff or quadrant.
    """

    quantity: str
    size: float = 1.0
    energy: bool = False
    running: bool | None = None
    direction: int = NET
    phase: int = UNKNOWN
    across: str = ""
    usual: bool = False
    mean: bool = False
    part: str = ""
    number: int = 0

    @property
    def description(self) -> str:
        plain = {"voltage": "voltage", "current": "current", "factor": "power factor"}
        if self.quantity == "angle":
            return "the voltage's angle"
        if self.quantity in (*FACTORS, "generation"):
            return f"the {self.quantity}"
        what = plain.get(self.quantity) or f"{self.quantity} {'energy' if self.energy else 'power'}"
        if self.across == "lines":
            return "line-to-line voltage"
        if self.quantity != "factor":
            what = {IMPORT: "imported ", NET: "", EXPORT: "exported "}[self.direction] + what
        what += f" in {self.part}" if self.part else ""
        return f"{what} on phase {self.phase}" if self.phase else what


def quadrant(channel: Channel, number: int) -> Channel:
    """Set the quadrant. Reactive power is imported in 1 and 2, and exported in 3 and 4."""
    part = f"quadrant {number} {channel.part}".strip()
    return replace(channel, part=part, direction=IMPORT if number <= 2 else EXPORT)


NOT_USED = Channel("unused")


@lru_cache(maxsize=100_000)
def channel_of(heading: str) -> Channel | None:
    """Return the channel that `heading` describes, or None if any of it is not understood.

    A statistic such as a maximum gives `NOT_USED`.
    """
    if (usual := USUAL.meaning(heading)) and not math.isnan(usual[1]):
        return Channel(*usual, usual=True)
    words = _words(heading) or []
    if words == ["a"] or not (channel := _channel(words)):
        letters = re.sub(r"[\W_]", "", lowered(heading))
        kinds = (kind for kind, one in FACTORS.items() if re.fullmatch(one.headings, letters))
        return next(map(Channel, kinds), None)
    if not UNUSED.isdisjoint(words):
        return NOT_USED
    return _with_part(replace(channel, mean=not MEANS.isdisjoint(words)), words)


def _with_part(channel: Channel, words: list[str]) -> Channel | None:
    """Return `channel` with the tariff, quadrant or bare number that `words` name."""
    tariff = " ".join(word for word in words if word in TARIFFS or word.startswith("tariff "))
    numbers = {word[:-1]: int(word[-1]) for word in words if word[:-1] in ("quadrant", "number")}
    is_tariff = channel.energy or (channel.quantity in POWERS and tariff.startswith("tariff"))
    if tariff and not is_tariff:
        return NOT_USED
    channel = replace(channel, part=tariff)
    if "quadrant" in numbers:
        return quadrant(channel, numbers["quadrant"])
    if (number := numbers.get("number", 0)) and (channel.energy or channel.quantity == "reactive"):
        return replace(channel, number=number)
    if number and (number not in PHASES or channel.phase):
        return None
    return replace(channel, phase=number) if number else channel


def is_vocabulary(name: str) -> bool:
    """Whether `name` consists only of channel words, and so cannot be a meter's name."""
    parts = re.findall(r"[^\W_]+", lowered(name))
    return all(part in WORDS and len(part) > 1 for part in parts)


def _words(heading: str) -> list[str] | None:
    """Split `heading` into known words, or return None. Phases become `phase1` or `pair1`, say."""
    text = OBIS.sub(_from_obis, lowered(heading))
    text = re.sub(r"(?<!\w)([+-])(r[ic])\b", r"\2\1", text)
    text = re.sub(r"\br[ic][+-](?!\w)", lambda found: SIGNED_QUADRANTS[found[0]], text)
    text = re.sub(r"\ba\s?([+-])(?!\w)", r"p\1", text)  # the A+ and R- of meter registers
    text = re.sub(r"\br\s?([+-])(?!\w)", r"q\1", text)
    text = re.sub(r"(?<=[a-z])\s?-(?=[\s(\[_]|$)", " minus ", text.replace("+", " plus "))
    text = re.sub(r"[(\[]\s*a\s*[)\]]", " amp ", text)
    text = re.sub(r"\b(l[123]?|[abc])-(l[123]?|[abcn])\b", r"\1\2", text)
    text = re.sub(r"\bin (?=\w+$)|\bfeed.in\b|\bline.to.line\b", _phrase, text)
    text = re.sub(r"(?<![a-z])(off|on|mid)[\W_](?=peak)", r"\1", text)
    text = re.sub(
        r"(?<![a-z])(tariff?|rate|tou|quadrant|phase|ph)[\W_](?=(\d|[a-d]|i+|iv)(?![^\W_]))",
        r"\1",
        text,
    )
    words: list[str] = []
    for part in re.findall(r"[^\W_]+|%", text):
        if (pieces := _split(part)) is None:
            return None
        words += pieces
    return words


def _phrase(found: re.Match[str]) -> str:
    return {"in": "", "fe": "feedin", "li": "ll"}[found[0][:2]]


def _from_obis(code: re.Match[str]) -> str:
    phase, quantity = divmod(int(code[1]) - 1, 20)
    if phase > 3 or quantity + 1 not in OBIS_QUANTITIES or int(code[2]) not in OBIS_KINDS:
        return code[0]
    on_phase = f"l{phase}" if phase else ""
    tariff = f"t{code[3]}" if code[3] != "0" else ""
    return f" {OBIS_QUANTITIES[quantity + 1]} {OBIS_KINDS[int(code[2])]} {on_phase} {tariff} "


def _split(part: str) -> list[str] | None:
    """Split a run of words such as `activepowerl1`. Return None if some part is unknown."""
    if part in WORDS | TO_NEUTRAL | BETWEEN_LINES:
        return [part]
    if bare := re.fullmatch(r"(pf|[vuipqs]|)([1-8])", part):
        return [*filter(None, [bare[1]]), f"number{bare[2]}"]
    if tariff := TARIFF.fullmatch(part):
        return [f"tariff {tariff[1]}"]
    if found := QUADRANT.fullmatch(part):
        number = found[1] or found[2]
        return ["reactive", f"quadrant{ROMAN.get(number, number)}"]
    statistic = re.fullmatch(f"(.+?)({STATISTIC})", part) or re.fullmatch(
        f"({STATISTIC})(.+)", part
    )
    if statistic and all(halves := [_split(half) for half in statistic.groups()]):
        return [word for half in halves for word in half or ()]
    if phase := PHASE.fullmatch(part) or PAIR.fullmatch(part):
        kind = "phase" if phase.re is PHASE else "pair"
        return [f"{kind}{'123abc'.index(phase[1]) % 3 + 1}"]
    if both := SYMBOL_AND_PHASE.fullmatch(part):
        return [both[1], *(["phase1"] if both[2] == "a" else _split(both[2]) or [both[2]])]
    for end in range(min(len(part) - 1, 15), 1, -1):
        if part[:end] in WORDS and (rest := _split(part[end:])):
            return [part[:end], *rest]
    return None


def _channel(words: list[str]) -> Channel | None:
    words = _without_double_meanings(words)
    units = {UNITS[word] for word in words if word in UNITS}
    quantities = {QUANTITY_OF[word] for word in words if word in QUANTITY_OF}
    if "angle" in quantities or any(unit.base == "deg" for unit in units):
        quantities, units = quantities - {"voltage"}, units - {UNITS["v"]}
    if len(units) > 1:
        units -= {UNITS["v"]}  # the symbol, as in V (kV)
    unit = next(iter(units), None)
    if unit and unit.base in MEASURES and (unit.base != "%" or not quantities):
        quantities.add(MEASURES[unit.base][0])
    if not quantities and POWER.intersection(words):
        quantities = {"active"}
    directions = {DIRECTIONS[word] for word in words if word in DIRECTIONS}
    if "generation" in quantities:
        quantities -= {"generation" if EXPORT in directions else "active"}
    if not quantities and directions and not unit:
        quantities = {"active"}
    phases = {word for word in words if re.fullmatch(r"(phase|pair)\d", word)}
    if len(quantities) != 1 or max(len(units), len(directions), len(phases)) > 1:
        return None
    (quantity,), phase = quantities, next(iter(phases), f"phase{UNKNOWN}")
    if quantity == "factor" and unit and not set(NAMES["factor"].split()).intersection(words):
        return None
    channel = Channel(quantity, _size(quantity, unit), phase=int(phase[-1]))
    if quantity == "voltage":
        lines = phase.startswith("pair") or BETWEEN_LINES.intersection(words)
        neutral = "neutral" if TO_NEUTRAL.intersection(words) else ""
        return replace(channel, across="lines" if lines else neutral)
    if quantity == "current" and "neutral" in words:
        return NOT_USED
    are_running = [word in RUNNING for word in words if word in RUNNING | STEPWISE]
    return replace(
        channel,
        energy=unit.base.endswith("h") if unit else False,
        running=are_running[0] if are_running else None,
        direction=next(iter(directions), NET),
    )


def _without_double_meanings(words: list[str]) -> list[str]:
    """Resolve A (amperes or phase A) and VA (volt-amperes or the voltage of phase A)."""
    if "va" in words and not {"s", "apparent", "power"}.intersection(words):
        words = [part for word in words for part in (["v", "phase1"] if word == "va" else [word])]
    others = [word for word in words if word != "a"]
    has_unit = any(word in UNITS for word in others)
    is_current = any(QUANTITY_OF.get(word) == "current" for word in others)
    if "a" in words and others and (has_unit or not is_current or "phase" in others):
        return [*others, "phase1"]
    return words


def _size(quantity: str, unit: Unit | None) -> float:
    """Return the factor from `unit` to gridid's unit, or NaN if it is unknown.

    Voltage, current and power factor need no unit, as a wrong scale is caught later.
    """
    if unit is None:
        return 1.0 if quantity in ("voltage", "current", "factor") else math.nan
    if quantity == "factor" and unit.base == "pu":
        return 1.0
    measured, size = MEASURES.get(unit.base, ("", math.nan))
    return unit.size * size if measured == quantity.replace("generation", "active") else math.nan

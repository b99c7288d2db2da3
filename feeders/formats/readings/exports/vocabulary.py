"""The meaning of an export's headings, from built-in names and the user's `--columns`."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ....errors import InputError, some
from ...tables.columns import DATE, HOUR, MINUTE, SECOND, TIMESTAMP, Layout, Quantity
from ...tables.text import folded
from ...tables.units import unit_in, unit_named, with_units_joined
from ...writing import command_line
from .channels import NOT_USED, Channel, channel_of, is_vocabulary


def _identifiers(things: str) -> str:
    endings = ("", "id", "name", "no", "nr", "number", "serial", "serialnumber", "code", "key")
    return " ".join(thing + ending for thing in things.split() for ending in endings)


def _bounds(words: str) -> str:
    forms = ("{}", "interval{}", "period{}", "{}time", "{}datetime", "interval{}time", "time{}")
    return " ".join(form.format(word) for word in words.split() for form in forms)


# Where a table has two columns for one role, it is the one listed first that counts.
KEYS = Layout(
    {
        "timestamp": TIMESTAMP,
        "timestamp 2": Quantity(
            "ts t localtime timestamplocal datetimelocal readtime readdatetime readingdatetime "
            "measurementtime measuredat recordedat readat utc tstp zeit zeitstempel uhrzeit "
            "horodate horodatage epoch unixtime xtimestamp"
        ),
        "timestamp 3": Quantity(_bounds("start begin beginning from") + " von"),
        "timestamp 4": Quantity(_bounds("end ending to") + " bis"),
        "zone": Quantity("timezone tz zone utcoffset tzoffset offset zeitzone"),
        "date": DATE,
        "date 2": Quantity("readingdate readdate datum"),
        "date 3": Quantity("startdate fromdate"),
        "date 4": Quantity("enddate todate"),
        "hour": HOUR,
        "minute": MINUTE,
        "second": SECOND,
        "bus": Quantity("bus busname busid node nodeid nodename"),
        "bus 2": Quantity(
            _identifiers("meter smartmeter meteringpoint meterpoint servicepoint nmi mpan icp ean")
            + " zähler zählpunkt zaehler compteur lclid dataid"
        ),
        "bus 3": Quantity(
            _identifiers("device sensor customer consumer household house home site premise asset")
            + " serial serialno serialnumber location"
        ),
        "bus 4": Quantity("id name"),
        "phase": Quantity("phase"),
        "transformer": Quantity(
            _identifiers("transformer servicetransformer distributiontransformer xfmr trafo")
        ),
        "channel": Quantity(
            _identifiers("channel signal measurement variable parameter metric obis register")
            + " quantity measure readingtype measurementtype field kanal"
        ),
        "channel 2": Quantity("type kind"),
        "value": Quantity("value val reading readingvalue measuredvalue amount wert messwert"),
        "unit": Quantity("unit units uom unitofmeasure einheit"),
    },
    required=(),
)
MEANINGS = (
    "timestamp, date, bus, phase, transformer, voltage_v, p_kw, q_kvar, import_kwh, export_kwh, "
    "current_a, power_factor, multiplier, channel, value, unit, quality or ignore"
)
QUALITY = re.compile(
    r"(?i)(?:reading|read|data|is)?[\s_]*(?:quality|qualität|status|flags?|validity|(?:in)?valid"
    r"|estimated?|substituted|interpolated|missing)(?:[\s_]*(?:code|flag|method|indicator))?(?![a-z])"
)
NO_READING = re.compile(
    r"[esfn]\d\d|[esfnm]|est|sub|subs|err|nok|null|bad|gap|no ?(data|read\w*)"
    r"|not? ?(valid|avail\w*)"
    r"|.*(estim|substit|interpol|extrapol|missing|invalid|unavail|suspect|questionable|error|fail"
    r"|fault|imputed|filled|projected|forecast|ersatz|geschätzt|fehlt|fehler|ungültig|geschat).*"
)
READING = re.compile(
    r"|[avw]|ok|no ?(error|fault)s?|(not |non-?|un)estimated|actual.*|valid.*|good|measured"
    r"|metered|real|normal|raw|read|verified|wahr.*|gültig"
)
NO_HOME = re.compile(  # headings of row numbers, of parts of a date, and of the weather or prices
    r"(row|record|sample|step|interval|period)?\W?(id|index|no|nr|n|number)?|unnamed\W+\d+"
    r"|year|month|week|weekday|dow|day of (week|year|month)|dst|(is )?(weekend|holiday)|season"
    r"|(.*\W)?(frequency|hz|temp|temperature|humidity|irradiance|wind|price|cost|tariff)(\W.*)?"
)
BREAK = re.compile(r"[\s_.:|/,;-]+|(?=[(\[])")


class MeterHeading(NamedTuple):
    """A heading that is a meter's `name` and a `label` for its `channel`."""

    name: str
    label: str
    channel: Channel


@dataclass
class Vocabulary:
    """Interprets headings. `given` maps the user's headings, or a shared part, to known names.

    `invalid` lists the flags and codes that mean a missing reading. If a row has both the start and
    the end of its interval, the start is its timestamp unless `prefers_ends` is set. In a table
    `of_loads`, only active power counts, and a heading that names no channel is a home's, in kW.
    """

    given: Mapping[str, str] = field(default_factory=dict)
    invalid: tuple[str, ...] = ()
    prefers_ends: bool = False
    of_loads: bool = False

    def __post_init__(self) -> None:
        self._meanings = {_key(text): str(means) for text, means in self.given.items()}
        self._met: set[str] = set()
        for text, means in self.given.items():
            channel = channel_of(str(means))
            is_known = channel and not math.isnan(channel.size)
            if not (is_known or means in ("ignore", "quality") or KEYS.meaning(str(means))):
                raise InputError(
                    f"--columns says that {text!r} is {means!r}; make it one of {MEANINGS}, or "
                    "such a name with another unit or a phase, as in voltage_l1_kv"
                )

    def _given_meaning(self, text: str) -> str | None:
        """Return the meaning that the user gave for `text`, with or without its unit, or None."""
        if not self._meanings:
            return None
        for key in (_key(text), _key(without_unit(text))):
            if key in self._meanings:
                self._met.add(key)
                return self._meanings[key]
        return None

    def role(self, heading: str) -> tuple[str, int] | None:
        """Return a key column's role, such as "bus", and its rank. The lowest rank wins."""
        meaning = self._given_meaning(heading)
        if not (found := KEYS.meaning(meaning or heading)):
            return None
        role, _, rank = found[0].partition(" ")
        is_passed_over = self.prefers_ends and found[0] in ("timestamp 3", "date 3")
        return role, 0 if meaning else int(rank or 1) + 2 * is_passed_over

    def quality_of(self, heading: str) -> str | None:
        """Return the subject of a quality column, which may be "", or None for any other column."""
        if (meaning := self._given_meaning(heading)) is not None:
            return "" if meaning == "quality" else None
        subject, count = QUALITY.subn(" ", heading)
        return subject.strip(" _.:-/|") if count else None

    def channel(self, text: str) -> Channel | None:
        if (meaning := self._given_meaning(text)) is None:
            return channel_of(text)
        if meaning in ("ignore", "quality"):
            return NOT_USED
        found = channel_of(meaning)
        return found and replace(found, usual=True)

    def split(self, heading: str) -> MeterHeading | None:
        """Split `heading` into a meter's name and the longest channel label at either end."""
        if self._given_meaning(heading) == "ignore":
            return None
        found = (
            MeterHeading(name, label, channel)
            for name, label in _splits(heading.strip())
            if (channel := self.channel(label)) and not is_vocabulary(name)
        )
        return max(found, key=_plausibility, default=None)

    def header_score(self, cells: Sequence[str]) -> int:
        """Score how much a row looks like the header. A column of times counts the most."""
        roles = {role[0] for cell in cells if (role := self.role(cell))}
        quantities = {channel.quantity for cell in cells[:50] if (channel := self.channel(cell))}
        is_timed = not roles.isdisjoint({"timestamp", "date"})
        return 4 * is_timed + 2 * len(roles) + len(quantities)

    def check_all_were_met(self, name: str) -> None:
        for text in self.given:
            if _key(text) not in self._met:
                raise InputError(
                    f"--columns names {text!r}, and {name} has no such heading; write each as "
                    "HEADING=MEANING"
                )

    def advice(self, unknown: Sequence[str]) -> str:
        """Suggest a `--columns` flag for the `unknown` headings, keeping the meanings given."""
        if self.of_loads:
            return f"give it a heading like that (not used: {some(map(repr, unknown)) or 'none'})"
        pairs = {**self.given, **dict.fromkeys(unknown[:12] or ["HEADING"], "?")}
        flag = command_line("--columns", ",".join(f"{text}={to}" for text, to in pairs.items()))
        return f"add {flag}, with each ? one of {MEANINGS}"

    def remedy(self, heading: str, meaning: str) -> str:
        """Say how to give `heading` this `meaning`."""
        if self.of_loads:
            return "delete that column" if meaning == "ignore" else "multiply them by it first"
        return f"add {command_line('--columns', f'{heading}={meaning}')}"


def without_unit(heading: str) -> str:
    """`M01 (kW)` as `M01`."""
    bracket = re.search(r"\s*[(\[][^(\[]*[)\]]\s*$", heading)
    return heading[: bracket.start()] if bracket and unit_named(bracket[0]) else heading


def _key(heading: object) -> str:
    return with_units_joined(folded(str(heading)))


def _plausibility(split: MeterHeading) -> tuple[bool, bool, int]:
    is_symbol = len(split.name) == 1 and channel_of(split.name) is not None  # the U of U_V_1
    takes_any_words = split.channel.quantity == "multiplier" and not split.channel.usual
    length = -len(split.label) if takes_any_words else len(split.label)
    return not math.isnan(split.channel.size), not is_symbol, length


def _splits(heading: str) -> Iterator[tuple[str, str]]:
    """Yield each split of `heading` into (name, label). A trailing unit goes with the label."""
    bare = without_unit(heading)
    unit = heading[len(bare) :]
    for gap in BREAK.finditer(heading):
        before, after = heading[: gap.start()], heading[gap.end() :]
        if not (before and after):
            continue
        # The A of `Bus A voltage`, and the 1 of `V meter 1`, belong to the names.
        if not re.match(r"(?i)[123abc]\w?[\W_]|\d", after):
            yield before, after
        if gap.end() < len(bare) and not _ends_in_a_letter_or_number(before):
            yield bare[gap.end() :].strip("()[]"), before + (unit if not unit_in(before) else "")


def _ends_in_a_letter_or_number(label: str) -> bool:
    return bool(re.search(r"(?i)[\W_]([123bc]|\d\d)$", label))

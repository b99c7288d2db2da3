"""The units that may stand in a heading, in a row of their own, or after a number."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit, as a multiple `size` of a `base` unit."""

    base: str
    size: float


def _with_prefixes(base: str) -> dict[str, Unit]:
    return {base: Unit(base, 1), f"k{base}": Unit(base, 1e3), f"m{base}": Unit(base, 1e6)}


# Letter case is unreliable, so m means mega for power and energy, where milli makes no sense.
UNITS = {
    **dict.fromkeys(("v", "volt", "volts"), Unit("v", 1)),
    "kv": Unit("v", 1e3),
    **dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), Unit("a", 1)),
    "ka": Unit("a", 1e3),
    "ma": Unit("a", 1e-3),
    **dict.fromkeys(("watt", "watts"), Unit("w", 1)),
    **{
        name: unit
        for base in ("w", "var", "va", "wh", "varh", "vah")
        for name, unit in _with_prefixes(base).items()
    },
    **dict.fromkeys(("deg", "degree", "degrees"), Unit("deg", 1)),
    "rad": Unit("deg", 57.29577951308232),
    **dict.fromkeys(("ohm", "ohms", "ω"), Unit("ohm", 1)),
    "pu": Unit("pu", 1),
    "%": Unit("%", 1),
}
GAP = r"[\s_.·⋅*-]*"
# V A is left apart, as it is the voltage of phase A.
SPACED = re.compile(rf"(?i)(?<![^\W_])([km]{GAP})?((w|va|v{GAP}a{GAP}r)({GAP}h)?|v|a)(?![^\W_])")


def lowered(text: str) -> str:
    """In lower case and plain letters, with the symbols of units spelled out."""
    plain = unicodedata.normalize("NFKC", text).casefold()
    return plain.replace("°", " deg ").replace("p.u.", "pu")


def with_units_joined(text: str) -> str:
    """`Import (k W h)` as `Import (kWh)`."""
    return SPACED.sub(lambda unit: re.sub(GAP, "", unit[0]), text)


def unit_named(text: str) -> Unit | None:
    """The unit that is all of `text`, in brackets or not."""
    return UNITS.get(with_units_joined(lowered(text)).strip(" ()[]"))


def unit_in(heading: str) -> Unit | None:
    """Return the unit that `heading` ends in. An unbracketed A may be a phase, so is not one."""
    last = re.search(r"([(\[]\s*)?(?<![^\W_])([^\W\d_]+|%)[\s)\]]*$", lowered(heading))
    if not last or (last[2] == "a" and not last[1]):
        return None
    return UNITS.get(last[2])

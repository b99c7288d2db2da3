"""The errors gridid raises on purpose. Each message is one line: the cause, then the fix."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real

WARNING = "Warning: "  # starts a note that the user should not miss


class GridIdError(Exception):
    """Base of every error that has a cause the user can act on."""


class InputError(GridIdError, ValueError):
    """A setting, argument or file that cannot be used."""


class PowerFlowError(GridIdError):
    """A power flow that does not converge."""


class NotApplicableError(GridIdError):
    """A method cannot take this problem. A sweep records the cell as `skipped`."""


def some(names: Iterable[str], most: int = 5) -> str:
    """A few of the names, for a message or a note."""
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def check_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a `value` that is not among `choices`, and name the closest one."""
    choices = list(choices)
    if value not in choices:
        close = difflib.get_close_matches(str(value), choices, n=1)
        hint = f" (did you mean {close[0]}?)" if close else ""
        raise InputError(f"unknown {what} '{value}'{hint}; choose from {', '.join(choices)}")


def check_number(
    what: str, value: object, low: float = 0, high: float = math.inf, *, above: bool = False
) -> None:
    """Refuse anything but a finite number in [low, high], or in (low, high] if `above`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if math.isfinite(number) and (number > low if above else number >= low) and number <= high:
        return
    if math.isfinite(high):
        wanted = f"in {'(' if above else '['}{low:g}, {high:g}]"
    else:
        wanted = f"above {low:g}" if above else f"of {low:g} or more"
    raise InputError(f"{what} must be a number {wanted}, not {value!r}")


def check_count(what: str, value: object, low: int) -> None:
    """Refuse anything but a whole number of at least `low`."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < low:
        raise InputError(f"{what} must be a whole number of {low} or more, not {value!r}")

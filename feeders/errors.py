"""The errors gridid raises on purpose. Each message is one line: the cause, then the fix."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real

WARNING = "Warning: "  # starts a note that the user should not miss


class GridIdError(Exception):
    """Base class of the errors that gridid raises on purpose.

    Catch it to handle every error whose cause the user can act on. The message is one line that
    gives the cause and then the fix.
    """


class InputError(GridIdError, ValueError):
    """A setting, argument or file cannot be used.

    It is also a `ValueError`.
    """


class PowerFlowError(GridIdError):
    """A power flow did not converge.

    The usual cause is more load than the feeder can carry. Lower the load model's `scale`.
    """


class NotApplicableError(GridIdError):
    """A method cannot be applied to this feeder or these readings.

    Raise it in a method's `fit` to decline a problem. A sweep then records that run as `skipped`
    rather than as failed.
    """


def some(names: Iterable[str], most: int = 5) -> str:
    """Join the first `most` distinct names for a message, and count the rest."""
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def check_choice(what: str, value: object, choices: Iterable[str], owner: str = "it") -> None:
    """Refuse a `value` that is not among its `owner`'s `choices`, and name the closest one."""
    choices = list(choices)
    if not choices:
        raise InputError(f"unknown {what} '{value}'; {owner} has no {what}s")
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


def check_count(what: str, value: object, low: int, high: float = math.inf) -> None:
    """Refuse anything but a whole number in [low, high]."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < low:
        raise InputError(f"{what} must be a whole number of {low} or more, not {value!r}")
    if int(value) > high:
        raise InputError(f"{what} is {value:,}, and the limit is {high:,}; lower it")

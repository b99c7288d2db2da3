"""A change of a network while it is being read."""

from typing import NamedTuple

OPENED, CLOSED, UNKNOWN_CHANGE = "opened", "closed", "unknown"
CAPACITOR_ON, CAPACITOR_OFF, PHASE_MOVED = "capacitor on", "capacitor off", "phase"
# How many buses each kind of change names.
BUSES_NAMED = {
    OPENED: 2,
    CLOSED: 2,
    CAPACITOR_ON: 1,
    CAPACITOR_OFF: 1,
    PHASE_MOVED: 1,
    UNKNOWN_CHANGE: 0,
}


class Change(NamedTuple):
    """One thing that changed in the network. A method lists these in `Estimate.changes`.

    The changes at one `sample` are one event. So a reconfiguration is two of them: a line that is
    opened, and another that is closed.

    Parameters
    ----------
    sample : int
        The index of the first sample that was read after the change.
    kind : {"opened", "closed", "capacitor on", "capacitor off", "phase", "unknown"}
        What happened: to a line, to a capacitor, or to the phase of a home.
    buses : tuple of str, default=()
        A line's two buses in either order, or the one bus of a capacitor or a home. Leave it empty
        if the place is not known.
    confidence : float, default=None
        The probability that it is right.
    alarm : int, default=None
        The last sample that an online method had been given when it reported the change. gridid
        fills this in.

    Examples
    --------
    >>> from gridid.feeders import Change
    >>> Change(700, "opened", ("b13", "b15")).buses
    ('b13', 'b15')
    """

    sample: int
    kind: str = UNKNOWN_CHANGE
    buses: tuple[str, ...] = ()
    confidence: float | None = None
    alarm: int | None = None

"""The faults of a utility's records: where they differ from another network."""

from typing import NamedTuple

from .network import Network

KINDS = ("connection", "impedance", "phase")
FAR_OFF = 0.25  # a recorded impedance is a fault if the true one differs by this share of it


class Fault(NamedTuple):
    """Something that is wrong in the records. A method lists these in `Estimate.faults`.

    Parameters
    ----------
    kind : {"connection", "impedance", "phase"}
        A `connection` is a recorded line that does not join its two buses, or one that is recorded
        as open and does. An `impedance` is that of a line which exists, and differs from its record
        by over 25%. A `phase` is a bus or a home that is on other phases than its record says.
    buses : tuple of str
        The line's two buses as the records have them, in either order, or the one bus of a phase.
    confidence : float, default=None
        The probability that the estimate's correction is right.

    Examples
    --------
    >>> from gridid.feeders import Fault
    >>> Fault("connection", ("a", "b")).place == Fault("connection", ("b", "a"), 0.9).place
    True
    """

    kind: str
    buses: tuple[str, ...]
    confidence: float | None = None

    @property
    def place(self) -> tuple[str, frozenset[str]]:
        """Its kind and its buses in no order, by which two lists of faults are compared."""
        return self.kind, frozenset(self.buses)


def faults_between(records: Network, actual: Network, least: float = FAR_OFF) -> list[Fault]:
    """Return the faults of the `records` among the buses that `actual` has.

    An impedance counts if it differs by over the share `least`. One of 0 ohm is unknown.
    """
    buses, lines = set(actual.buses), {branch.ends: branch for branch in actual.branches}
    faults = []
    for branch in (branch for branch in records.branches if branch.ends <= buses):
        ends, line = (branch.from_bus, branch.to_bus), lines.get(branch.ends)
        recorded = records.ohm_of(branch)
        if line is None:
            faults.append(Fault("connection", ends))
        elif (ohm := records.ohm_of(line)) and 0 < least * abs(recorded) < abs(ohm - recorded):
            faults.append(Fault("impedance", ends))
    closed = (branch for branch in records.open_branches if branch.ends in lines)
    faults += [Fault("connection", (branch.from_bus, branch.to_bus)) for branch in closed]
    phases = actual.phases
    wrong = (bus for bus, on in records.phases.items() if phases.get(bus, on) != on)
    return faults + [Fault("phase", (bus,)) for bus in wrong]

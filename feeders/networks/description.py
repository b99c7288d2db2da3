"""What every kind of feeder has. A feeder is a description, which yields a `Network`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

from ..arrays import Array
from ..errors import InputError, NotApplicableError
from .branches import Branch
from .network import Network


class LoadPoint(NamedTuple):
    """The connection of a one-phase load, from `node` to ground or to the node `across`.

    `published_kva` is its nominal kW + j kvar. `homes` is the number of homes that it supplies, if
    the feeder states that.
    """

    bus: str
    node: str
    across: str | None = None
    published_kva: complex = 0j
    homes: int | None = None


class Switching(NamedTuple):
    """How a feeder differs from its normal state.

    opened: the two buses of each line that is out of service.
    ties: further lines that are in service.
    capacitors: the kvar of further capacitors at the nominal voltage, by bus.
    phases: the homes that are on other phases.
    """

    opened: frozenset[frozenset[str]]
    ties: tuple[Branch, ...]
    capacitors: Mapping[str, float]
    phases: Mapping[str, tuple[int, ...]]


class Description(ABC):
    """The base of the feeders' classes. Each also has a `name`, a `source`, `buses` and `nodes`.

    General code reads the facts below, and does not test a feeder's class.

    is_balanced: one phase stands for all three, so that the nodes are the buses.
    has_homes: it is a low-voltage feeder, with its meters at the customers.
    tolerance: of its power flow. OpenDSS's default of 1e-4 leaves errors as large as meter noise,
        and rounding in megasiemens switches and ungrounded windings limits how low it can be set.
    """

    is_balanced: ClassVar[bool] = False
    has_homes: ClassVar[bool] = False
    tolerance: ClassVar[float] = 1e-9

    @property
    @abstractmethod
    def summary(self) -> str:
        """The kind of feeder, in a few words."""

    @property
    def is_three_phase(self) -> bool:
        """Whether it is an unbalanced feeder above the service transformers."""
        return not (self.is_balanced or self.has_homes)

    @property
    @abstractmethod
    def edges(self) -> list[tuple[str, str]]:
        """The pairs of buses that a branch joins."""

    @property
    def is_radial(self) -> bool:
        """Whether the feeder has no loops, that is, one edge fewer than it has buses."""
        return len(self.edges) == len({bus for edge in self.edges for bus in edge}) - 1

    @property
    def has_moving_taps(self) -> bool:
        """Whether regulators change their taps with the load."""
        return False

    @property
    def has_several_transformers(self) -> bool:
        """Whether the meters are on the low-voltage sides of more than one transformer."""
        return False

    @property
    def is_split_phase(self) -> bool:
        """Whether each of those transformers is on one phase of the primary feeder."""
        return False

    @property
    def transformer_of(self) -> Mapping[str, str]:
        """The busbar of each home's transformer."""
        return {}

    @abstractmethod
    def network(self) -> Network:
        """Return the buses and branches, with no loads."""

    def positive_sequence(self) -> Any:
        """Return the balanced `Feeder` whose topology and R/X ratios a method may ask for."""
        raise NotApplicableError("the method needs R/X ratios, which this feeder does not state")

    def switched(self, switching: Switching) -> Any:
        """Return the feeder in another state."""
        raise InputError(
            f"gridid cannot switch a feeder of this kind ({self.summary}); choose a built-in or a "
            "balanced one, or changes.kinds=[trip]"
        )

    @abstractmethod
    def load_points(self, everywhere: bool) -> list[LoadPoint]:
        """Return the points at which a load model may place loads."""

    @abstractmethod
    def commands(self) -> list[str]:
        """Return the OpenDSS commands that build the network without its loads."""

    @abstractmethod
    def terminals(self) -> list[tuple[str, str | None]]:
        """Return each node's name in those commands, and its neutral's unless that is earthed."""

    def load_commands(self) -> list[str]:
        """Return the commands for any published loads that do not draw constant power."""
        return []

    @abstractmethod
    def source_kva(self, voltage_v: Array, load_kva: Array) -> Array:
        """Return what the source's nodes consume, which is minus what they supply.

        The arguments are (samples, nodes), and the result is (samples, nodes of the source).
        """

"""The steps of the identification pipeline that differ between kinds of feeder."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ...feeders.meters.measurements import Measurements
from ...methods import Estimate, JointML
from .result import FILES, Identification
from .support import MOST_VOLTAGE_ERROR


@dataclass(frozen=True)
class ReadingsToFit:
    """The corrected readings to fit, with their timestamps and their interval in `minutes`.

    `faults` describes, by node, each meter fault that has been corrected.
    """

    data: Measurements
    times: list[str]
    faults: dict[str, str]
    minutes: float


@dataclass(frozen=True)
class Kind(ABC):
    """A kind of feeder: balanced, three-phase or low-voltage.

    `data` holds the readings in the form that this kind needs, `name` is the method's name, and
    `notes` are the summary's opening sentences about the readings.
    """

    data: Measurements
    name: str
    notes: tuple[str, ...]

    files: ClassVar[tuple[str, ...]] = FILES  # those that a model of this kind may have
    most_error: ClassVar[float] = MOST_VOLTAGE_ERROR

    @property
    def has_topology(self) -> bool:
        """Whether the user gave the topology."""
        return False

    @property
    def may_change(self) -> bool:
        """Whether its fit is good enough to tell changes of the network by."""
        return isinstance(getattr(self, "method", None), JointML) and not self.has_topology

    def has_lines(self, estimate: Estimate) -> bool:
        """Whether the estimate is meant to be a network, and so can be validated."""
        return True

    @abstractmethod
    def objection(self) -> str | None:
        """Return why the readings cannot be fitted, or None if they can."""

    @abstractmethod
    def fit(self, data: Measurements) -> Estimate:
        """Estimate the feeder from some or all of the samples."""

    def trial(self, estimate: Estimate, data: Measurements) -> Estimate:
        """Return a model like `estimate` for validation, fitted to the earlier samples `data`."""
        return self.fit(data)

    @abstractmethod
    def voltage_error(self, estimate: Estimate, data: Measurements) -> float:
        """Return the median voltage error over the samples, as a share of the median drop."""

    def unsuited(self, estimate: Estimate, data: Measurements) -> str | None:
        """Return why this kind of model cannot describe the readings, if a test shows that."""
        return None

    @abstractmethod
    def model(self, estimate: Estimate, checked: ReadingsToFit) -> Identification:
        """Return the model to export, with this kind's own notes. It is not yet validated."""

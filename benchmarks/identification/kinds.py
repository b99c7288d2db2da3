"""The steps of the identification pipeline that differ between kinds of feeder."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from ...feeders.meters.measurements import Measurements
from ...methods import Estimate
from .result import FILES, Identification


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

    @property
    def has_topology(self) -> bool:
        """Whether the user gave the topology."""
        return False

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

    @abstractmethod
    def verdict(
        self, estimate: Estimate, error: float, data: Measurements, misfit: str | None
    ) -> str | None:
        """Return why a finished fit should not be used, or None if it can be.

        `error` is the held-out voltage error. `misfit` says where the readings contradict the
        model, if they do.
        """

    @abstractmethod
    def model(self, estimate: Estimate, checked: ReadingsToFit) -> Identification:
        """Return the model to export, with this kind's own notes. It is not yet validated."""

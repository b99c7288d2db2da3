"""What each kind of feeder supplies to the one path from readings to a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from ...feeders.meters.measurements import Measurements
from ...methods import Estimate
from .result import Identification


@dataclass(frozen=True)
class Checked:
    """The `data` to fit, read at these `times` and `minutes` apart.

    `faults` says by node what was wrong with a meter and has been undone.
    """

    data: Measurements
    times: list[str]
    faults: dict[str, str]
    minutes: float


@dataclass(frozen=True)
class Kind(ABC):
    """The readings `data` as this kind of feeder takes them, and the `name` of their method.

    `notes` are the summary's first sentences on them.
    """

    data: Measurements
    name: str
    notes: tuple[str, ...]

    @property
    def has_topology(self) -> bool:
        """Whether the user gave the topology."""
        return False

    def has_lines(self, estimate: Estimate) -> bool:
        """Whether the estimate is meant to be a network, and so can be validated."""
        return True

    @abstractmethod
    def objection(self) -> str | None:
        """Why there is no point in fitting, if there is none."""

    @abstractmethod
    def fit(self, data: Measurements) -> Estimate:
        """Estimate the feeder from some or all of the samples."""

    def trial(self, estimate: Estimate, data: Measurements) -> Estimate:
        """The model to validate the `estimate` by, fitted to the earlier samples in `data`."""
        return self.fit(data)

    @abstractmethod
    def voltage_error(self, estimate: Estimate, data: Measurements) -> float:
        """The model's error on the typical sample of `data`, as a share of the drop."""

    @abstractmethod
    def verdict(
        self, estimate: Estimate, error: float, data: Measurements, misfit: str | None
    ) -> str | None:
        """Why a finished fit should not be used, if it should not. `misfit` contradicts it."""

    @abstractmethod
    def model(self, estimate: Estimate, checked: Checked) -> Identification:
        """The model to export, with the notes that only this kind has. It is not yet validated."""

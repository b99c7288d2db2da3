"""The settings in conf/paper/lin2021.yaml, and the scenario that they describe."""

from dataclasses import dataclass

from ....feeders import Scenario, Sensors, load_feeder, simulate
from ...reproduction.study import PaperSettings
from ..loads import DrawnPowerFactors


@dataclass
class Settings(PaperSettings):
    """AM's `alpha` and `penalty` are cross-validated where they are None. `ridge` is ZI's alpha."""

    samples: int
    runs: int
    observabilities: list[float]
    step_minutes: float
    pv_buses: list[int]
    voltage_only: list[int]
    alpha: float | None
    penalty: float | None
    ridge: float
    base_mva: float
    power_factor: str
    load: float

    @property
    def partial(self) -> list[float]:
        """The observabilities at which some loads have no meter."""
        return [share for share in self.observabilities if share < 1]

    def scenario(self, observability: float, seed: int) -> Scenario:
        """A day of one-minute readings, and the next day held out."""
        loads = DrawnPowerFactors(
            drawn=self.power_factor,
            scale=self.load,
            placement="published",
            step_minutes=self.step_minutes,
            pv_buses=self.pv_buses,
        )
        return simulate(
            load_feeder("ieee123"),
            self.samples,
            observability=observability,
            loads=loads,
            sensors=Sensors(placement="leaves", voltage_only=self.voltage_only),
            held_out=self.samples,
            seed=seed,
        )

"""The settings in conf/paper/lin2021.yaml, and the scenario that they describe."""

from dataclasses import dataclass

from ....feeders import Households, Scenario, Sensors, load_feeder, simulate
from ...reproduction.study import PaperSettings


@dataclass
class Settings(PaperSettings):
    """`alpha` and `penalty` are cross-validated where they are None."""

    samples: int
    runs: int
    observabilities: list[float]
    step_minutes: float
    pv_buses: list[int]
    voltage_only: list[int]
    alpha: float | None
    penalty: float | None

    def scenario(self, observability: float, seed: int) -> Scenario:
        """A day of one-minute readings, and the next day held out."""
        loads = Households(
            placement="published", step_minutes=self.step_minutes, pv_buses=self.pv_buses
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

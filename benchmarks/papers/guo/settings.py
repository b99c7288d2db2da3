"""The settings in conf/paper/guo2022.yaml."""

from dataclasses import dataclass

from ...reproduction.study import PaperSettings


@dataclass
class Settings(PaperSettings):
    samples: int
    step_minutes: float
    runs: int
    radii: list[float]
    library_69: list[float]
    relaxation_feeders: list[str]
    power_factor: str
    load: float
    base_mva: float
    ends: str

"""The settings in conf/paper/yu2018.yaml."""

from dataclasses import dataclass

from ...reproduction.study import PaperSettings


@dataclass
class Demonstration:
    samples: int
    noise_level: float


@dataclass
class Settings(PaperSettings):
    samples: int
    runs: int
    noise_levels: list[float]
    scatter_levels: list[float]
    demo: Demonstration
    extension_runs: int
    sub_feeders: list[int]
    sub_feeder_runs: int
    correlation: float
    angle_spread: float
    threshold: float

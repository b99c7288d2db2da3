"""The settings in conf/paper/tuning.yaml."""

from dataclasses import dataclass

from ...reproduction.study import PaperSettings


@dataclass
class Settings(PaperSettings):
    seeds: list[int]
    feeders: list[str]
    samples: int
    noise_levels: list[float]
    observabilities: list[float]

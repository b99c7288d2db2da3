"""The settings in conf/paper/tuning.yaml."""

from dataclasses import dataclass

from ...reproduction.study import SuiteSettings


@dataclass
class Settings(SuiteSettings):
    seeds: list[int]
    feeders: list[str]
    samples: int
    noise_levels: list[float]
    observabilities: list[float]

"""The settings in conf/paper/homes.yaml."""

from dataclasses import dataclass

from ...reproduction.study import SuiteSettings


@dataclass
class Settings(SuiteSettings):
    seeds: list[int]
    samples: int
    most_samples: int
    most_meters: int

"""The settings in conf/paper/homes.yaml."""

from dataclasses import dataclass

from ...reproduction.study import PaperSettings


@dataclass
class Settings(PaperSettings):
    seeds: list[int]
    samples: int
    most_samples: int
    most_meters: int

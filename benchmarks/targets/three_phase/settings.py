"""The settings in conf/paper/three_phase.yaml."""

from dataclasses import dataclass

from ...reproduction.study import PaperSettings


@dataclass
class Settings(PaperSettings):
    seeds: list[int]
    samples: int
    feeders: list[str]

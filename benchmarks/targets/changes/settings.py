"""The settings in conf/paper/changes.yaml."""

from dataclasses import dataclass

from ...reproduction.study import SuiteSettings


@dataclass
class Settings(SuiteSettings):
    seeds: list[int]
    samples: int
    feeders: list[str]

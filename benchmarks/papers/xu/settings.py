"""The settings in conf/paper/xu2020.yaml."""

from dataclasses import dataclass

from ...reproduction.study import PaperSettings


@dataclass
class Control:
    runs: int
    seconds: int
    switch_at: int
    configuration: int
    window: int
    forgetting: float
    faster_forgetting: float
    ders: list[int]
    load: float


@dataclass
class Settings(PaperSettings):
    runs: int
    snr_db: float
    sample_counts: list[int]
    snr_levels: list[float]
    ratio_errors: list[float]
    load: float
    light_load: float
    control: Control

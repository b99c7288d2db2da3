"""The settings in conf/paper/ardakanian2019.yaml."""

from dataclasses import dataclass

from ...reproduction.study import PaperSettings


@dataclass
class Loads:
    step_minutes: float
    min_homes: int
    max_homes: int


@dataclass
class Event:
    runs: int
    quiet_samples: int
    samples: int
    soft_switch_ohm: float


@dataclass
class FalseAlarms:
    calibration: int
    samples: int
    sigma: float
    rate: float


@dataclass
class Outdated:
    samples: list[int]
    error: float


@dataclass
class Settings(PaperSettings):
    samples: int
    loads: Loads
    runs: int
    penalties: list[float]
    gammas: list[float]
    iterations: int
    sigmas: list[float]
    noise_runs: int
    event: Event
    false_alarms: FalseAlarms
    outdated: Outdated

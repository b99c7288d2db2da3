"""The settings in conf/paper/joint_ml.yaml."""

from dataclasses import dataclass

from ...reproduction.study import SuiteSettings


@dataclass
class Partial:
    observability: float
    noise_level: float


@dataclass
class Faults:
    source_drift: float
    missing: float
    outliers: float


@dataclass
class Shapes:
    trees: int
    meshes: int
    least_buses: int
    most_buses: int


@dataclass
class Settings(SuiteSettings):
    first_seed: int
    runs: int
    bound_runs: int
    samples: int
    feeders: list[str]
    noise_levels: list[float]
    partial: Partial
    faults: Faults
    meter_class: float
    large_buses: int
    large_homes: int
    shapes: Shapes

    def seeds(self, count: int | None = None) -> range:
        return range(self.first_seed, self.first_seed + (count or self.runs))

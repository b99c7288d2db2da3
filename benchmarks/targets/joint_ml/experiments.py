"""The scenarios of `experiment=field`, with a new generated feeder for each seed."""

from typing import Any

import yaml

from ....feeders import FEEDERS, FieldNoise, Scenario, Sensors, simulate
from ...reproduction.study import Case, grid
from ...sweep.components import build
from ...sweep.fingerprint import digest
from ...sweep.registry import options
from .settings import Settings


def _field() -> Any:
    return yaml.safe_load(options("experiment")["field"])


def field_cases(settings: Settings) -> list[Case]:
    """`experiment` is there only so that other settings of it make other cases."""
    axes = {key: text.split(",") for key, text in _field()["hydra"]["sweeper"]["params"].items()}
    return grid(
        feeder=[name for name in axes["feeder"] if name in settings.feeders or name not in FEEDERS],
        level=map(float, axes["noise.level"]),
        observability=map(float, axes["observability"]),
        seed=settings.seeds(),
        experiment=[digest(_field())],
    )


def field_scenario(feeder: str, level: float, observability: float, seed: int) -> Scenario:
    config = yaml.safe_load(options("feeder")[feeder])
    if feeder not in FEEDERS:
        config["seed"] = seed
    return simulate(
        build("feeder", config).built,
        _field()["samples"],
        noise=FieldNoise(level),
        observability=observability,
        sensors=Sensors(**_field()["sensors"]),
        seed=seed,
    )

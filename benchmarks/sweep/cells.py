"""From a job's configuration to its objects: one scenario, and a cell for each method."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from ...feeders.errors import InputError, check_number
from ...feeders.meters.measurements import Needs
from ...feeders.simulation.powerflow import States
from ...feeders.simulation.scenario import (
    Scenario,
    check_campaign,
    exact_states,
    needs_on,
    observe,
    suits,
)
from ...methods.preparation.method import SUFFIX, Prepared, has_prepared_form
from ..scoring import bound, marks, scores
from .fingerprint import Fingerprint, Fingerprints, code_version, digest
from .memory import check_memory
from .parts import INCLUDED, Part, as_boolean, build, build_methods, comparable

GROUPS = ("feeder", "loads", "noise", "sensors")
USED = {"feeder": "nodes", "loads": "states", "noise": "apply", "sensors": "metered"}
NUMBERS = ("samples", "observability", "held_out", "seed")
AXES = {"feeder.name", "noise.level", "loads.placement"}  # these have columns of their own


class Job:
    """One scenario and the methods to run on it. Making one checks every setting."""

    def __init__(self, config: Mapping[str, Any], fingerprints: Fingerprints) -> None:
        self.config, self.fingerprints = config, fingerprints
        self.numbers = {name: config[name] for name in NUMBERS}
        check_campaign(**self.numbers)
        check_number("timeout", config["timeout"], above=True)
        self.timeout = float(config["timeout"])
        self.parts = {group: build(group, config[group]) for group in GROUPS}
        for group, part in self.parts.items():
            if not hasattr(part.built, USED[group]):
                raise InputError(f"{part.target} cannot be the {group}; see gridid list")
        self.feeder, self.loads, self.noise, self.sensors = (p.built for p in self.parts.values())
        _check_loads(self.parts["loads"], self.parts["feeder"])
        check_memory(
            self.feeder, self.numbers["samples"], self.numbers["held_out"], self.sensors.substeps
        )
        methods = build_methods(json.dumps(config["method"]))
        if not (config["method"].get("_target_") or config["method"].get("only")):
            methods = {name: m for name, m in methods.items() if suits(self.feeder, m.built.needs)}
        self.cells = [
            Cell(self, name + SUFFIX * prepared, part, prepared)
            for name, part in methods.items()
            for prepared in _forms(config["prepared"], part)
        ]

    def solve(self) -> States:
        """The feeder's exact states. Jobs with the same `physics` have the same."""
        total = self.numbers["samples"] + self.numbers["held_out"]
        return exact_states(self.feeder, total, self.loads, self.sensors, self.numbers["seed"])

    def observe(self, states: States) -> Scenario:
        samples, observability, _, seed = self.numbers.values()
        return observe(
            self.feeder,
            states,
            samples,
            noise=self.noise,
            observability=observability,
            loads=self.loads,
            sensors=self.sensors,
            seed=seed,
        )

    @cached_property
    def physics(self) -> str:
        """What the exact states depend on: all but the noise, and which buses have meters."""
        identities = [part.identity for group, part in self.parts.items() if group != "noise"]
        return digest([identities, self.numbers | {"observability": None}])

    @cached_property
    def key(self) -> str:
        """The same for the same scenario in any folder, so that results can be paired."""
        return self._key(self.parts["feeder"].identity)

    @property
    def former_key(self) -> str:
        """The key in older baselines, which knew a circuit by its first file alone."""
        return self._key({k: v for k, v in self.parts["feeder"].identity.items() if k != INCLUDED})

    def _key(self, feeder: dict[str, Any]) -> str:
        identities = {group: part.identity for group, part in self.parts.items()}
        identities["feeder"] = feeder
        return digest(
            identities | {name: comparable(value) for name, value in self.numbers.items()}
        )

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """Of the code that makes and scores the data."""
        modules = sorted({module for part in self.parts.values() for module in part.modules})
        return self.fingerprints.of(scores.__name__, bound.__name__, marks.__name__, *modules)


def _forms(setting: object, method: Part) -> tuple[bool, ...]:
    """Whether the readings are prepared, for each row that the `method` gets."""
    try:
        forms = (False, True) if setting == "both" else (as_boolean("prepared", setting),)
    except InputError as error:
        raise InputError(f"prepared must be true, false or both, not {setting!r}") from error
    return forms if has_prepared_form(method.built) else (False,)


@cache
def _check_loads(loads: Part, feeder: Part) -> None:
    loads.built.points(feeder.built)


@cache
def _contents(feeder: Part) -> str:
    """A feeder's figures come from tables and files, which no fingerprint of code covers."""
    if not is_dataclass(feeder.built):
        return digest(repr(feeder.built))
    compared = [field.name for field in fields(feeder.built) if field.compare]
    return digest([repr(getattr(feeder.built, name)) for name in compared])


@dataclass(eq=False)
class Cell:
    """One method in one scenario, on `prepared` readings or on those that the meters gave."""

    job: Job
    name: str
    part: Part
    prepared: bool = False

    @property
    def needs(self) -> Needs:
        return needs_on(self.job.feeder, self.part.built.needs)

    @cached_property
    def key(self) -> str:
        return digest([self.job.key, self.name, self.part.identity])

    @cached_property
    def fingerprint(self) -> Fingerprint:
        preparation = [Prepared.__module__] if self.prepared else []
        return self.job.fingerprints.of(*self.part.modules, *preparation)

    @cached_property
    def code(self) -> str:
        """Changes with the code of the method, the data and the scores, and with the feeder."""
        feeder = _contents(self.job.parts["feeder"])
        return digest([self.job.fingerprint.digest, feeder, self.fingerprint.digest])

    def edited(self) -> list[Path]:
        """The files behind `code` that have been written since the sweep began."""
        return self.job.fingerprint.edited() + self.fingerprint.edited()

    def description(self) -> dict[str, Any]:
        """The columns that say which cell a row is."""
        job = self.job
        settings = {
            f"{group}.{key}": value
            for group, part in job.parts.items()
            for key, value in part.changed.items()
            if f"{group}.{key}" not in AXES
        }
        config = {group: part.config for group, part in job.parts.items()} | job.numbers
        config |= {"prepared": True} if self.prepared else {}
        return {
            "feeder": job.feeder.name,
            "method": self.name,
            "noise_level": float(job.noise.level),
            "observability": float(job.numbers["observability"]),
            "samples": job.numbers["samples"],
            "seed": job.numbers["seed"],
            "track": self.needs.track,
            "given": ", ".join(self.needs.extras) or "nothing",
            "noise": _option_name(job.noise),
            "loads": _option_name(job.loads),
            "placement": job.loads.placement,
            "settings": _listed(settings),
            "method_settings": _listed(self.part.changed),
            "scenario": job.key,
            "cell": self.key,
            "code": self.code,
            "version": code_version(),
            "scoring": marks.SCORING,
            "config": json.dumps(config | {"method": self.part.config}, default=repr),
        }


def _option_name(model: object) -> str:
    return getattr(model, "option", type(model).__name__)


def _listed(settings: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in sorted(settings.items()))

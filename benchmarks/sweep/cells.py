"""Building a job from its configuration: one scenario, and a cell for each method run on it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cache, cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

from ...feeders.aliases import draw_aliases
from ...feeders.errors import InputError, check_number
from ...feeders.history import History
from ...feeders.meters.measurements import Needs
from ...feeders.networks.powerflow import States
from ...feeders.networks.stand_ins import stand_in
from ...feeders.records import RecordErrors
from ...feeders.scenario import (
    Scenario,
    Streams,
    check_campaign,
    exact_states,
    needs_on,
    observe,
    suits,
)
from ...methods.preparation.method import SUFFIX, Prepared, has_prepared_form
from .components import Component, as_boolean, build, build_methods, comparable
from .fingerprint import Fingerprint, Fingerprints, digest, joined
from .identity import FILES, file_version
from .memory import check_memory
from .splits import TEST, seed_in, stand_in_for

GROUPS = ("feeder", "loads", "noise", "sensors")
# The groups that a scenario has only if one of their settings is given.
RECORDS, CHANGES = OPTIONAL = "records", "changes"
# By the signals of a track with records, the method that stands for the records themselves.
UNCHANGED = {
    "phasor": "unchanged_records_phasor",
    "magnitude": "unchanged_records",
    "homes": "unchanged_records",
}
# For each group, an attribute that its object must have.
REQUIRED_ATTRIBUTE = {
    "feeder": "nodes",
    "loads": "states",
    "noise": "apply",
    "sensors": "metered",
    RECORDS: "drawn",
    CHANGES: "drawn",
}
NUMBERS = ("samples", "observability", "held_out", "seed")
SPLITTING = ("split", "stand_in")
ADAPTER_MODULE = "gridid.methods.sequence"  # it is slow to import
# What builds and runs a fit. They count without their imports, which reach the scores and all else.
HARNESS = tuple(
    f"{__package__}.{name}" for name in ("cells", "components", "splits", "runner", "fitting")
)
HARNESS += (f"{__package__}.isolation", f"{__package__}.estimates", "gridid.methods.online")
PREPARING, SCORING = f"{__package__}.preparations", f"{__package__}.scoring"
# Tables that move no estimate, but through the cell's own task. What describes a row reads them.
CONDITIONS = "gridid.methods.conditions"
TABLES = ("gridid.feeders.meters.tasks", CONDITIONS)
DESCRIBING = (f"{__package__}.rows", f"{__package__}.conditions", CONDITIONS)
AXES = {"feeder.name", "noise.level", "loads.placement"}  # these have columns of their own


class Job:
    """One scenario and the methods to run on it. The constructor checks every setting.

    If `methods` is given, it replaces the methods that `config` chooses.
    """

    def __init__(
        self,
        config: Mapping[str, Any],
        fingerprints: Fingerprints,
        methods: Mapping[str, Component] | None = None,
    ) -> None:
        self.config, self.fingerprints = config, fingerprints
        self.numbers = {name: config[name] for name in NUMBERS}
        check_campaign(**self.numbers)
        self.split = config.get("split", TEST)
        is_asked = as_boolean("stand_in", config.get("stand_in", False))
        self.has_stand_in = is_asked or self.split != TEST
        self.seed = seed_in(self.split, config["seed"], self.has_stand_in)
        check_number("timeout", config["timeout"], above=True)
        self.timeout = float(config["timeout"])
        self.components = {group: build(group, config[group]) for group in GROUPS}
        for group in (group for group in OPTIONAL if config.get(group, {}).keys() - {"_target_"}):
            self.components[group] = build(group, config[group])
        for group, component in self.components.items():
            if not hasattr(component.built, REQUIRED_ATTRIBUTE[group]):
                raise InputError(f"{component.target} cannot be the {group}; see gridid list")
        feeder = self.components["feeder"]
        self.feeder: Any = stand_in_for(feeder, self.seed) if self.has_stand_in else feeder.built
        self.loads, self.noise, self.sensors = (
            self.components[group].built for group in GROUPS[1:]
        )
        _check_loads(self.components["loads"], feeder)
        check_memory(
            self.feeder, self.numbers["samples"], self.numbers["held_out"], self.sensors.substeps
        )
        self.history = self._history()
        methods = self._chosen(config["method"]) if methods is None else methods
        forms = forms_of(config["prepared"])
        self.cells = [
            Cell(self, name + SUFFIX * prepared, component, prepared)
            for name, component in methods.items()
            for prepared in (forms if has_prepared_form(component.built) else (False,))
        ]

    def _history(self) -> History | None:
        if CHANGES not in self.components:
            return None
        events, samples = self.components[CHANGES].built, self.numbers["samples"]
        return events.drawn(self.feeder, samples, Streams.of(self.seed).events)

    def _chosen(self, config: Mapping[str, Any]) -> dict[str, Component]:
        """`method=all` means those that the scenario `is_for`."""
        methods = build_methods(config)
        if not (config.get("_target_") or config.get("only")):
            methods = {name: one for name, one in methods.items() if self.is_for(one.built.needs)}
        return with_unchanged_records(methods)

    def is_for(self, needs: Needs) -> bool:
        """Whether the methods with these `needs` are among those that the scenario is meant for."""
        if CHANGES in self.components or needs.changes:
            return suits(self.feeder, needs) and bool(needs.changes) and CHANGES in self.components
        return suits(self.feeder, needs) and needs.task.has_records == (RECORDS in self.components)

    @property
    def campaign(self) -> dict[str, Any]:
        """The values of `NUMBERS`, and those of `SPLITTING` that change the scenario."""
        if self.split != TEST:
            return self.numbers | {"split": self.split}
        return self.numbers | ({"stand_in": True} if self.has_stand_in else {})

    @cached_property
    def description(self) -> dict[str, Any]:
        """The result columns that describe the scenario."""
        settings = {
            f"{group}.{key}": value
            for group, component in self.components.items()
            for key, value in component.changed.items()
            if f"{group}.{key}" not in AXES
        }
        return {
            "feeder": self.feeder.name,
            "noise_level": float(self.noise.level),
            "observability": float(self.numbers["observability"]),
            "samples": self.numbers["samples"],
            "seed": self.numbers["seed"],
            "split": self.split,
            "stands_in_for": self.components["feeder"].built.name if self.has_stand_in else "",
            "noise": _option_name(self.noise),
            "loads": _option_name(self.loads),
            "placement": self.loads.placement,
            "settings": _listed(settings),
            "scenario": self.key,
        }

    def solve(self) -> States:
        """Return the feeder's exact states, which jobs with the same `physics_key` share."""
        total = self.numbers["samples"] + self.numbers["held_out"]
        return exact_states(self.feeder, total, self.loads, self.sensors, self.seed, self.history)

    def observe(self, states: States) -> Scenario:
        """Return the scenario, with aliases that no other scenario has."""
        samples, observability, *_ = self.numbers.values()
        scenario = observe(
            self.feeder,
            states,
            samples,
            noise=self.noise,
            observability=observability,
            loads=self.loads,
            sensors=self.sensors,
            seed=self.seed,
            history=self.history,
        )
        # Not from `key`, which names an export's folders and so would give the real names away.
        aliases = draw_aliases(self.feeder, digest(["aliases", self._identity]))
        errors = self.components[RECORDS].built if RECORDS in self.components else RecordErrors()
        return replace(scenario, aliases=aliases, record_errors=errors)

    @cached_property
    def physics_key(self) -> str:
        """A hash of all that the exact states depend on, and not of how they are metered."""
        feeder, loads, sensors = (self.components[g] for g in ("feeder", "loads", "sensors"))
        meters = sensors.identity
        if sensors.is_built_in:
            meters = self.sensors.substeps, self.sensors.source_drift
        identities = [feeder.identity, loads.identity, meters]
        identities += [self.components[CHANGES].identity] if self.history else []
        return digest([identities, self.campaign | {"observability": None}])

    @cached_property
    def key(self) -> str:
        """The scenario's hash. It is the same in any result folder, so results can be paired."""
        return digest(self._identity)

    @property
    def _identity(self) -> dict[str, Any]:
        identities = {
            group: component.identity
            for group, component in self.components.items()
            if group != RECORDS or component.changed  # the usual records are in every scenario
        }
        return identities | {name: comparable(value) for name, value in self.campaign.items()}

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """The fingerprint of the code that simulates the data, and hands it to the methods."""
        modules = sorted(
            {module for component in self.components.values() for module in component.modules}
        )
        modules += [stand_in.__module__] if self.has_stand_in else []
        code = self.fingerprints.of(Scenario.__module__, *modules, without=TABLES)
        harness = self.fingerprints.of(*HARNESS, without=("gridid",))
        declared = (path for component in self.components.values() for path in component.declared)
        return joined(code, harness, self.fingerprints.of_files(*declared))

    @property
    def files(self) -> list[Path]:
        """The user's files that the scenario is made from."""
        components = self.components.values()
        return [
            path
            for component in components
            for path in (component.file, *component.written)
            if path
        ]

    def file_columns(self, folder: Path) -> dict[str, str]:
        """The result columns that say which files, in which version, it is made from."""
        components = {column: self.components[group] for group, column in FILES.items()}
        return {
            column: file_version(component.file, component.file_hash, folder)
            if component.file
            else ""
            for column, component in components.items()
        }


def with_unchanged_records(methods: Mapping[str, Component]) -> dict[str, Component]:
    """Add the records themselves to each track of the `methods` that is given some."""
    tasks = (method.built.needs.task for method in methods.values())
    names = {UNCHANGED[task.signals] for task in tasks if task.corrects_records}
    return {**(build_methods({"only": sorted(names)}) if names else {}), **methods}


def scenarios_of(jobs: Iterable[Job]) -> Iterator[Scenario]:
    """Yield each job's scenario. Consecutive jobs with the same physics share one power flow."""
    for _, alike in groupby(jobs, lambda job: job.physics_key):
        first, *others = alike
        states = first.solve()
        yield from (job.observe(states) for job in (first, *others))


def with_entry(settings: Any, key: str, value: Any) -> dict[str, Any]:
    """Return a copy of `settings` with the dotted `key` set. A dictionary value is merged in."""
    settings = settings if isinstance(settings, dict) else {}
    name, _, rest = key.partition(".")
    if rest:
        value = with_entry(settings.get(name), rest, value)
    elif isinstance(value, dict) and isinstance(settings.get(name), dict):
        value = settings[name] | value
    return settings | {name: value}


def forms_of(setting: object) -> tuple[bool, ...]:
    """Return the forms that the setting `prepared` asks for: False is raw, and True prepared."""
    try:
        return (False, True) if setting == "both" else (as_boolean("prepared", setting),)
    except InputError as error:
        raise InputError(f"prepared must be true, false or both, not {setting!r}") from error


@cache
def _check_loads(loads: Component, feeder: Component) -> None:
    loads.built.points(feeder.built)


@cache
def _contents(feeder: Component) -> str:
    """Hash the data of a feeder that the user's code has made, from who knows where."""
    if not is_dataclass(feeder.built):
        return digest(repr(feeder.built))
    compared = [field.name for field in fields(feeder.built) if field.compare]
    return digest([repr(getattr(feeder.built, name)) for name in compared])


@dataclass(eq=False)
class Cell:
    """One method in one scenario, run on raw readings or on `prepared` ones."""

    job: Job
    name: str
    method: Component
    prepared: bool = False

    @property
    def needs(self) -> Needs:
        return needs_on(self.job.feeder, self.method.built.needs)

    @property
    def adapted(self) -> bool:
        """Whether the method is for balanced feeders, and runs on the positive sequence.

        One for changes does not, as the adapter looks at all the readings, and for one network.
        """
        needs = self.needs
        is_balanced = not needs.three_phase and (needs.signals != "homes" or needs.balanced)
        return is_balanced and self.job.feeder.is_three_phase and not needs.changes

    @cached_property
    def key(self) -> str:
        return digest([self.job.key, self.name, self.method.identity])

    @property
    def is_built_in(self) -> bool:
        """Whether no code of the user's takes part, whose inputs gridid could not all know."""
        return all(
            component.is_built_in for component in (self.method, *self.job.components.values())
        )

    @cached_property
    def fingerprint(self) -> Fingerprint:
        preparation = [PREPARING, Prepared.__module__] if self.prepared else []
        adapter = [ADAPTER_MODULE] if self.adapted else []
        return self.job.fingerprints.of(
            *self.method.modules, *preparation, *adapter, without=TABLES
        )

    @property
    def method_code(self) -> str:
        """A hash of the method's own code, which is the same on every kind of feeder."""
        return self.job.fingerprints.of(*self.method.modules, without=TABLES).digest

    @cached_property
    def files(self) -> Fingerprint:
        """The fingerprint of the files that the method declares."""
        return self.job.fingerprints.of_files(*self.method.declared)

    @cached_property
    def fit_code(self) -> str:
        """A hash of all that can move the estimate, besides the settings in `key`."""
        feeder = self.job.components["feeder"]
        parts = (self.job.fingerprint, self.fingerprint, self.files)
        data = feeder.is_built_in or _contents(feeder), self.needs.task.withheld
        return digest([*data, *(part.digest for part in parts)])

    @cached_property
    def code(self) -> str:
        """A hash of that and of the scoring, and so of all that can move the row."""
        return digest([self.fit_code, self._scoring.digest, repr(self.needs.task)])

    def edited(self) -> list[Path]:
        """Return the files behind `code` that were modified since the sweep began."""
        parts = (self.job.fingerprint, self.fingerprint, self.files, self._scoring)
        return [path for part in parts for path in part.edited()]

    @cached_property
    def _scoring(self) -> Fingerprint:
        of = self.job.fingerprints.of
        scores = of(SCORING, without=(f"{__package__}.outcomes", *TABLES))
        return joined(scores, of(*DESCRIBING, without=("gridid",)))

    def axes(self) -> dict[str, Any]:
        """Return the result columns that a sweep can vary."""
        method = {"method": self.name, "method_settings": _listed(self.method.changed)}
        return self.job.description | method


def _option_name(model: object) -> str:
    return getattr(model, "option", type(model).__name__)


def _listed(settings: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in sorted(settings.items()))

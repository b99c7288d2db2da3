"""From Hydra overrides to a checked list of jobs, before any of them runs."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import yaml
from hydra import initialize_config_module
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from ...feeders.errors import InputError
from .cells import Cell, Job, with_entry
from .components import as_boolean
from .config_files import check_choices, check_settings, own_options
from .fingerprint import Fingerprints
from .identity import placed_targets
from .launching import Launcher
from .naming import with_unique_feeder_names, with_unique_method_names
from .overrides import CHOICES, JOB, MAX_JOBS, NO_OTHER_SWEEPER, Value, quoted, read_overrides
from .registry import CONF, options, plugin_methods
from .tracking.destination import VARIABLES

Settings = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """The `jobs` of a sweep, the `launcher` that runs them, and where their results go.

    `config` is Hydra's configuration, with the first job's settings. `mlflow` has those of MLflow's
    `uri` and `experiment` that a setting gives, and is None if MLflow is off. `only` has
    the keys of the cells to run, if that is not all of them.
    """

    config: DictConfig
    jobs: list[Job]
    launcher: Launcher
    output: Path
    mlflow: dict[str, Any] | None
    only: frozenset[str] | None = None

    @property
    def experiment(self) -> str:
        return self.config.hydra.runtime.choices.experiment or ""

    @property
    def cells(self) -> list[Cell]:
        cells = (cell for job in self.jobs for cell in job.cells)
        return [cell for cell in cells if self.only is None or cell.key in self.only]

    def beside(self, rows: Any) -> "Plan":
        """Return the plan with names for its methods that do not clash with those in `rows`."""
        stored = set(zip(rows["method"], placed_targets(rows, self.output), strict=True))
        return replace(self, jobs=with_unique_method_names(self.jobs, stored))

    def check_samples(self) -> None:
        """Refuse a sweep that has fewer samples than one of its methods needs."""
        for job in self.jobs:
            neediest = max(job.cells, key=lambda cell: cell.needs.min_samples)
            needed, given = neediest.needs.min_samples, job.numbers["samples"]
            if given < needed:
                raise InputError(
                    f"too few samples: {neediest.name} needs at least {needed}, not {given}; "
                    "raise samples, or choose another method"
                )


@contextmanager
def plan(arguments: Sequence[str], config_dir: Path | None = None) -> Iterator[Plan]:
    """Expand the sweep that `arguments` describe. `config_dir` holds the user's own groups."""
    for name, config in plugin_methods().items():
        ConfigStore.instance().store(name, config, group="method")
    with initialize_config_module(CONF, job_name="gridid", version_base="1.3"):
        try:
            planned = _expand(GlobalHydra.instance().config_loader(), arguments, config_dir)
        except (HydraException, OmegaConfBaseException) as error:
            first, *more = (str(error).strip() or str(error.__context__).strip()).splitlines()
            cause = " ".join([first, *more[:1]]) if first.endswith(":") else first
            raise InputError(f"cannot use the settings: {cause}; see gridid run --help") from error
        except yaml.YAMLError as error:
            raise InputError(
                f"a file in {config_dir} is not valid YAML ({error}); correct it"
            ) from error
        yield planned


def _expand(loader: ConfigLoader, arguments: Sequence[str], config_dir: Path | None) -> Plan:
    fingerprints, choices = Fingerprints(), _choices(config_dir)
    general, given = read_overrides(arguments, choices)
    if config_dir:
        folder = quoted(f"file://{config_dir.resolve()}")
        general["hydra.searchpath"] = f"hydra.searchpath=[{folder}]"

    def compose(chosen: Sequence[str]) -> DictConfig:
        config = loader.load_configuration("config", [*general.values(), *chosen], RunMode.MULTIRUN)
        if config_dir:
            check_choices(config, config_dir, chosen)
        check_settings(config, typed=general)
        return config

    @cache  # composing costs far more than setting a value, so do it once per choice of options
    def settings_of(chosen: tuple[str, ...]) -> Settings:
        composed: Any = OmegaConf.to_container(compose(chosen))
        return {key: composed[key] for key in JOB}

    config = compose(())
    axes = _experiment_axes(config, choices) | given
    _check_size(axes)
    jobs = []
    for combination in product(*axes.values()):
        settings = settings_of(tuple(option for value in combination for option in value.options))
        for key, entry in (pair for value in combination for pair in value.entries):
            settings = with_entry(settings, key, entry)
        jobs.append(Job(_resolved(settings), fingerprints))

    jobs = with_unique_method_names(with_unique_feeder_names(jobs))
    launcher = Launcher(loader, deepcopy(config))
    config = _with_job(config, jobs[0])
    output = Path(str(_shared(config, "output", jobs)))
    launcher.config.output = _escaped(str(output))
    launcher.config.hydra.overrides.task.append(f"output={quoted(str(output))}")
    return Plan(config, jobs, launcher, output, _mlflow(config, jobs))


def _choices(config_dir: Path | None) -> dict[str, list[str]]:
    choices = {group: sorted(options(group)) for group in CHOICES}
    choices["method"] = sorted([*choices["method"], *plugin_methods()])
    users_options = own_options(config_dir) if config_dir else {}
    return {
        group: list(dict.fromkeys([*names, *users_options.get(group, ())]))
        for group, names in choices.items()
    }


def _experiment_axes(config: DictConfig, choices: dict[str, list[str]]) -> dict[str, list[Value]]:
    sweeper: Any = OmegaConf.to_container(config.hydra.sweeper)
    if not str(sweeper["_target_"]).endswith(".BasicSweeper"):
        raise InputError(NO_OTHER_SWEEPER)
    overrides_of_sweep = (f"{key}={values}" for key, values in (sweeper["params"] or {}).items())
    general, axes = read_overrides(overrides_of_sweep, choices)
    if general:
        raise InputError(f"{min(general)} cannot be swept; move it out of hydra.sweeper.params")
    return axes


def _check_size(axes: dict[str, list[Value]]) -> None:
    if math.prod(map(len, axes.values())) > MAX_JOBS:
        longest = max(axes, key=lambda key: len(axes[key]))
        raise InputError(
            f"these settings make more than {MAX_JOBS:,} jobs, the most in one sweep; "
            f"split the values of {longest} over several sweeps into the same folder"
        )


def _resolved(settings: Settings) -> Any:
    if "${" not in str(settings):
        return settings
    return OmegaConf.to_container(OmegaConf.create(settings), resolve=True)


def _with_job(config: DictConfig, job: Job) -> DictConfig:
    with open_dict(config):
        for key, value in job.config.items():
            config[key] = _escaped(value)
    return config


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    return value.replace("${", r"\${") if isinstance(value, str) else value


def _shared(config: DictConfig, key: str, jobs: list[Job]) -> Any:
    """Return the value of `key`. It may interpolate only settings on which all the jobs agree."""
    written: Any = OmegaConf.to_container(config)
    for name in key.split("."):
        written = written[name]
    value = OmegaConf.select(config, key)
    if value is None and key != "mlflow.uri":
        raise InputError(f"{key} needs a name; give it one, or leave it out")
    if re.search(rf"(?<!\\)\$\{{({'|'.join(JOB)})\b", str(written)):
        for job in jobs[1:]:
            if (other := OmegaConf.select(_with_job(config, job), key)) != value:
                raise InputError(
                    f"{key} has to be the same for the whole sweep, but is {value} and {other}; "
                    f"the rows tell the scenarios apart, so type {key}=NAME, or run one sweep each"
                )
        _with_job(config, jobs[0])
    return value


def _mlflow(config: DictConfig, jobs: list[Job]) -> dict[str, Any] | None:
    if not as_boolean("mlflow.enabled", config.mlflow.enabled):
        return None
    written: Any = OmegaConf.to_container(config.mlflow)
    given = (
        key for key, name in VARIABLES.items() if f"${{oc.env:{name}," not in str(written[key])
    )
    return {key: _shared(config, f"mlflow.{key}", jobs) for key in given}

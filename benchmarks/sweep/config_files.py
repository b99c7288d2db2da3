"""A user's own YAML files. Hydra takes any key, so those that nothing reads are refused here."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf

from ...feeders.errors import InputError, check_choice
from .overrides import CHOICES, SETTINGS
from .registry import options

MLFLOW = ("mlflow.enabled", "mlflow.uri", "mlflow.experiment")
HYDRAS_FOLDERS = {"sweep": "${output}", "run": "outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}"}


def own_options(config_dir: Path) -> dict[str, list[str]]:
    """Return the names of the user's files in each configuration group."""
    if not config_dir.is_dir():
        raise InputError(f"there is no folder {config_dir}; check --config-dir")
    return {g: sorted(path.stem for path in (config_dir / g).glob("*.yaml")) for g in CHOICES}


def check_choices(config: DictConfig, config_dir: Path, typed: Collection[str]) -> None:
    """Refuse a choice of a group that does not take effect. `typed` are those such as method=ols.

    Hydra reads a built-in file in place of a user's of that name, and lets an experiment's own keys
    win over a chosen file's.
    """
    for group in CHOICES:
        name = config.hydra.runtime.choices.get(group)
        path, built_in = config_dir / group / f"{name}.yaml", options(group).get(name)
        if built_in and path.exists() and path.read_text("utf-8") != built_in:
            raise InputError(f"{path} has the name of a built-in {group}; rename it")
        if built_in and any(option.startswith(f"{group}=") for option in typed):
            shipped = yaml.safe_load(built_in)
            for key in ("_target_", "name"):
                if shipped.get(key) and config[group].get(key) != shipped[key]:
                    raise InputError(
                        f"the experiment sets {group}.{key}, which would undo {group}={name}; "
                        f"choose its {group} under its defaults instead"
                    )


def check_settings(config: DictConfig, typed: Collection[str]) -> None:
    """Refuse the keys that no setting reads. `typed` are those given on the command line."""
    written: Any = OmegaConf.to_container(config)
    if "experiment" in written:
        name = config.hydra.runtime.choices.experiment
        raise InputError(
            f"Hydra puts the settings of the experiment {name} under the key 'experiment', where "
            "nothing reads them; make '# @package _global_' the first line of its file, and do not "
            "use that key"
        )
    interpolated = re.findall(r"\$\{(\w+)", str(written))
    for key in sorted(written.keys() - {*SETTINGS, *interpolated}, key=str):
        if (group := str(key).partition(".")[0]) in SETTINGS:
            rest = key.removeprefix(f"{group}.")
            raise InputError(f"in a file, write {key} as {group}: {{{rest}: ...}}")
        check_choice("setting", key, SETTINGS)
    for group in CHOICES:
        if isinstance(name := written.get(group), str):
            raise InputError(
                f"a file cannot choose the {group} by '{group}: {name}'; put "
                f"'- override /{group}: {name}' under its defaults"
            )
    if not isinstance(written["mlflow"], dict):
        raise InputError("mlflow takes no value of its own; write mlflow: {enabled: false}")
    for key in written["mlflow"]:
        check_choice("setting", f"mlflow.{key}", MLFLOW)
    if written["hydra"]["sweep"]["subdir"]:
        raise InputError("a sweep's jobs share one folder; leave out hydra.sweep.subdir")
    for mode, usual in HYDRAS_FOLDERS.items():
        if (key := f"hydra.{mode}.dir") not in typed and written["hydra"][mode]["dir"] != usual:
            raise InputError(f"in a file, name the result folder by output, not by {key}")

"""The public interface as plain data. To record a release, run this file with it installed."""

import argparse
import importlib
import inspect
import json
from dataclasses import fields, is_dataclass
from importlib.resources import files

import yaml

from gridid.benchmarks.cli import parser
from gridid.benchmarks.sweep.store import COLUMNS

PACKAGES = ("gridid.feeders", "gridid.methods", "gridid.benchmarks")
GROUPS = ("feeder", "loads", "noise", "method", "experiment", "paper")


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        f"{p.name} {p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
        for p in found
    ]


def members(kind):
    """The public attributes that gridid's own classes give to `kind`."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("gridid.")]
    names = {name for base in own for name in vars(base)}
    if is_dataclass(kind):
        names |= {field.name for field in fields(kind)}
    return sorted(name for name in names if not name.startswith("_"))


def names():
    described = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            described[path] = parameters(value)
            if inspect.isclass(value):
                for member in members(value):
                    described[f"{path}.{member}"] = parameters(getattr(value, member, None))
    return described


def commands():
    """For each command, its flags and positional arguments, with how many values each takes."""
    (subcommands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            spelling: [action.nargs, action.required]
            for action in command._actions
            for spelling in action.option_strings or [action.dest]
        }
        for name, command in subcommands.choices.items()
    }


def options():
    """For each group, its options and the class or function that each stands for."""
    return {
        group: {
            path.name.removesuffix(".yaml"): yaml.safe_load(path.read_text("utf-8")).get("_target_")
            for path in sorted((files("gridid.conf") / group).iterdir(), key=lambda path: path.name)
        }
        for group in GROUPS
    }


def keys(settings, prefix=""):
    for key, value in settings.items():
        yield from keys(value, f"{prefix}{key}.") if isinstance(value, dict) else [f"{prefix}{key}"]


def settings():
    """The dotted keys of the main configuration and of each paper's. `names` has all the others."""
    conf = files("gridid.conf")
    paths = [conf / "config.yaml", *sorted((conf / "paper").iterdir(), key=lambda path: path.name)]
    return {path.name: list(keys(yaml.safe_load(path.read_text("utf-8")))) for path in paths}


def interface():
    return {
        "names": names(),
        "commands": commands(),
        "options": options(),
        "settings": settings(),
        "columns": {"results.csv": COLUMNS},
    }


if __name__ == "__main__":
    sections = (
        f"{json.dumps(section)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for section, entries in interface().items()
    )
    print("{" + ",\n".join(sections) + "}")

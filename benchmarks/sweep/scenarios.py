"""An experiment's scenarios in Python, read straight from its files in conf/ and without Hydra."""

from collections.abc import Iterable, Iterator, Mapping
from importlib.resources import files
from itertools import product
from typing import Any

import yaml

from ...feeders.errors import check_choice
from ...feeders.scenario import Scenario
from .cells import GROUPS, NUMBERS, Job, scenarios_of, with_entry
from .fingerprint import Fingerprints
from .registry import CONF, options

CHOSEN = ("feeder", "loads", "noise")  # by the name of a file


def scenarios(
    experiment: str = "tour",
    split: str = "test",
    seeds: Iterable[int] = (0,),
    settings: Mapping[str, Any] | None = None,
) -> Iterator[Scenario]:
    """Simulate the scenarios of an experiment one by one, as `gridid run` would.

    experiment: a name from `gridid list`.
    split: `test` has the scenarios that are ranked. `train` and `validation` have generated
        feeders of like size and kind, another for each seed, and loads and noise of their own.
    seeds: the whole experiment is repeated for each.
    settings: by the dotted keys of `gridid run`, a value or a list of values that replaces the
        experiment's own, as in {"feeder": ["ieee13", "ieee37"], "noise.level": 0.001}.

    `scenario.inputs(needs)` is what a method is given, and `true_estimate` what it should find:

        for scenario in scenarios("tour", "train", range(10)):
            data, prior = scenario.inputs(Needs())
            lines = true_estimate(scenario, Needs()).lines
    """
    fingerprints = Fingerprints()
    configs = configs_of(experiment, {"seed": list(seeds), "split": split}, settings or {})
    return scenarios_of([Job(config, fingerprints, methods={}) for config in configs])


def configs_of(experiment: str, *changes: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The configuration of each job. Of the `changes`, the first key varies slowest."""
    check_choice("experiment", experiment, options("experiment"))
    layers = [yaml.safe_load((files(CONF) / "config.yaml").read_bytes()), *_layers(experiment)]
    usual = dict(entry for layer in layers for entry in _chosen_in(layer))
    given = {
        key: value if isinstance(value, list) else [value]
        for some in changes
        for key, value in some.items()
    }
    for key in given:
        check_choice("setting", key.partition(".")[0], (*GROUPS, *NUMBERS, "split"))
    swept = {key: values for layer in layers for key, values in _swept_in(layer)}
    axes = {key: given[key] for key in changes[0]} | swept | given
    for values in product(*axes.values()):
        entries = dict(zip(axes, values, strict=True))
        config = {group: _option(group, entries.pop(group, usual[group])) for group in CHOSEN}
        for key, value in (pair for layer in (*layers, entries) for pair in layer.items()):
            config = with_entry(config, key, value)
        yield config


def _option(group: str, name: str) -> Any:
    check_choice(group, name, options(group))
    return yaml.safe_load(options(group)[name])


def _layers(experiment: str) -> list[dict[str, Any]]:
    """Those of the experiments that it builds on, and then its own."""
    own = _option("experiment", experiment)
    bases = [name for name in own.get("defaults", ()) if isinstance(name, str) and name != "_self_"]
    return [*(layer for base in bases for layer in _layers(base)), own]


def _chosen_in(layer: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for entry in layer.get("defaults", ()):
        if isinstance(entry, dict):
            yield from ((key.removeprefix("override /"), name) for key, name in entry.items())


def _swept_in(layer: Mapping[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    for key, values in layer.get("hydra", {}).get("sweeper", {}).get("params", {}).items():
        yield key, yaml.safe_load(f"[{str(values).replace(':', ': ')}]")

"""An experiment's scenarios in Python, read straight from its files in conf/ and without Hydra."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.resources import files
from itertools import product
from typing import Any

import numpy as np
import yaml

from ...feeders.errors import check_choice
from ...feeders.scenario import Scenario
from .cells import GROUPS, NUMBERS, OPTIONAL, SPLITTING, Job, scenarios_of, with_entry
from .fingerprint import Fingerprints
from .registry import CONF, options

CHOSEN = ("feeder", "loads", "noise")  # the groups that are chosen by the name of a YAML file


def scenarios(
    experiment: str = "tour",
    split: str = "test",
    seeds: Iterable[int] = (0,),
    settings: Mapping[str, Any] | None = None,
) -> Iterator[Scenario]:
    """Simulate the scenarios of an experiment one by one, as `gridid run` would.

    Use it to train, tune or test a method in Python. `scenario.inputs(needs)` is what a method is
    given, and `true_estimate(scenario, needs)` is what it should find. Both call the buses by
    the opaque `scenario.aliases`, while `scenario.feeder` has the real names.

    Parameters
    ----------
    experiment : str, default="tour"
        The name of an experiment, as shown by `gridid list`.
    split : {"test", "validation", "train"}, default="test"
        `test` has the scenarios on which methods are ranked. The other two have generated feeders
        of similar size and kind, which differ for each seed, and their own loads and noise.
    seeds : iterable of int, default=(0,)
        The whole experiment is repeated for each seed.
    settings : mapping, default=None
        Values that replace the experiment's own, by the dotted keys of `gridid run`. A list, range
        or array is swept, as in `{"feeder": ["ieee13", "ieee37"], "noise.level": 0.001}`.

    Returns
    -------
    iterator of Scenario
        The scenarios, seed by seed. Each is simulated only when it is reached.

    Raises
    ------
    InputError
        If the experiment or a setting is unknown.

    Examples
    --------
    >>> from gridid.benchmarks import scenarios, true_estimate
    >>> from gridid.feeders import Needs
    >>> settings = {"feeder": "ieee13", "noise.level": 0.001, "observability": 1.0}
    >>> for scenario in scenarios("tour", "train", seeds=range(2), settings=settings):
    ...     data, prior = scenario.inputs(Needs())
    ...     target = true_estimate(scenario, Needs())
    ...     print(data.n_samples, len(target.lines) == len(data.buses) - 1)
    300 True
    300 True
    """
    fingerprints = Fingerprints()
    configs = configs_of(experiment, {"seed": list(seeds), "split": split}, settings or {})
    return scenarios_of([Job(config, fingerprints, methods={}) for config in configs])


def configs_of(
    experiment: str, *changes: Mapping[str, Any], further: Sequence[str] = ()
) -> Iterator[dict[str, Any]]:
    """Yield the configuration of each job, with the `changes` applied.

    The keys of the first mapping in `changes` vary slowest. They may be those of a scenario, or
    begin with any of `further`.
    """
    check_choice("experiment", experiment, options("experiment"))
    layers = [yaml.safe_load((files(CONF) / "config.yaml").read_bytes()), *_layers(experiment)]
    usual = dict(entry for layer in layers for entry in _chosen_in(layer))
    given = {key: _values_of(value) for some in changes for key, value in some.items()}
    for key in given:
        check_choice(
            "setting", key.partition(".")[0], (*GROUPS, *OPTIONAL, *NUMBERS, *SPLITTING, *further)
        )
    swept = {key: values for layer in layers for key, values in _swept_in(layer)}
    axes = {key: given[key] for key in changes[0]} | swept | given
    for values in product(*axes.values()):
        entries = dict(zip(axes, values, strict=True))
        config = {group: _option(group, entries.pop(group, usual[group])) for group in CHOSEN}
        for key, value in (pair for layer in (*layers, entries) for pair in layer.items()):
            config = with_entry(config, key, value)
        yield config


def _values_of(setting: Any) -> list[Any]:
    if isinstance(setting, range | np.ndarray | np.generic):
        return np.ravel(setting).tolist()
    return setting if isinstance(setting, list) else [setting]


def _option(group: str, name: str) -> Any:
    check_choice(group, name, options(group))
    return yaml.safe_load(options(group)[name])


def _layers(experiment: str) -> list[dict[str, Any]]:
    """Return the YAML contents of the experiments that this one extends, and then its own."""
    config = _option("experiment", experiment)
    bases = [
        name for name in config.get("defaults", ()) if isinstance(name, str) and name != "_self_"
    ]
    return [*(layer for base in bases for layer in _layers(base)), config]


def _chosen_in(layer: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for entry in layer.get("defaults", ()):
        if isinstance(entry, dict):
            yield from ((key.removeprefix("override /"), name) for key, name in entry.items())


def _swept_in(layer: Mapping[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    for key, values in layer.get("hydra", {}).get("sweeper", {}).get("params", {}).items():
        yield key, yaml.safe_load(f"[{str(values).replace(':', ': ')}]")

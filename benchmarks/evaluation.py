"""An experiment's rankings in Python, with nothing stored, for tuning a method."""

import os
import sys
import uuid
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import cloudpickle
import pandas as pd
from joblib import Parallel, delayed

from ..feeders.errors import InputError
from ..feeders.meters.measurements import Needs
from ..feeders.networks.powerflow import States
from ..methods.base import Method
from ..methods.preparation.method import SUFFIX
from .report.contest import attempted
from .report.entrants import labelled
from .report.ranking import rankings_of
from .report.tables import rankings_table
from .sweep.cells import Cell, Job
from .sweep.components import Component, build_methods
from .sweep.fingerprint import Fingerprints
from .sweep.fitting import Recipe, load
from .sweep.imports import is_installed, is_of_gridid
from .sweep.isolation import Isolated, start_method
from .sweep.registry import method_config
from .sweep.rows import description
from .sweep.runner import fit_in
from .sweep.scenarios import configs_of
from .sweep.scoring import facts_of
from .sweep.store import FORMAT_VERSION, Row, rows_of

Entrant = str | Method

_solved: dict[str, States] = {}  # by `physics_key`, for as long as Python runs


def evaluate(
    method: Entrant | Sequence[Entrant] | Mapping[str, Entrant],
    experiment: str = "tour",
    split: str = "validation",
    seeds: Iterable[int] = (0,),
    settings: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Fit a method on an experiment's scenarios, on all cores, and return its ranking scores.

    The scores are those of `gridid run` and `gridid report`, but no file is written. The simulated
    feeders stay in memory, so a further call on them costs only the fits.

    Parameters
    ----------
    method : Method or str, or a sequence or mapping of these
        An instance, or a name as for `gridid run`. Several are ranked together within each track,
        under their keys if they are a mapping. Each fit gets its own copy of an instance.
    experiment : str, default="tour"
        The name of an experiment, as shown by `gridid list`.
    split : {"validation", "train", "test"}, default="validation"
        Never tune on `test`, which has the scenarios on which methods are ranked.
    seeds : iterable of int, default=(0,)
        The whole experiment is repeated for each seed. Intervals need two or more.
    settings : mapping, default=None
        Values that replace the experiment's own, as for `scenarios`. They may also be `prepared`,
        `timeout` and, for a method given by name, its settings, as in `{"method.ridge": [0, 1]}`.

    Returns
    -------
    DataFrame
        The rows of `rankings.csv`: one for each method and question, for fully and for partly
        metered scenarios apart. A cell with no result has the worst score, and gives a warning.
        One that no method takes counts as failed, so a method cannot gain by skipping it.

    Raises
    ------
    InputError
        If a method, the experiment or a setting is unknown, or every scenario is skipped.

    Examples
    --------
    >>> from gridid.benchmarks import evaluate
    >>> from gridid.methods import ChowLiu
    >>> table = evaluate(ChowLiu(), "tour", settings={"feeder": "ieee13", "observability": 1.0})
    >>> list(table["question"])
    ['topology', 'impedances', 'voltages']
    """
    entrants, fingerprints = _entrants(method), Fingerprints()
    seeds = list(seeds) if isinstance(seeds, Iterable) else [seeds]
    chosen, further = {"seed": seeds, "split": split}, ("method", "prepared", "timeout")
    jobs, cells = {}, {}
    for config in configs_of(experiment, chosen, settings or {}, further=further):
        job = Job(config, fingerprints, methods={})
        jobs.setdefault(job.key, job)
        for cell in (cell for entrant in entrants for cell in _cells(job, *entrant)):
            cells.setdefault(job.key, []).append(cell)
    if not jobs:
        raise InputError("there is no scenario; give a seed, and a value for each setting")
    for alike in cells.values():
        _check_names(alike)
    rows = labelled(rows_of(_rows(list(jobs.values()), cells)))
    is_skipped = rows["status"] == "skipped"
    if is_skipped.all():
        raise InputError(f"every scenario was skipped: {rows['reason'].iloc[0]}")
    for label, lost in rows[rows["status"] != "ok"].groupby("label"):
        count, reason = f"{len(lost)} of {len(jobs)} scenarios", lost["reason"].iloc[0]
        warnings.warn(f"{label} has no result in {count}: {reason}", RuntimeWarning, stacklevel=2)
    # A report leaves out a scenario that all skip, which would reward a lone method for skipping.
    takes_part = ~is_skipped.groupby(rows["label"]).transform("all")
    is_lost = is_skipped & takes_part & ~rows.index.isin(attempted(rows).index)
    return rankings_table(rankings_of(rows.assign(status=rows["status"].mask(is_lost, "failed"))))


def _entrants(method: Any) -> list[tuple[str | None, str | Component]]:
    """Return each method with the name that the user gave it, if any."""
    if isinstance(method, Mapping):
        named = [(str(name), one) for name, one in method.items()]
    else:
        named = [(None, one) for one in (method if isinstance(method, list | tuple) else [method])]
    if not named:
        raise InputError("there is no method to evaluate; give at least one")
    return [(name, one if isinstance(one, str) else _component(one)) for name, one in named]


def _component(method: Any) -> Component:
    """Return a component that makes copies of the instance, whose class may be a notebook's."""
    if isinstance(method, type):
        raise InputError(f"give an instance of the method, as in {method.__name__}()")
    if not (isinstance(getattr(method, "needs", None), Needs) and hasattr(method, "fit")):
        raise InputError(f"{type(method).__name__} is no method: derive it from Method")
    try:
        given = {"_args_": [_pickled(method)]}
    except Exception as error:
        raise InputError(
            f"{type(method).__name__} cannot be copied to other processes ({error}); make such an "
            "attribute in fit"
        ) from error
    return Component("cloudpickle.loads", given, (), method, {}, {}, [], {})


def _pickled(method: Any) -> bytes:
    """Copy the user's own classes as they are in memory, which their files may no longer be."""
    modules = {sys.modules.get(one.__module__) for one in type(method).__mro__}
    files = {module: Path(file) for module in modules if (file := getattr(module, "__file__", ""))}
    with ExitStack() as registered:
        for module, file in files.items():
            if module and not (is_installed(file) or is_of_gridid(file)):
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(method)


def _cells(job: Job, name: str | None, method: str | Component) -> list[Cell]:
    config, settings = dict(job.config), job.config.get("method", {})
    if isinstance(method, str):
        config |= {"prepared": True} if method.endswith(SUFFIX) else {}
        ((usual, method),) = build_methods(method_config(method) | settings).items()
    elif settings:
        raise InputError(f"method.{min(settings)} cannot change an instance; pass it to the class")
    else:
        usual = type(method.built).__name__
    return Job(config, job.fingerprints, {name or usual: method}).cells


def _check_names(cells: Sequence[Cell]) -> None:
    by_key: dict[str, Cell] = {}
    for cell in cells:
        if by_key.setdefault(cell.key, cell).method is not cell.method:
            raise InputError(
                f"two methods are called {cell.name}; give a dictionary of them by name"
            )


def _rows(jobs: Sequence[Job], cells: Mapping[str, Sequence[Cell]]) -> list[Row]:
    jobs = sorted(jobs, key=lambda job: (-len(job.feeder.nodes), -job.numbers["samples"]))
    distinct = [list({cell.key: cell for cell in cells[job.key]}.values()) for job in jobs]
    on_all_cores, place = Parallel(n_jobs=-1, max_nbytes=None), (Path.cwd(), sys.path)
    unsolved = {job.physics_key: job for job in jobs if job.physics_key not in _solved}
    states: Any = on_all_cores(delayed(job.solve)() for job in unsolved.values())
    _solved.update(zip(unsolved, states, strict=True))
    fits = (
        delayed(_fitted)(
            job,
            _solved[job.physics_key],
            [(Recipe.of(cell), cell.needs) for cell in of_job],
            start_method(),
            place,
        )
        for job, of_job in zip(jobs, distinct, strict=True)
    )
    found: Any = on_all_cores(fits)
    return [
        description(cell) | row | {"format_version": FORMAT_VERSION}
        for of_job, rows in zip(distinct, found, strict=True)
        for cell, row in zip(of_job, rows, strict=True)
    ]


def _fitted(
    job: Job,
    states: States,
    methods: Sequence[tuple[Recipe, Needs]],
    start: str,
    place: tuple[Path, list[str]],
) -> list[Row]:
    """Return each method's scores. `place` is the caller's folder and path, as they are now."""
    os.chdir(place[0])
    sys.path[:] = list(place[1])
    scenario, (recipes, needs) = job.observe(states), zip(*methods, strict=True)
    # A user's module is left to the child, so that an edit of it counts.
    if start == "fork":
        load([recipe for recipe in recipes if recipe.target.startswith("gridid.")])
    with closing(Isolated(uuid.uuid4().hex, start)) as child:
        outcomes = list(fit_in(child, recipes, scenario, job.timeout))
    facts = facts_of(scenario, needs)
    return [one.added_to(outcome).row for one, outcome in zip(facts, outcomes, strict=True)]

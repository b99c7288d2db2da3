"""Giving feeders and methods names of their own, where the usual ones would clash."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...feeders.errors import InputError
from ...methods.preparation.method import SUFFIX
from .cells import Job, with_entry
from .components import READ_FEEDER
from .identity import class_path
from .registry import built_in_methods


def with_unique_feeder_names(jobs: Sequence[Job]) -> list[Job]:
    """Prefix feeder files that would share a name in the results with their folders' names."""
    alike: dict[str, set[Path]] = defaultdict(set)
    for job in jobs:
        if (part := job.components["feeder"]).target == READ_FEEDER:
            alike[part.built.name].add(part.built.files[0])

    def renamed(job: Job) -> Job:
        part = job.components["feeder"]
        if len(paths := alike[part.built.name]) < 2 or part.target != READ_FEEDER:
            return job
        name = part.built.files[0].relative_to(os.path.commonpath(paths)).as_posix()
        return _with_setting(job, "feeder.name", name)

    return [renamed(job) for job in jobs]


def with_unique_method_names(
    jobs: Sequence[Job], stored: Iterable[tuple[str, str]] = ()
) -> list[Job]:
    """Name a method by its whole `_target_`, such as `old.py:Mine`, if its class's name is taken.

    `stored` are the names and targets of the methods that the result folder has already. A method
    keeps the name that it has there.
    """
    kept = {(name.removesuffix(SUFFIX), class_path(target)) for name, target in stored if target}
    built_in = {
        (name, class_path(config["_target_"])) for name, config in built_in_methods().items()
    }
    classes: dict[str, set[str]] = defaultdict(set)
    for name, path in kept | built_in | _named_classes(jobs):
        classes[name].add(path)

    def renamed(job: Job) -> Job:
        if not (target := job.config["method"].get("_target_")) or job.config["method"].get("name"):
            return job
        path = class_path(target)  # the job may have the unchanged records too
        (usual,) = (name for name, other in _named_classes([job]) if other == path)
        if (usual, path) in kept:
            return job
        if spelt := [name for name, known_path in kept if known_path == path == class_path(name)]:
            return _with_setting(job, "method.name", min(spelt))
        if len(classes[usual]) == 1:
            return job
        if classes[target] - {path}:  # another working folder has a file of that name too
            target = f"{Path(*path.split('.')[:-1]).absolute()}.py:{usual}"
        return _with_setting(job, "method.name", target)

    jobs = [renamed(job) for job in jobs]
    names = [name for name, _ in _named_classes(jobs)]
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"two methods are called {min(twice)}; leave out method.name, or run each")
    return jobs


def _named_classes(jobs: Sequence[Job]) -> set[tuple[str, str]]:
    targets_by_name = {
        (cell.name.removesuffix(SUFFIX), cell.method.target) for j in jobs for cell in j.cells
    }
    return {(name, class_path(target)) for name, target in targets_by_name}


def _with_setting(job: Job, key: str, value: str) -> Job:
    return Job(with_entry(dict(job.config), key, value), job.fingerprints)

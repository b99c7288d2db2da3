"""Progress messages of a long fit, sent to the logger `gridid.progress` at level INFO."""

import logging
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

LOGGER = logging.getLogger("gridid.progress")
LEAST_METERS = 250  # below this, starting further processes costs more than it saves

Result = TypeVar("Result")
_within = ContextVar("within", default="")


def report(step: str) -> None:
    LOGGER.info("%s%s", _within.get(), step)


def in_parallel(
    work: Callable[..., Result], items: Sequence[tuple[Any, ...]], step: str, meters: int
) -> list[Result]:
    """Return `work(*item)` for each item, and report the progress of that `step`.

    With at least `LEAST_METERS` meters, it uses the processes that joblib's `parallel_config`
    allows.
    """
    from joblib import Parallel, delayed

    pool = Parallel(
        n_jobs=None if meters >= LEAST_METERS and len(items) > 1 else 1, return_as="generator"
    )
    names, results = [f"{step} {k + 1} of {len(items)}" for k in range(len(items))], []
    for result in pool(
        delayed(_counted)(work, item, name) for item, name in zip(items, names, strict=True)
    ):
        report(names[len(results)])
        results.append(result)
    return results


def _counted(work: Callable[..., Result], item: tuple[Any, ...], name: str) -> Result:
    before = _within.set(f"{name}: ")
    try:
        return work(*item)
    finally:
        _within.reset(before)

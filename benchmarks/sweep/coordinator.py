"""Running a plan through Hydra's launcher, and collecting the results from the output folder."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from rich.console import Console

from .cells import Cell
from .isolation import start_method
from .plan import Plan
from .progress import following
from .runner import Batch
from .store import UNKNOWN_CODE, Outcome, Record, Store, read_results, rows_of


@dataclass(frozen=True)
class Sweep:
    """A sweep's `rows`, the count of `reused` cells, and the source files `edited` as it ran."""

    rows: pd.DataFrame
    reused: int
    edited: list[Path]


def run_sweep(
    plan: Plan,
    console: Console,
    finished: Callable[[Record], None] = lambda record: None,
    *,
    force: bool = False,
    debug: bool = False,
) -> Sweep:
    """Compute the cells that are not stored yet. results.csv is written even if interrupted.

    `finished` is called from another thread with each new cell's record, soon after the cell ends.
    `force` recomputes the stored cells too. `debug` fits in this process, and opens the debugger on
    an exception.
    """
    plan.check_samples()
    store, method = Store(plan.output, plan.experiment), start_method()
    if store.results_path.exists():
        read_results(store.results_path)  # refuse a foreign file now, not after all the work
    store.identifier()

    cells = {cell.key: cell for cell in plan.cells}
    stored = {} if force else {key: store.finished(cell) for key, cell in cells.items()}
    rows = {key: record["row"] for key, record in stored.items() if record}
    pending = {store.path(key): cell for key, cell in cells.items() if key not in rows}

    def take(path: Path) -> None:
        cell = pending[path]
        if (record := store.read(cell.key)) and record["row"]["code"] in (cell.code, UNKNOWN_CODE):
            rows[cell.key] = record["row"]
            finished(record)

    batches = _batches(plan, pending.values(), store, method)
    try:
        with following(
            pending, len(cells), "cells", Console(quiet=True) if debug else console, take
        ):
            cause = _debug(batches) if debug else plan.launcher.run(batches, store.folder)
        reason = f"its job ended early ({cause})" if cause else "its job ended early"
        for path, cell in pending.items():
            if cell.key not in rows:
                store.write(cell, Outcome({"status": "failed", "reason": reason}))
                take(path)
    finally:
        table = rows_of([rows[key] for key in cells if key in rows])
        store.publish(table)
    unknown = (cell for cell in pending.values() if rows[cell.key]["code"] == UNKNOWN_CODE)
    edited = sorted({path for cell in unknown for path in cell.edited()})
    return Sweep(table, len(cells) - len(pending), edited)


def _debug(batches: list[Batch]) -> None:
    for batch in batches:
        replace(batch, debug=True)()


def _batches(plan: Plan, pending: Collection[Cell], store: Store, method: str) -> list[Batch]:
    """Batch the jobs with pending cells, largest first. Jobs sharing a power flow are adjacent."""
    jobs = sorted(
        dict.fromkeys(cell.job for cell in pending),
        key=lambda job: (-len(job.feeder.nodes), -job.numbers["samples"], job.physics_key),
    )
    size, keys = plan.launcher.batch_size(len(jobs)), frozenset(cell.key for cell in pending)
    return [
        Batch(
            configs=[job.config for job in some],
            pending=keys.intersection(cell.key for job in some for cell in job.cells),
            fingerprints=some[0].fingerprints,
            store=store,
            mark=plan.launcher.mark,
            start_method=method,
        )
        for some in (jobs[first : first + size] for first in range(0, len(jobs), size))
    ]

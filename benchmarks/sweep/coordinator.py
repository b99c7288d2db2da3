"""Running a plan through Hydra's launcher, and collecting the results from the output folder."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from rich.console import Console

from .cells import Cell
from .isolation import start_method
from .outcomes import Outcome
from .plan import Plan
from .progress import following
from .reuse import Reuse, advice_to_resume
from .runner import Batch
from .store import UNKNOWN_CODE, Row, Store, rows_of


@dataclass(frozen=True)
class Sweep:
    """A sweep's `rows`, and the source files `edited` as it ran.

    Some cells were `reused` whole, and some only `scored_again` from their stored estimates.
    `outdated` counts the rows that it took out of results.csv, as their files had been edited.
    """

    rows: pd.DataFrame
    reused: int
    scored_again: int
    edited: list[Path]
    outdated: int


def run_sweep(
    plan: Plan,
    console: Console,
    finished: Callable[[Row], None] = lambda row: None,
    *,
    reuse: Reuse = Reuse.BUILT_IN,
    debug: bool = False,
) -> Sweep:
    """Compute the cells that `reuse` leaves. results.csv is written even if interrupted.

    `finished` is called from another thread with each new cell's row, soon after the cell ends.
    `debug` fits in this process, and opens the debugger on an exception.
    """
    store, method = Store(plan.output, plan.experiment), start_method()

    cells = {cell.key: cell for cell in plan.cells}
    stored = {key: row for key, cell in cells.items() if reuse and (row := store.fitted(cell))}
    fits = {key for key in stored if reuse.covers(cells[key].is_built_in)}
    rows = {key: stored[key] for key in fits if stored[key]["code"] == cells[key].code}
    scored_again = fits - rows.keys()
    pending = {store.path(key): cell for key, cell in cells.items() if key not in rows}
    codes = {path: cell.code for path, cell in pending.items()}  # here, so that no job has to

    def take(path: Path) -> None:
        key = pending[path].key
        if (record := store.read(key)) and record["row"]["code"] in (codes[path], UNKNOWN_CODE):
            rows[key] = record["row"]
            finished(record["row"])

    def fitted() -> int:
        return sum(cell.key in rows and not cell.is_built_in for cell in pending.values())

    batches = _batches(plan, pending.values(), scored_again, store, method)
    shown = Console(quiet=True) if debug else console
    try:
        with (
            advice_to_resume("cells", lambda: len(stored.keys() - fits - rows.keys()), fitted),
            following(pending, len(cells), "cells", shown, take),
        ):
            causes = _debug(batches) if debug else plan.launcher.run(batches, store.out)
        for number, batch in enumerate(batches):
            cause = f" ({causes[number]})" if number in causes else ""
            failure = Outcome({"status": "failed", "reason": f"its job ended early{cause}"})
            for key in batch.pending - rows.keys():
                store.write(cells[key], failure)
                take(store.path(key))
    finally:
        table = rows_of([rows[key] for key in cells if key in rows])
        outdated = store.publish(table)
    unknown = (cell for cell in pending.values() if rows[cell.key]["code"] == UNKNOWN_CODE)
    edited = sorted({path for cell in unknown for path in cell.edited()})
    return Sweep(table, len(cells) - len(pending), len(scored_again), edited, outdated)


def _debug(batches: Sequence[Batch]) -> dict[int, str]:
    for batch in batches:
        replace(batch, debug=True)()
    return {}


def _batches(
    plan: Plan, pending: Collection[Cell], fitted: set[str], store: Store, method: str
) -> list[Batch]:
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
            fitted=frozenset(cell.key for job in some for cell in job.cells) & fitted,
            fingerprints=some[0].fingerprints,
            store=store,
            mark=plan.launcher.mark,
            start_method=method,
        )
        for some in (jobs[first : first + size] for first in range(0, len(jobs), size))
    ]

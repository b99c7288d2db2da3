"""Testing the keys: published cells that they call current must come out the same when refitted."""

from collections.abc import Sequence

from ...feeders.formats.scratch import scratch_folder
from ..gate import compare
from ..sweep.fingerprint import digest
from .tables import Table

CELLS = 4  # of each table
MOST_SECONDS = 2  # that a sampled cell's fit took


def differences(table: Table, settings: Sequence[str]) -> tuple[int, list[str]]:
    """Refit a sample of the table's current cells. Return its size, and the scores that moved.

    The keys are the seed, so the sample changes with the results and not from run to run.
    """
    rows = table.current()
    rows = rows[rows["fit_seconds"] <= MOST_SECONDS]
    rows = rows.sample(min(CELLS, len(rows)), random_state=int(digest(list(rows["code"]))[:8], 16))
    with scratch_folder() as folder:
        again = table.sweep(list(rows["cell"]), folder, settings)
    moved = [
        f"{found.method} on {found.scenario}: {'; '.join(found.worse + found.better)}"
        for found in compare(again, rows)
        if found.worse or found.better
    ]
    return len(rows), moved

"""Keeping an experiment's runs equal to a folder's rows, during a sweep and after it."""

import threading
from collections import deque
from collections.abc import Sequence
from functools import cached_property, partial

from ....feeders.formats.writing import command_line
from ..isolation import NO_FORK
from ..store import Record, Row, Store, read_results, rows_of
from .client import ClientRuns
from .connection import TrackingError, explained, runs_in
from .database import SqlRuns
from .destination import Destination
from .runs import Run, row_key, varied_in

AT_ONCE = 200  # runs in one transaction
GATHER_SECONDS = 2


class Mirror:
    """A result folder's runs in MLflow. Nothing is opened until it is needed.

    `planned` describes the cells that are still to come, as a run's name tells it from those too.
    """

    def __init__(self, store: Store, destination: Destination, planned: Sequence[Row] = ()) -> None:
        self.store, self.destination, self.planned = store, destination, planned
        self._sync = command_line("gridid", "sync", store.folder)
        self._remedy = f"they are safe, and `{self._sync}` sends them later"

    def add(self, records: Sequence[Record]) -> None:
        """Add the runs of cells that have just finished."""
        with explained(self.store.folder, self.destination, self._remedy):
            rows = rows_of([record["row"] for record in records]).to_dict("records")
            self._create(list(zip(rows, records, strict=True)))

    def complete(self) -> int:
        """Make MLflow hold just the rows of results.csv. Returns how many runs were new."""
        rows = read_results(self.store.results_path).to_dict("records")
        wanted: dict[str, Row] = {row_key(row): row for row in rows}
        with explained(self.store.folder, self.destination, self._remedy):
            for key in self._held.keys() - wanted.keys():  # replaced by a newer result
                self._runs.delete(self._held.pop(key))
            new = [row for key, row in wanted.items() if key not in self._held]
            for first in range(0, len(new), AT_ONCE):
                some = new[first : first + AT_ONCE]
                self._create([(row, self.store.read(row["cell"])) for row in some])
        return len(new)

    @cached_property
    def _runs(self) -> ClientRuns | SqlRuns:
        elsewhere = f"send the results to another with `{self._sync} --experiment NAME`"
        return runs_in(self.store.folder, self.destination, elsewhere)

    @cached_property
    def _held(self) -> dict[str, str]:
        """The id of the run that MLflow has for each row. Those cut short are deleted."""
        held = {}
        for run_id, status, key in self._runs.of_folder(self.store.identifier()):
            if status == "RUNNING" or key in held:
                self._runs.delete(run_id)
            else:
                held[key] = run_id
        return held

    @cached_property
    def _varied(self) -> list[str]:
        stored = self.store.results_path
        rows = read_results(stored).to_dict("records") if stored.exists() else []
        return varied_in([*rows, *self.planned])

    def _create(self, cells: Sequence[tuple[Row, Record | None]]) -> None:
        folder_id, held = self.store.identifier(), self._held
        runs = [Run.of(row, record, folder_id, self._varied) for row, record in cells]
        for run, run_id in zip(runs, self._runs.create(runs), strict=True):
            held[run.tags["gridid.row"]] = run_id


class LiveMirror:
    """A context in which `add` returns at once, and another thread sends the runs.

    A failure only ends the sending: `Mirror.complete` tries again, and reports.
    """

    def __init__(self, store: Store, destination: Destination, planned: Sequence[Row]) -> None:
        self._fresh_mirror = partial(Mirror, store, destination, planned)
        self.mirror = self._fresh_mirror()
        self._waiting: deque[Record] = deque()
        self._stop = threading.Event()
        self._sender = threading.Thread(target=self._send, daemon=True)

    def add(self, record: Record) -> None:
        if self._sender.is_alive():
            self._waiting.append(record)

    def __enter__(self) -> "LiveMirror":
        self._sender.start()
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._stop.set()
        self._sender.join(GATHER_SECONDS if error else None)

    def _send(self) -> None:
        while not self._stop.wait(GATHER_SECONDS):
            while self._waiting and not self._stop.is_set():
                some = [self._waiting.popleft() for _ in range(min(len(self._waiting), AT_ONCE))]
                try:
                    with NO_FORK:
                        self.mirror.add(some)
                except TrackingError:
                    # A run may be half made, which only a fresh look at the store finds.
                    self.mirror = self._fresh_mirror()
                    return

"""Keeping an MLflow experiment in step with a folder's rows, during a sweep and after it."""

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

BATCH_SIZE = 200  # runs in one transaction
SEND_INTERVAL_SECONDS = 2


class Mirror:
    """A result folder's runs in MLflow. Nothing is opened until it is needed.

    `planned` describes the cells still to come, so that run names include the settings that differ
    among those cells too.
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
        """Add and delete runs until they match results.csv. Return how many were added."""
        rows = read_results(self.store.results_path).to_dict("records")
        wanted: dict[str, Row] = {row_key(row): row for row in rows}
        with explained(self.store.folder, self.destination, self._remedy):
            for key in self._stored.keys() - wanted.keys():  # replaced by a newer result
                self._runs.delete(self._stored.pop(key))
            new = [row for key, row in wanted.items() if key not in self._stored]
            for first in range(0, len(new), BATCH_SIZE):
                some = new[first : first + BATCH_SIZE]
                self._create([(row, self.store.read(row["cell"])) for row in some])
        return len(new)

    @cached_property
    def _runs(self) -> ClientRuns | SqlRuns:
        elsewhere = f"send the results to another with `{self._sync} --experiment NAME`"
        return runs_in(self.store.folder, self.destination, elsewhere)

    @cached_property
    def _stored(self) -> dict[str, str]:
        """The id of each stored run, by row key. Unfinished and duplicate runs are deleted."""
        run_ids = {}
        for run_id, status, key in self._runs.of_folder(self.store.identifier()):
            if status == "RUNNING" or key in run_ids:
                self._runs.delete(run_id)
            else:
                run_ids[key] = run_id
        return run_ids

    @cached_property
    def _varied(self) -> list[str]:
        stored = self.store.results_path
        rows = read_results(stored).to_dict("records") if stored.exists() else []
        return varied_in([*rows, *self.planned])

    def _create(self, cells: Sequence[tuple[Row, Record | None]]) -> None:
        folder_id, run_ids = self.store.identifier(), self._stored
        runs = [Run.of(row, record, folder_id, self._varied) for row, record in cells]
        for run, run_id in zip(runs, self._runs.create(runs), strict=True):
            run_ids[run.tags["gridid.row"]] = run_id


class LiveMirror:
    """A context in which `add` returns at once, and a background thread sends the runs.

    A failure stops the sending silently. `Mirror.complete` later retries, and reports any error.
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
        self._sender.join(SEND_INTERVAL_SECONDS if error else None)

    def _send(self) -> None:
        while not self._stop.wait(SEND_INTERVAL_SECONDS):
            while self._waiting and not self._stop.is_set():
                some = [self._waiting.popleft() for _ in range(min(len(self._waiting), BATCH_SIZE))]
                try:
                    with NO_FORK:
                        self.mirror.add(some)
                except TrackingError:
                    # A run may be half made, which only a fresh look at the store finds.
                    self.mirror = self._fresh_mirror()
                    return

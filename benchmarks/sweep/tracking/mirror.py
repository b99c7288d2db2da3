"""Keeping an MLflow experiment in step with a folder's rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from ....feeders.formats.writing import command_line
from ..fingerprint import digest
from ..store import Row, Store, read_results, rows_of
from .client import Runs
from .connection import connect, explained
from .destination import Destination, sync_command
from .runs import Run, StoredRun, row_key, varied_in


class Sent(NamedTuple):
    """How many `new` runs a folder needed, and the id of their experiment."""

    new: int
    experiment_id: str


class Mirror:
    """A result folder's runs in MLflow. Nothing is opened until it is needed.

    Copies of a folder share the runs of the rows that they have in common. Each copy *holds* the
    runs of its own rows, and a run is deleted when its last holder has replaced that row.

    `earlier` are the folder's rows before a sweep, and `planned` describes the cells to come. Run
    names include the settings that differ among all these.
    """

    def __init__(
        self,
        store: Store,
        destination: Destination,
        earlier: Sequence[Row] = (),
        planned: Sequence[Row] = (),
    ) -> None:
        self.store, self.destination = store, destination
        self._earlier, self._planned = earlier, planned
        self._remedy = (
            f"they are safe, and `{sync_command(store.folder, destination)}` sends them later"
        )

    def add(self, rows: Sequence[Row]) -> None:
        """Open the store, and add the runs of cells that have just finished."""
        with explained(self.store.folder, self.destination, self._remedy):
            known, typed = {run.key for run in self._stored}, rows_of(rows).to_dict("records")
            self._create([row for row in typed if row_key(row) not in known], self._varied)

    def complete(self) -> Sent:
        """Add and delete runs until they match results.csv."""
        rows = read_results(self.store.results_path).to_dict("records")
        wanted = {row_key(row): row for row in rows}
        is_own = self.destination.is_own_store(self.store.folder)
        earlier = set(map(row_key, self._earlier))
        with explained(self.store.folder, self.destination, self._remedy):
            for run in sorted(self._stored, key=lambda run: self._holder not in run.holders):
                if wanted.pop(run.key, None):
                    self._runs.hold(run, self._holder)
                elif run.holders or is_own or not run.key or run.key in earlier:
                    self._runs.let_go(run, self._holder)  # any other may be of another copy
            self._create(list(wanted.values()), varied_in(rows))
            return Sent(len(wanted), self._runs.experiment_id)

    @cached_property
    def _holder(self) -> str:
        """A name for this copy of the folder. An inode lasts in a move, and differs in a copy."""
        if self.destination.is_own_store(self.store.folder):
            return "own"
        return digest((self.store.folder / "cells").stat().st_ino)

    @cached_property
    def _runs(self) -> Runs:
        sync = command_line("gridid", "sync", self.store.folder, "--experiment", "NAME")
        return connect(
            self.store.folder, self.destination, f"send the results to another with `{sync}`"
        )

    @cached_property
    def _stored(self) -> list[StoredRun]:
        return self._runs.of_folder(self.store.identifier())

    @cached_property
    def _varied(self) -> list[str]:
        return varied_in([*self._earlier, *self._planned])

    def _create(self, rows: Sequence[Row], varied: Sequence[str]) -> None:
        folder_id, stored = self.store.identifier(), self._stored
        for row in rows:
            run = Run.of(row, self.store.read(row["cell"]), folder_id, varied)
            # On three phases the model is its matrix. Elsewhere that would only fill the store.
            arrays = self.store.arrays_path(row["cell"]) if row["phases"] else None
            stored.append(self._runs.create(run, self._holder, arrays))

"""Printing that every command shares."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
from rich.console import Console

from ...feeders.errors import WARNING
from ..sweep.cells import Job
from ..sweep.store import Store


def say(console: Console, text: str) -> None:
    """Print `text` as it is: no markup, and no line breaks that would spoil a path."""
    console.print(text, markup=False, emoji=False, soft_wrap=True)


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def written(console: Console, places: Mapping[str, object]) -> None:
    width = max(map(len, places))
    for what, where in places.items():
        say(console, f"{what:<{width}}  {where}")


def file_notes(console: Console, jobs: Iterable[Job]) -> None:
    """Print the notes on how feeder and load-profile files were read."""
    notes = []
    for job in jobs:
        notes += [(job.feeder.name, note) for note in getattr(job.feeder, "notes", ())]
        if path := job.components["loads"].arguments.get("path"):
            notes += [(Path(str(path)).name, note) for note in getattr(job.loads, "notes", ())]
    for name, note in dict.fromkeys(notes):
        if note.startswith(WARNING):
            warn(f"{name}: {note.removeprefix(WARNING)}")
        else:
            say(console, f"{name}: {note}")


def explain(console: Console, rows: pd.DataFrame, store: Store | None = None) -> None:
    """Print one line for each reason why cells were skipped, failed or timed out.

    If the `store` has a traceback, a second line gives its path.
    """
    for (status, reason), cells in rows[rows["status"] != "ok"].groupby(["status", "reason"]):  # type: ignore
        line = f"{status}: {reason} [{len(cells)} of {', '.join(dict.fromkeys(cells['method']))}]"
        if status == "skipped":
            say(console, line)
        else:
            print(line, file=sys.stderr)
        if store and (path := store.traceback_path(cells["cell"].iloc[0])).exists():
            print(f"  The traceback is in {path}. --pdb opens the debugger there.", file=sys.stderr)

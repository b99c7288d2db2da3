"""Telling the user how to run the rivals that a report lacks."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...feeders.formats.writing import command_line
from ...methods.preparation.method import SUFFIX
from ..sweep.history import sweeps_of
from ..sweep.splits import TEST
from ..sweep.store import read_results
from .entrants import is_built_in
from .markdown import counted
from .shipped import BASELINE


def advice_on_rivals(rows: Any) -> Iterator[str]:
    """Yield the lines that say where a method has no built-in rival, and how to run those."""
    method, contests = rows["method"].str.removesuffix(SUFFIX), [rows["scenario"], rows["track"]]
    has_rival = method.map(is_built_in).astype(bool).groupby(contests).transform("any")
    has_rival &= method.groupby(contests).transform("nunique") > 1
    if (alone := rows[~has_rival & rows["folder"].notna()]).empty:
        return
    shipped = read_results(BASELINE)
    for split, cells in alone.groupby("split"):
        of_tracks = shipped["method"][shipped["track"].isin(cells["track"])]
        if rivals := sorted(set(of_tracks.str.removesuffix(SUFFIX)) - set(method[cells.index])):
            count = counted(cells["scenario"].nunique(), "scenario")
            where = f"{count} of yours" if split == TEST else f"the {split} split"
            yield f"gridid ships no scores for {where}. To compare, run some of these rivals:"
            yield from (f"  {command}" for command in commands_to_run(rivals, cells))


def commands_to_run(methods: Sequence[str], rows: Any) -> list[str]:
    """Return the commands that run the `methods` on the scenarios of the user's `rows`."""
    commands = [
        command_line("gridid", "run", f"method={','.join(methods)}", f"output={folder}", *words)
        for (folder, split), cells in rows.groupby(["folder", "split"])
        for words in _sweeps(Path(folder), split, cells)
    ]
    return list(dict.fromkeys(commands))


def _sweeps(folder: Path, split: str, rows: Any) -> list[list[str]]:
    """Return the settings of the folder's sweeps on this split, or else what the rows tell."""

    def splits_of(words: Sequence[str]) -> str:
        return next((word for word in reversed(words) if word.startswith("split=")), TEST)

    listed = {
        key: ",".join(sorted(map(str, set(rows[key]) - {""})))
        for key in ("experiment", "split", "seed")
    }
    on_record = [words for words in sweeps_of(folder) if split in splits_of(words)]
    return on_record or [[f"{key}={values}" for key, values in listed.items() if values]]

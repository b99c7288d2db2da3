"""The rows of a report: the user's, with the shipped scores of their rivals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ...feeders.errors import InputError, check_choice
from ..sweep.cells import UNCHANGED
from ..sweep.identity import row_keys
from ..sweep.rescoring import with_ranking_scores
from ..sweep.store import Store, read_results
from .entrants import is_built_in
from .origins import cautions, matching, mixed_versions, overruled, told_apart, with_origins
from .rivals import commands_to_run
from .selection import entries_named, names_in
from .shipped import shipped_rivals

EVERY_METHOD = "all"


def folder_of(place: Path) -> Path:
    return place if place.is_dir() else place.parent


def merged(places: Sequence[Path], alone: bool) -> tuple[Any, list[str]]:
    """Return the folders' rows with the matching shipped ones, and warnings."""
    tables = [
        with_ranking_scores(read_results(place), Store(folder)).assign(folder=str(folder))
        for place, folder in zip(places, map(folder_of, places), strict=True)
    ]
    users = pd.concat(tables, ignore_index=True)
    if users.empty:
        raise InputError("these results have no rows; finish a sweep with gridid run first")
    warnings = overruled(users := told_apart(users))
    users = with_origins(users[~row_keys(users).duplicated(keep="last")].reset_index(drop=True))
    candidates: Any = users[:0] if alone else shipped_rivals(users)
    rivals = matching(candidates, users)
    rows = pd.concat([users, rivals] if len(rivals) else [users], ignore_index=True)
    ran = users["scenario"][users["checksum"] != ""]
    unmatched = set(candidates["scenario"]) & set(ran) - set(rivals["scenario"])
    return rows, warnings + cautions(rows, len(unmatched)) + mixed_versions(users)


def of_methods(rows: Any, names: Sequence[str]) -> tuple[Any, list[str]]:
    """Return the rows of the methods with these `names`, and the rivals that this leaves out.

    With no names, they are the rows of the tracks that the user's own rows are in. The records'
    own score always stays.
    """
    users = rows[rows["folder"].notna()] if "folder" in rows else rows[:0]
    if EVERY_METHOD in names or not (names or len(users)):
        return rows, []
    if not names:
        return rows[rows["track"].isin(users["track"])], []
    known = names_in(rows)
    if len(users) and (lacking := [n for n in names if n not in known and is_built_in(n)]):
        commands = " and ".join(f"`{one}`" for one in commands_to_run(lacking, users))
        raise InputError(
            f"there are no scores of {', '.join(lacking)} on these scenarios; first run {commands}"
        )
    for name in names:
        check_choice("method", name, known)
    is_shown = pd.concat([entries_named(rows, name) for name in names], axis=1).any(axis=1)
    is_beside = is_shown.groupby([rows["scenario"], rows["track"]]).transform("any")
    is_shown |= is_beside & rows["method"].isin(UNCHANGED.values())
    is_rival = is_beside & ~is_shown
    return rows[is_shown], sorted(set(rows["method"][is_rival]) - set(rows["method"][is_shown]))

"""Separating rows whose data or scoring differ, so that they are never ranked together."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from ...feeders.errors import some
from ...methods.preparation.method import SUFFIX
from ..scoring.marks import SCORING, TOLERANCE
from ..sweep.identity import FILES, class_name, class_path, row_keys, targets
from ..sweep.store import Store
from .entrants import is_built_in
from .markdown import counted


def told_apart(rows: Any) -> Any:
    """Where names clash, call classes by their targets, and feeder files by their hashes too."""
    method = rows["method"].str.removesuffix(SUFFIX)
    target = pd.Series(targets(rows), rows.index).where(~method.map(is_built_in).astype(bool), "")
    paths = target.map({one: class_path(one) for one in set(target) - {""}})
    clashes = paths.groupby(method).transform("nunique") > 1
    clashes &= method == target.map(class_name)
    suffix = rows["method"].map(lambda name: SUFFIX * name.endswith(SUFFIX))
    methods = rows["method"].mask(clashes, target.groupby(paths).transform("first") + suffix)

    version = rows[FILES["feeder"]].str.rpartition("@")[2]
    version = version.where(version != "").groupby(rows["scenario"]).transform("last")
    feeders = rows["feeder"].groupby(rows["scenario"]).transform("last")  # a copy is the same file
    several = version.notna() & (version.groupby(feeders).transform("nunique") > 1)
    feeders = feeders.mask(several, feeders + " (" + version.fillna("") + ")")
    return rows.assign(method=methods, feeder=feeders)


def overruled(rows: Any) -> list[str]:
    """Warn of a user's method that a later folder has too, on one scenario, by other code."""
    users = rows[~rows["method"].map(is_built_in).astype(bool)]
    last = (
        users[["code", "folder"]]
        .groupby(row_keys(users).to_flat_index().to_numpy())
        .transform("last")
    )
    lost = users[(users[["code", "folder"]] != last).all(axis=1)]
    return [
        f"{method} in {folder} is left out of {counted(len(cells), 'cell')}, as a later folder has "
        "it by other code. If they are two methods, run one with method.name=NAME."
        for (method, folder), cells in lost.groupby(["method", "folder"])
    ]


def with_origins(rows: Any) -> Any:
    """Add the column `origin`, which is empty for rows comparable with the current version's.

    If two runs of a scenario had different readings, the last row's are taken as the reference.
    """
    sums = _checksums(rows)
    other_data = abs(sums - sums.groupby(rows["scenario"]).transform("last")) > TOLERANCE
    origin = pd.Series("", rows.index, dtype=object)
    origin[other_data] = "other data, version " + rows["version"]
    origin[rows["scoring"] != SCORING] = "other scoring, version " + rows["version"]
    return rows.assign(origin=origin)


def matching(candidates: Any, rows: Any) -> Any:
    """Return the `candidates` that have the same data and scoring as a scenario in `rows`."""
    comparable = rows[rows["origin"] == ""]
    sums = _checksums(comparable).groupby(comparable["scenario"]).last()
    alike = abs(_checksums(candidates) - candidates["scenario"].map(sums)) <= TOLERANCE
    return candidates[alike & (candidates["scoring"] == SCORING)].assign(origin="")


def _checksums(rows: Any) -> Any:
    return pd.to_numeric(rows["checksum"], errors="coerce")


def cautions(rows: Any, unmatched: int) -> list[str]:
    """Return warnings about rows ranked apart, and `unmatched` scenarios' shipped scores."""
    found = []
    if (rows["origin"] != "").any():
        apart = rows["origin"][rows["origin"] != ""].value_counts().items()
        listed = "; ".join(f"{origin} ({counted(count, 'cell')})" for origin, count in apart)
        found.append(
            f"Some rows are ranked apart, as their data or scoring differ: {listed}. Run them "
            "again to rank them with the others."
        )
    if unmatched:
        found.append(
            f"Shipped scores are left out for {counted(unmatched, 'scenario')}, whose data or "
            "scoring here differ from theirs. Run those again, with the built-in methods if that "
            "does not help."
        )
    return found


def mixed_versions(rows: Any) -> list[str]:
    """Warn of each user's method whose `rows` come from several versions of its code or files.

    The column `folder` must give the folder that holds each row's cell file.
    """
    found, users = (
        [],
        rows[~rows["method"].map(is_built_in).astype(bool) & (rows["submitted"] == "")],
    )
    for method, cells in users.groupby("method"):
        versions = defaultdict(set)
        for folder, cell in zip(cells["folder"], cells["cell"], strict=True):
            record = Store(Path(folder)).read(cell) or {}
            parts = {"its code": record.get("method_code"), **(record.get("files") or {})}
            for name in (name for name, version in parts.items() if version):
                versions[name].add(parts[name])
        if changed := some(name for name, seen in versions.items() if len(seen) > 1):
            found.append(
                f"The rows of {method} are from different versions of {changed}. Run all its "
                "scenarios and settings again, or use a new output folder, before you rely on its "
                "rank."
            )
    return found

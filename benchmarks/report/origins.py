"""Keeping rows apart whose data or scoring differ, so that they are never ranked together."""

from typing import Any

import pandas as pd

from ..scoring.marks import SCORING, TOLERANCE
from .markdown import counted


def with_origins(rows: Any) -> Any:
    """`rows` with an `origin`. It is empty for those that are comparable with today's.

    Where two runs of a scenario read different data, the last row's count as the scenario's.
    """
    sums = _checksums(rows)
    other_data = abs(sums - sums.groupby(rows["scenario"]).transform("last")) > TOLERANCE
    origin = pd.Series("", rows.index, dtype=object)
    origin[other_data] = "other data, version " + rows["version"]
    origin[rows["scoring"] != SCORING] = "other scoring, version " + rows["version"]
    origin[rows["scoring"] == ""] = "older rows, version " + rows["version"]
    return rows.assign(origin=origin)


def matching(candidates: Any, rows: Any) -> Any:
    """Those of `candidates` that have the data and the scoring of a scenario in `rows`."""
    own = rows[rows["origin"] == ""]
    sums = _checksums(own).groupby(own["scenario"]).last()
    alike = abs(_checksums(candidates) - candidates["scenario"].map(sums)) <= TOLERANCE
    return candidates[alike & (candidates["scoring"] == SCORING)].assign(origin="")


def _checksums(rows: Any) -> Any:
    return pd.to_numeric(rows["checksum"], errors="coerce")


def cautions(rows: Any, unmatched: int) -> list[str]:
    """What a reader has to know of rows that were kept apart, and of shipped ones left out."""
    found = []
    if rows["origin"].nunique() > 1:
        apart = rows["origin"][rows["origin"] != ""].value_counts().items()
        listed = "; ".join(f"{origin} ({counted(count, 'cell')})" for origin, count in apart)
        found.append(
            f"Some rows are ranked apart, as their data or scoring differ or are not on record: "
            f"{listed}. Run them again to rank them together."
        )
    if unmatched:
        found.append(
            f"Shipped scores are left out for {counted(unmatched, 'scenario')}, whose data or "
            "scoring here differ from theirs or are not on record. Run those again, with the "
            "built-in methods if that does not help."
        )
    if older := (rows["given"] == "").sum():
        found.append(
            f"{counted(older, 'cell')} came from the first release, which held several of the "
            "papers' methods back."
        )
    return found

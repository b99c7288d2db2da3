"""Filling in what earlier releases did not store in a row, so that no other code has to know."""

from typing import Any

from ..scoring.marks import ranking_score
from .identity import FILES, descriptions
from .splits import TEST


def upgraded(rows: Any) -> Any:
    """Return `rows`, whose missing columns were added empty, as this release would have them."""
    if not (old := rows["ranked_by"] == "").any():
        return rows
    rows = rows.assign(
        split=rows["split"].replace("", TEST), scoring=rows["scoring"].replace("", "1")
    )
    rows.loc[old, "ranked_by"] = _ranking_scores(rows[old])
    for group, column in FILES.items():
        from_file = old & rows["settings"].str.contains(f"{group}.path=", regex=False)
        rows.loc[from_file, column] = _file_versions(rows[from_file])
    return rows


def _ranking_scores(rows: Any) -> Any:
    """Rank by a score that the rows have: `tve_z` came in two steps, last for three phases."""
    columns = rows[["track", "observability", "settings", "phases"]].to_numpy()
    scores = rows["ranked_by"].copy()
    scores[:] = [ranking_score(*row) for row in columns]
    scores[rows["given"] == ""] = "tve_x"
    only_y = rows["tve_y"].notna() & rows["tve_x"].isna() & rows["tve_z"].isna()
    scores[(rows["phases"] == "") & only_y.groupby(rows["scenario"]).transform("any")] = "tve_y"
    return scores


def _file_versions(rows: Any) -> Any:
    """Number the versions of a file, if the same settings gave several scenarios as it was edited.

    Where the file was is not known.
    """
    alike = rows["scenario"].groupby(descriptions(rows))
    numbers = alike.transform(lambda keys: keys.factorize()[0] + 1).astype(str)
    return ("@version " + numbers).where(alike.transform("nunique") > 1, "")

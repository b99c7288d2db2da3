"""Encoding a report's cells as the data of the HTML page's interactive explorer."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..scoring.marks import CAP, FLOOR
from .pages import TRACKS
from .plotting import Looks
from .ranking import lacks_impedances, ranked_error, share_found, voltage_errors

NUMBERS = ("noise_level", "observability", "samples", "seed")
SHARES = ("jaccard", "split_jaccard", "phase_accuracy", "pair_jaccard")
METERS = {
    "relative": "ideal meters, relative noise",
    "meter": "ideal meters, by accuracy class",
    "field": "meters with fixed errors, by accuracy class",
    "pmu": "phasor measurement units, by accuracy class",
}


def explorer_data(rows: Any, styles: Looks) -> dict[str, Any]:
    """Return the cells by column. Text is encoded as indices into `names`; scores may be None."""
    ok = rows["status"] == "ok"
    details, unranked = _details(rows), lacks_impedances(rows)
    texts = {
        "setup": _setups(rows, details),
        "track": rows["track"].map(lambda track: TRACKS.get(track, track)),
        "feeder": _feeders(rows),
        "method": rows["label"],
        "outside": rows["outside"],
        "ranked_by": rows["ranked_by"],
    }
    coded = {name: pd.factorize(column) for name, column in texts.items()}
    columns = {name: codes.tolist() for name, (codes, _) in coded.items()}
    columns["scenario"] = pd.factorize(rows["scenario"])[0].tolist()
    columns |= {name: rows[name].tolist() for name in NUMBERS}

    errors = dict.fromkeys(["tve_x", "tve_z", *rows["ranked_by"]])
    scores = {name: ranked_error(rows, name) for name in errors}
    scores["voltage_error"] = voltage_errors(rows).where(ok).fillna(CAP).clip(FLOOR, CAP)
    scores = {name: values.mask(unranked) for name, values in scores.items()}
    scores |= {name: share_found(rows, name) for name in SHARES}
    columns |= {name: _rounded(values) for name, values in scores.items()}
    columns["true_voltage_error"] = _rounded(rows["true_voltage_error"].where(lambda e: e > FLOOR))
    columns["seconds"] = _rounded(rows["fit_seconds"])
    names = {name: list(values) for name, (_, values) in coded.items()}
    given = rows.groupby("label")["given"].max()
    return {
        "names": names,
        "columns": columns,
        "details": details.groupby(texts["setup"]).first()[names["setup"]].tolist(),
        "methods": [{"given": given[label]} | styles[label] for label in names["method"]],
        "scored": _scored(rows, texts),
        "cap": CAP,
    }


def _rounded(values: Any) -> list[float | None]:
    return [float(f"{value:.4g}") if np.isfinite(value) else None for value in values]


def _scored(rows: Any, texts: dict[str, Any]) -> list[list[list[str]]]:
    """Return, by setup and track, the names of the scores that at least one method has."""
    known = rows[["tve_x", "tve_z", "voltage_error", *SHARES]].notna()
    has = known.groupby([texts["setup"], texts["track"]]).any()
    return [
        [
            list(has.columns[has.loc[setup, track]]) if (setup, track) in has.index else []
            for track in texts["track"].unique()
        ]
        for setup in texts["setup"].unique()
    ]


def _settings(text: str, of_feeder: bool) -> list[str]:
    """Return the feeder's `key=value` pairs in a row's settings, or else all the other pairs.

    A value may contain spaces.
    """
    parts = re.split(r" (?=(?:feeder|loads|noise|sensors)\.\w+=)", text)
    return [part for part in parts if part and part.startswith("feeder.") == of_feeder]


def _details(rows: Any) -> Any:
    others = {text: " ".join(_settings(text, False)) for text in rows["settings"].unique()}
    chosen = "noise=" + rows["noise"] + " loads=" + rows["loads"]
    return chosen + " loads.placement=" + rows["placement"] + " " + rows["settings"].map(others)


def _setups(rows: Any, details: Any) -> Any:
    """Name each row's meters and loads by the kind of meter, and the settings that vary in it."""
    kinds = rows["noise"].map(lambda noise: METERS.get(noise, f"{noise} noise"))
    kinds = kinds.where(~rows["track"].str.startswith("homes"), "homes' meters")
    kinds = kinds.where(rows["origin"] == "", rows["origin"] + ": " + kinds)
    names = {}
    for kind, own in details.groupby(kinds):
        words = {text: text.split() for text in own.unique()}
        common = set.intersection(*map(set, words.values()))
        for text, all_words in words.items():
            apart = " ".join(word for word in all_words if word not in common)
            names[kind, text] = f"{kind}; {apart.replace('sensors.', '')}" if apart else kind
    return pd.Series([names[pair] for pair in zip(kinds, details, strict=True)], rows.index)


def _feeders(rows: Any) -> Any:
    """Return each row's feeder name, with its settings if several feeders share that name."""
    own = {text: " ".join(_settings(text, True)) for text in rows["settings"].unique()}
    settings = rows["settings"].map(own)
    several = (settings.groupby(rows["feeder"]).transform("nunique") > 1) & (settings != "")
    return rows["feeder"].where(~several, rows["feeder"] + " (" + settings + ")")

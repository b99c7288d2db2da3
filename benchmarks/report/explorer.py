"""Encoding a report's cells as the data of the HTML page's interactive explorer."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...feeders.meters.tasks import task_of
from ..scoring.marks import CAP, FLOOR
from ..scoring.metrics import METRICS, Metric
from .entrants import in_tracks
from .plotting import Looks
from .ranking import ranked_error, share_found, voltage_errors

NUMBERS = ("noise_level", "observability", "samples", "seed")
METERS = {
    "relative": "ideal meters, relative noise",
    "meter": "ideal meters, by accuracy class",
    "field": "meters with fixed errors, by accuracy class",
    "pmu": "phasor measurement units, by accuracy class",
}


def explorer_data(rows: Any, styles: Looks) -> dict[str, Any]:
    """Return the cells by column. Text is encoded as indices into `names`; scores may be None."""
    details, ranking = _details(rows), set(rows["ranked_by"])
    offered = [name for name, metric in METRICS.items() if metric.title or name in ranking]
    texts = {
        "setup": _setups(rows, details),
        "track": rows["track"].map(lambda track: task_of(track).title),
        "feeder": _feeders(rows),
        "method": rows["label"],
        "outside": rows["outside"],
        "ranked_by": rows["ranked_by"],
    }
    coded = {name: pd.factorize(column) for name, column in texts.items()}
    columns = {name: codes.tolist() for name, (codes, _) in coded.items()}
    columns["scenario"] = pd.factorize(rows["scenario"])[0].tolist()
    columns |= {name: rows[name].tolist() for name in NUMBERS}

    scores = rows.assign(voltage_error=voltage_errors(rows))
    for name in offered:
        shown = share_found if METRICS[name].is_share else ranked_error
        columns[name] = _rounded(shown(scores, name))
    columns["true_voltage_error"] = _rounded(rows["true_voltage_error"].where(lambda e: e > FLOOR))
    columns["seconds"] = _rounded(rows["fit_seconds"])
    names = {name: list(values) for name, (_, values) in coded.items()}
    given = rows.groupby("label")["given"].max()
    return {
        "names": names,
        "columns": columns,
        "details": details.groupby(texts["setup"]).first()[names["setup"]].tolist(),
        "methods": [{"given": given[label]} | styles[label] for label in names["method"]],
        "metrics": {name: _described(METRICS[name]) for name in offered},
        "first": [
            task.is_blind and not task.is_for_homes for task in map(task_of, rows["track"].unique())
        ],
        "scored": _scored(rows[offered], texts),
        "cap": CAP,
    }


def _described(metric: Metric) -> dict[str, Any]:
    texts = {"name": metric.title or metric.label, "short": metric.label, "caveat": metric.caveat}
    return texts | {"isError": not metric.is_share}


def _rounded(values: Any) -> list[float | None]:
    return [float(f"{value:.4g}") if np.isfinite(value) else None for value in values]


def _scored(scores: Any, texts: dict[str, Any]) -> list[list[list[str]]]:
    """Return, by setup and track, the names of the scores that at least one method has."""
    has = scores.notna().groupby([texts["setup"], texts["track"]]).any()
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
    kinds = kinds.where(~in_tracks(rows, lambda task: task.is_for_homes), "homes' meters")
    kinds = kinds.where(rows["origin"] == "", rows["origin"] + ": " + kinds)
    names = {}
    for kind, of_kind in details.groupby(kinds):
        words = {text: text.split() for text in of_kind.unique()}
        common = set.intersection(*map(set, words.values()))
        for text, all_words in words.items():
            apart = " ".join(word for word in all_words if word not in common)
            names[kind, text] = f"{kind}; {apart.replace('sensors.', '')}" if apart else kind
    return pd.Series([names[pair] for pair in zip(kinds, details, strict=True)], rows.index)


def _feeders(rows: Any) -> Any:
    """Return each row's feeder name, with its settings if several feeders share that name."""
    of_feeder = {text: " ".join(_settings(text, True)) for text in rows["settings"].unique()}
    settings = rows["settings"].map(of_feeder)
    several = (settings.groupby(rows["feeder"]).transform("nunique") > 1) & (settings != "")
    return rows["feeder"].where(~several, rows["feeder"] + " (" + settings + ")")

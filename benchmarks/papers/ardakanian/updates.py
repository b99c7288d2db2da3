"""An extension: updating an outdated model from a few samples, as Section III-D proposes."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from numpy.random import default_rng

from ....feeders import load_feeder
from ....methods import ModelUpdate
from ...reproduction.claims import Finding
from ...reproduction.study import Case, Exhibit, grid, median
from .data import metered, metrics
from .settings import Settings

# How the model is outdated, and the penalty that suits that.
OUTDATED = {"every line a little off": "ridge", "one line far off": "lasso"}


def cases(settings: Settings) -> list[Case]:
    return grid(seed=range(settings.runs))


def measure(settings: Settings, seed: int) -> pd.DataFrame:
    feeder, counts, rows = load_feeder("ieee13_3ph_35"), settings.outdated.samples, []
    lines = len(feeder.segments)
    every_line = 1 + settings.outdated.error * default_rng(seed).standard_normal(lines)
    one_line = np.where(np.arange(lines) == 1 + seed, 2, 1)
    data = metered(settings, feeder, max(counts), seed).measurements
    true = data.aligned(feeder.admittance(), feeder.nodes)
    for model, factors in zip(OUTDATED, (every_line, one_line), strict=True):
        lengths = zip(feeder.segments, factors, strict=True)
        segments = tuple(part._replace(feet=part.feet * factor) for part, factor in lengths)
        outdated = replace(feeder, segments=segments).admittance()
        found = {"before": data.aligned(outdated, feeder.nodes)}
        for norm, count in product(OUTDATED.values(), counts):
            update = ModelUpdate(outdated, feeder.nodes, norm).fit(data.rows(slice(count)))
            found[f"{norm}, {count} samples"] = np.asarray(update.admittance)
        rows.append({"model": model} | {k: metrics(y - true)["M2"] for k, y in found.items()})
    return pd.DataFrame(rows)


def draw_extensions(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    medians = table.drop(columns=["seed", "added"]).groupby("model").median().reset_index()
    closed = "it starts from an outdated model, and a method's fit is given none"
    yield Exhibit("update", "**Updating an outdated model.** M2 in siemens.", medians, None, closed)


def findings(settings: Settings, table: pd.DataFrame) -> Iterator[Finding]:
    few, many = settings.outdated.samples
    for model, norm in OUTDATED.items():
        before = median(table, "before", model=model)
        after, later = (median(table, f"{norm}, {n} samples", model=model) for n in (few, many))
        yield Finding(
            f"The {norm} update",
            f"The paper has no experiment on it. On a model with {model}, we find that it takes M2 "
            f"from {before:.3g} to {after:.3g} S with {few} samples, and to {later:.2g} S "
            f"with {many}.",
        )

"""The settings that the oracle chooses from."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

from ....feeders import Scenario
from ....methods import (
    EIV,
    TLS,
    AdaptiveLasso,
    AlternatingMin,
    BayesianEIV,
    LaplacianSweep,
    Lasso,
    LinDistFlow,
    Method,
    NewtonRaphson,
    PaToPa,
    RecursiveGrouping,
    ZeroInjection,
)
from ...reproduction.study import fitted

RELAXATIONS, EITHER = ("rows", "diagonal"), (True, False)
# `ols` and `chow_liu` have no settings.
GRIDS: dict[str, tuple[Any, dict[str, tuple[object, ...]]]] = {
    "tls": (TLS(), {"max_candidates": (100, 200, 400, 700)}),
    "eiv": (EIV(), {"relaxation": RELAXATIONS, "iterations": (2, 10, 30, 100)}),
    "patopa": (
        PaToPa(),
        {
            "relaxation": RELAXATIONS,
            "iterations": (5, 30),
            "slack": (0.01, 0.05, 0.2),
            "significance": EITHER,
        },
    ),
    "lasso": (Lasso(), {}),
    "adaptive_lasso": (AdaptiveLasso(), {"gamma": (0.5, 1, 2)}),
    "bayesian_eiv": (BayesianEIV(), {"sparsity": (2, 10, 50), "contrast": (0, 1, 20)}),
    "newton_raphson": (
        NewtonRaphson(),
        {"threshold": (0.02, 0.05, 0.15, 0.5), "cautious": EITHER},
    ),
    "recursive_grouping": (
        RecursiveGrouping(),
        {"tolerance": (0.001, 0.003, 0.01, 0.03, 0.1), "witnesses": (4, 8, 32)},
    ),
    "laplacian_sweep": (LaplacianSweep(), {"radius": (0.02, 0.05, 0.1), "inverse": EITHER}),
    "lindistflow": (
        LinDistFlow(),
        {"forgetting": (0.99, 1), "source_power": EITHER, "positive": EITHER},
    ),
    "zero_injection": (
        ZeroInjection(),
        {"alpha": (1e-3, 1e-2, 0.1, 1, 10, 100), "source_power": EITHER, "typical": EITHER},
    ),
    "alternating_min": (
        AlternatingMin(),
        {"alpha": (1e-3, 1e-2, 0.1, 1, 10), "penalty": (0.03, 0.3, 3), "source_power": EITHER},
    ),
}
PENALTY_FACTORS = (0.1, 1, 10, 100, 1000)


def alternatives(name: str, scenario: Scenario) -> Iterator[Method]:
    """Every combination of the method's grid. A lasso's lambda has units, so it is tried at
    multiples of the one that the method picks."""
    default, grid = GRIDS[name]
    for values in product(*grid.values()):
        method = replace(default, **dict(zip(grid, values, strict=True)))
        if isinstance(method, Lasso):
            chosen = fitted(method, scenario).details["penalty"]
            yield from (replace(method, penalty=factor * chosen) for factor in PENALTY_FACTORS)
        else:
            yield method

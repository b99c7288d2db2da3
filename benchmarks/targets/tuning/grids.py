"""The settings that the oracle chooses from."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

from ....feeders import Scenario
from ....methods import Method
from ...reproduction.study import fitted
from ...sweep.registry import built_in_class

RELAXATIONS, EITHER = ("rows", "diagonal"), (True, False)
# `ols` and `chow_liu` have no settings.
GRIDS: dict[str, dict[str, tuple[object, ...]]] = {
    "tls": {"max_candidates": (100, 200, 400, 700)},
    "eiv": {"relaxation": RELAXATIONS, "iterations": (2, 10, 30, 100)},
    "patopa": {
        "relaxation": RELAXATIONS,
        "iterations": (5, 30),
        "slack": (0.01, 0.05, 0.2),
        "significance": EITHER,
    },
    "lasso": {},
    "adaptive_lasso": {"gamma": (0.5, 1, 2)},
    "bayesian_eiv": {"sparsity": (2, 10, 50), "contrast": (0, 1, 20)},
    "newton_raphson": {"threshold": (0.02, 0.05, 0.15, 0.5), "cautious": EITHER},
    "recursive_grouping": {"tolerance": (0.001, 0.003, 0.01, 0.03, 0.1), "witnesses": (4, 8, 32)},
    "laplacian_sweep": {"radius": (0.02, 0.05, 0.1), "inverse": EITHER},
    "lindistflow": {"forgetting": (0.99, 1), "source_power": EITHER, "positive": EITHER},
    "zero_injection": {
        "alpha": (1e-3, 1e-2, 0.1, 1, 10, 100),
        "source_power": EITHER,
        "typical": EITHER,
    },
    "alternating_min": {
        "alpha": (1e-3, 1e-2, 0.1, 1, 10),
        "penalty": (0.03, 0.3, 3),
        "source_power": EITHER,
    },
}
LASSOS = ("lasso", "adaptive_lasso")
PENALTY_FACTORS = (0.1, 1, 10, 100, 1000)


def alternatives(name: str, scenario: Scenario) -> Iterator[Method]:
    """Every combination of the method's grid. A lasso's lambda has units, so it is tried at
    multiples of the one that the method picks."""
    default: Any = built_in_class(name)()
    grid = GRIDS[name]
    for values in product(*grid.values()):
        method = replace(default, **dict(zip(grid, values, strict=True)))
        if name in LASSOS:
            chosen = fitted(method, scenario).details["penalty"]
            yield from (replace(method, penalty=factor * chosen) for factor in PENALTY_FACTORS)
        else:
            yield method

"""Whether the semidefinite relaxation is exact."""

from collections.abc import Iterator, Sequence

import pandas as pd

from ....methods.guo.branch import Branch, BranchFit, fit_with_cvxpy, fit_with_medians
from ...reproduction.checks import Check
from ...reproduction.claims import Claim
from ...reproduction.study import Case, grid, where
from .data import ONE_COMBINATION, feeder_named, on_true_tree
from .settings import Settings

MEASURED_OVER = ("power_factor",)
SOLVERS = {"conic": fit_with_cvxpy, "medians": fit_with_medians}


def cases(settings: Settings) -> list[Case]:
    return grid(feeder=settings.relaxation_feeders, solver=SOLVERS)


def measure(settings: Settings, feeder: str, solver: str) -> pd.DataFrame:
    """Return each line's relaxation gap, which bounds the eigenvalue ratio of both matrices.

    Only R + X is determined, so all its slack is assigned to one matrix.
    """
    network, fits = feeder_named(settings, feeder), []

    def recorded(branch: Branch, library: Sequence[float]) -> BranchFit:
        fits.append(SOLVERS[solver](branch, library))
        return fits[-1]

    on_true_tree(settings, network, recorded)
    base_ohm = network.kv**2  # on 1 MVA
    return pd.DataFrame({"ratio": [abs(f.squares - f.r**2 - f.x**2) / base_ohm**2 for f in fits]})


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    conic, exact = (where(table, solver=solver)["ratio"].max() for solver in SOLVERS)
    yield Claim(
        claim="The semidefinite relaxation is exact",
        source="Section V-B, last paragraph",
        published="second over first eigenvalue of W below 1e-9",
        measured=f"at most {conic:.1g}",
        rule=Check(
            "the conic solver's largest ratio, in per unit on 1 MVA, is below 1e-9", conic < 1e-9
        ),
        trend=Check("it is below 1e-8", conic < 1e-8),
        cause=Check(
            "the conic solver's tolerance, on lines whose loss term is tiny. The same program "
            f"solved by weighted medians gives {exact:.1g}.",
            exact < 1e-9,
        ),
        remark=ONE_COMBINATION,
    )

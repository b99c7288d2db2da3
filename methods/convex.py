"""Solving cvxpy programs with an explicitly chosen solver that is known to work."""

import contextlib
import io
import warnings
from functools import cache
from typing import TYPE_CHECKING

from ..feeders.errors import GridIdError, check_choice

if TYPE_CHECKING:
    import cvxpy


@cache
def conic_solver() -> str:
    """MOSEK if a trial solve works, else Clarabel.

    Left to itself, cvxpy picks MOSEK whenever it is installed, and raises if it has no licence.
    """
    import cvxpy as cp

    if "MOSEK" in cp.installed_solvers():
        trial = cp.Problem(cp.Minimize(cp.norm(cp.Variable(2) - 1)))
        with contextlib.suppress(Exception), contextlib.redirect_stderr(io.StringIO()):
            trial.solve(solver="MOSEK")
            return "MOSEK"
    return "CLARABEL"


def solve(problem: "cvxpy.Problem") -> None:
    """Solve `problem` in place."""
    with warnings.catch_warnings():  # "may be inaccurate": a poor estimate is still an estimate
        warnings.simplefilter("ignore", UserWarning)
        problem.solve(solver=conic_solver())
    if problem.status not in ("optimal", "optimal_inaccurate"):
        raise GridIdError(f"{conic_solver()} ended as {problem.status}; try solver=fast")


def solver_name(choice: str, fast: str) -> str:
    """Return the solver name to record for the setting `choice`. `fast` names the fast solver."""
    check_choice("solver", choice, ("fast", "cvxpy"))
    return fast if choice == "fast" else f"cvxpy/{conic_solver()}"

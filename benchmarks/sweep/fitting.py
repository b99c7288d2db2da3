"""Constructing, fitting and scoring a method. This usually runs in a child process."""

import importlib
import time
import traceback
from bdb import BdbQuit
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...feeders.errors import GridIdError, NotApplicableError
from ...feeders.scenario import Scenario
from ...methods.base import Method
from ...methods.online import fitted
from ...methods.preparation.method import Prepared, fit_prepared
from .cells import ADAPTER_MODULE, Cell
from .components import construct
from .outcomes import Outcome, failure, skipped
from .preparations import Preparations
from .registry import locate, with_location
from .scoring import scored


@dataclass(frozen=True)
class Recipe:
    """All that is needed to construct a method in any process."""

    target: str
    arguments: Mapping[str, Any]
    prepared: bool
    adapted: bool

    @classmethod
    def of(cls, cell: Cell) -> "Recipe":
        return cls(cell.method.target, cell.method.given, cell.prepared, cell.adapted)

    def make(self) -> Method:
        """Return the method, for readings that are prepared beforehand if they are to be."""
        method = construct(self.target, self.arguments)
        if self.adapted:
            from ...methods.sequence import OnPositiveSequence

            return OnPositiveSequence(method)
        return method


def load(recipes: Sequence[Recipe]) -> None:
    """Import what the methods need. Errors are ignored here, as the fit will report them."""
    for recipe in recipes:
        with suppress(Exception):
            modules = [*getattr(locate(recipe.target), "slow_imports", ())]
            modules += Prepared.slow_imports if recipe.prepared else []
            modules += [ADAPTER_MODULE] if recipe.adapted else []
            for module in modules:
                importlib.import_module(module)


def evaluate(
    recipe: Recipe,
    scenario: Scenario,
    preparations: Preparations,
    failed: Callable[[Exception], Outcome] = failure,
) -> Outcome:
    """Construct, fit and score one method. An exception gives a skipped or failed outcome."""
    try:
        method = recipe.make()
        data, prior = scenario.inputs(Prepared(method).needs if recipe.prepared else method.needs)
        fit, seconds = partial(fitted, method, data), 0.0
        if recipe.prepared:
            ready, seconds = preparations.of(data)
            fit = partial(fit_prepared, method, ready)
        start = time.perf_counter()
        estimate = fit(prior)
        seconds += time.perf_counter() - start
        return scored(estimate, scenario, method.needs, fit_seconds=seconds)
    except NotApplicableError as error:
        return skipped(error)
    except Exception as error:
        return failed(error)


class DebuggerLeftError(GridIdError):
    """The user has left the debugger, which ends the sweep."""


def debugged(error: Exception) -> Outcome:
    """Open the debugger where the error was raised. This replaces `failure` under --pdb."""
    import pdb

    if isinstance(error, BdbQuit):
        raise DebuggerLeftError("stopped in the debugger") from error
    traceback.print_exception(error)
    pdb.post_mortem(error.__traceback__)
    raise DebuggerLeftError(f"stopped at the first failure: {with_location(error)}") from error

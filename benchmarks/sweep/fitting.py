"""Constructing, fitting and scoring a method. This usually runs in a child process."""

import importlib
import time
import traceback
from bdb import BdbQuit
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from ...feeders.errors import GridIdError, NotApplicableError
from ...feeders.meters.measurements import Needs
from ...feeders.networks.balanced import Feeder
from ...feeders.scenario import Scenario
from ...methods.base import Estimate, Method
from ...methods.preparation.method import Prepared
from ..scoring.scores import score
from ..scoring.truth import truth_of
from .cells import ADAPTER_MODULE, Cell
from .parts import construct
from .preparations import Preparations
from .registry import locate, one_line, with_location
from .store import Outcome, as_json


@dataclass(frozen=True)
class Recipe:
    """All that is needed to construct a method in any process."""

    target: str
    arguments: Mapping[str, Any]
    prepared: bool
    adapted: bool

    @classmethod
    def of(cls, cell: Cell) -> "Recipe":
        return cls(cell.part.target, cell.part.given, cell.prepared, cell.adapted)

    def make(self) -> Method:
        method = construct(self.target, self.arguments)
        if self.adapted:
            from ...methods.sequence import OnPositiveSequence

            method = OnPositiveSequence(method)
        return Prepared(method) if self.prepared else method


def load(recipes: Sequence[Recipe]) -> None:
    """Import what the methods need. Errors are ignored here, as the fit will report them."""
    for recipe in recipes:
        with suppress(Exception):
            modules = [*getattr(locate(recipe.target), "slow_imports", ())]
            modules += [*Prepared.slow_imports] * recipe.prepared + [
                ADAPTER_MODULE
            ] * recipe.adapted
            for module in modules:
                importlib.import_module(module)


def failure(error: Exception) -> Outcome:
    """Return the outcome of a failed cell, with the traceback if the error was unexpected."""
    trace = None if isinstance(error, GridIdError) else "".join(traceback.format_exception(error))
    return Outcome({"status": "failed", "reason": with_location(error)}, traceback=trace)


def skipped(error: NotApplicableError) -> Outcome:
    return Outcome({"status": "skipped", "reason": one_line(error)})


def evaluate(
    recipe: Recipe,
    scenario: Scenario,
    preparations: Preparations,
    failed: Callable[[Exception], Outcome] = failure,
) -> Outcome:
    """Construct, fit and score one method. An exception gives a skipped or failed outcome."""
    try:
        method = recipe.make()
        data, prior = scenario.inputs(method.needs)
        if recipe.prepared and isinstance(method, Prepared):
            estimate, seconds = preparations.fit(method.method, data, prior)
        else:
            start = time.perf_counter()
            estimate = method.fit(data, prior)
            seconds = time.perf_counter() - start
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


def scored(estimate: Estimate, scenario: Scenario, needs: Needs, **columns: Any) -> Outcome:
    scores = asdict(score(estimate, scenario, needs))
    row = {"status": "ok", **scores, **columns, "solver": str(estimate.solver)}
    return Outcome(row, _record(estimate, scenario, needs))


def _record(estimate: Estimate, scenario: Scenario, needs: Needs) -> dict[str, Any]:
    """Return the estimate as JSON-ready values, with the true lines if the feeder is balanced."""
    record = {
        "source": scenario.feeder.source,
        "lines": [{k: v for k, v in vars(ln).items() if v is not None} for ln in estimate.lines],
        "details": as_json(estimate.details),
    }
    if estimate.junctions:
        record["junctions"] = estimate.junctions
    if estimate.phases:
        record["phases"] = dict(estimate.phases)
    if len(set(estimate.transformers.values())) > 1:
        record["transformers"] = dict(estimate.transformers)
    if isinstance(scenario.feeder, Feeder):
        truth = truth_of(scenario, needs).feeder.lines
        record["truth"] = [[ln.from_bus, ln.to_bus, ln.r_ohm, ln.x_ohm] for ln in truth]
    elif (matrix := estimate.admittance) is not None:
        record["admittance"] = {"nodes": estimate.nodes, "g": matrix.real, "b": matrix.imag}
    return record

"""One Hydra job: simulate each of its scenarios once, then fit, score and store each method."""

import importlib
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from ...feeders.errors import GridIdError, NotApplicableError
from ...feeders.networks.balanced import Feeder
from ...feeders.simulation.powerflow import States
from ...feeders.simulation.scenario import Scenario
from ...methods.base import Estimate, Method
from ...methods.preparation.method import Prepared
from ..scoring.bound import Bound, cramer_rao
from ..scoring.marks import checksum
from ..scoring.scores import score
from ..scoring.truth import truth_of
from .cells import Cell, Job
from .fingerprint import Fingerprints
from .isolation import Isolated, ProcessDiedError
from .registry import built_in_methods, locate, one_line
from .store import Outcome, Store, as_json


@dataclass(frozen=True)
class Batch:
    """The `configs` of some jobs. Calling it fills in their missing cells.

    `mark` and `start_method` are for the process that fits.
    """

    configs: Sequence[Mapping[str, Any]]
    fingerprints: Fingerprints
    store: Store
    mark: str
    start_method: str

    def __call__(self) -> None:
        own = {config["_target_"] for config in built_in_methods().values()}
        solved: dict[str, States] = {}
        with closing(Isolated(self.mark, self.start_method)) as child:
            for job in (Job(config, self.fingerprints) for config in self.configs):
                cells = [cell for cell in job.cells if not self.store.finished(cell)]
                try:
                    if job.physics not in solved:
                        solved = {job.physics: job.solve()}
                    scenario = job.observe(solved[job.physics])
                    bounds = _bounds(scenario, cells)
                    data = {"checksum": checksum(scenario.measurements)}
                except Exception as error:
                    for cell in cells:
                        self.store.write(cell, failure(error))
                    continue
                outcomes = self._fit(child, cells, scenario, job.timeout)
                for cell, bound, outcome in zip(cells, bounds, outcomes, strict=True):
                    outcome = _with_bound(outcome, bound)
                    self.store.write(cell, replace(outcome, row=outcome.row | data))
                if any(cell.part.target not in own for cell in cells):
                    child.close()  # a user's module may keep state, which must not carry over

    def _fit(
        self, child: Isolated, cells: list[Cell], scenario: Scenario, timeout: float
    ) -> Iterator[Outcome]:
        load = partial(_load, [cell.part.target for cell in cells])
        if self.start_method == "fork":
            load()  # here, so that no later child has to
        tasks = [
            partial(evaluate, c.part.target, c.part.given, c.prepared, scenario) for c in cells
        ]
        for outcome in child.run(load, tasks, timeout):
            if isinstance(outcome, TimeoutError):
                yield Outcome({"status": "timeout", "reason": str(outcome)})
            elif isinstance(outcome, ProcessDiedError):
                yield failure(outcome)
            else:
                yield outcome


def _load(targets: Sequence[str]) -> None:
    """Import what the methods need. If that fails, so will the fit, and it reports why."""
    for target in targets:
        with suppress(Exception):
            for module in getattr(locate(target), "slow_imports", ()):
                importlib.import_module(module)


def _bounds(scenario: Scenario, cells: Sequence[Cell]) -> list[Bound | None]:
    """Candidate topologies and a known one have the same bound, as it is given the true one."""
    kinds = [(cell.needs.topology == "blind", cell.needs.signals) for cell in cells]
    needs = dict(zip(kinds, (cell.needs for cell in cells), strict=True))
    bounds = {kind: cramer_rao(scenario, needs[kind]) for kind in needs}
    return [bounds[kind] for kind in kinds]


def evaluate(
    target: str, arguments: Mapping[str, Any], prepared: bool, scenario: Scenario
) -> Outcome:
    """Make, fit and score one method. Whatever it raises becomes the outcome."""
    try:
        method = locate(target)(**arguments)
        method = Prepared(method) if prepared else method
        data, prior = scenario.inputs(method.needs)
        start = time.perf_counter()
        estimate = method.fit(data, prior)
        seconds = time.perf_counter() - start
        scores = asdict(score(estimate, scenario, method.needs))
        row = {"status": "ok", **scores, "fit_seconds": seconds, "solver": str(estimate.solver)}
        return Outcome(row, _record(estimate, scenario, method))
    except NotApplicableError as error:
        return Outcome({"status": "skipped", "reason": one_line(error)})
    except Exception as error:
        return failure(error)


def _with_bound(outcome: Outcome, bound: Bound | None) -> Outcome:
    if bound is None:
        return outcome
    columns = {"bound_tve_x": bound.tve_x, "unidentifiable_lines": len(bound.unidentifiable)}
    estimate = outcome.estimate and outcome.estimate | {"unidentifiable": bound.unidentifiable}
    return Outcome(outcome.row | columns, estimate, outcome.traceback)


def failure(error: Exception) -> Outcome:
    """A failed cell. An unexpected error keeps its traceback, for whoever has to fix it."""
    trace = None if isinstance(error, GridIdError) else "".join(traceback.format_exception(error))
    return Outcome({"status": "failed", "reason": one_line(error)}, traceback=trace)


def _record(estimate: Estimate, scenario: Scenario, method: Method) -> dict[str, Any]:
    """The estimate as JSON-ready values, with the lines that it was scored against."""
    record = {
        "source": scenario.feeder.source,
        "lines": [{k: v for k, v in vars(ln).items() if v is not None} for ln in estimate.lines],
        "details": as_json(estimate.details),
    }
    if estimate.junctions:
        record["junctions"] = estimate.junctions
    if estimate.phases:
        record["phases"] = dict(estimate.phases)
    if isinstance(scenario.feeder, Feeder):
        truth = truth_of(scenario, method.needs).feeder.lines
        record["truth"] = [[ln.from_bus, ln.to_bus, ln.r_ohm, ln.x_ohm] for ln in truth]
    elif (matrix := estimate.admittance) is not None:
        record["admittance"] = {"nodes": estimate.nodes, "g": matrix.real, "b": matrix.imag}
    return record

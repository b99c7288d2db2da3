"""One Hydra job: simulate each of its scenarios once, then fit, score and store each method."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...feeders.networks.powerflow import States
from ...feeders.scenario import Scenario
from ..scoring.bound import Bound, cramer_rao
from ..scoring.marks import checksum
from .cells import Cell, Job
from .fingerprint import Fingerprints
from .fitting import Recipe, debugged, evaluate, failure, load
from .isolation import Isolated, ProcessDiedError
from .preparations import Preparations
from .store import Outcome, Store


@dataclass(frozen=True)
class Batch:
    """A picklable task that computes the `pending` cells of the jobs with these `configs`.

    `mark` and `start_method` configure the child process that fits. With `debug` there is no child.
    """

    configs: Sequence[Mapping[str, Any]]
    pending: frozenset[str]
    fingerprints: Fingerprints
    store: Store
    mark: str
    start_method: str
    debug: bool = False

    def __call__(self) -> None:
        solved: dict[str, States] = {}
        with closing(Isolated(self.mark, self.start_method)) as child:
            for job in (Job(config, self.fingerprints) for config in self.configs):
                cells = [cell for cell in job.cells if cell.key in self.pending]
                try:
                    if job.physics_key not in solved:
                        solved = {job.physics_key: job.solve()}
                    scenario = job.observe(solved[job.physics_key])
                    facts = facts_of(scenario, cells)
                except Exception as error:
                    for cell in cells:
                        self.store.write(cell, failure(error))
                    continue
                recipes = list(map(Recipe.of, cells))
                outcomes = self._fit(child, recipes, scenario, job.timeout)
                for cell, own, outcome in zip(cells, facts, outcomes, strict=True):
                    self.store.write(cell, own.added_to(outcome))
                if not all(cell.part.is_built_in for cell in cells):
                    child.close()  # a user's module may keep state, which must not carry over

    def _fit(
        self, child: Isolated, recipes: list[Recipe], scenario: Scenario, timeout: float
    ) -> Iterator[Outcome]:
        shared = Preparations()
        if self.debug:  # the user may pause or alter such a fit, so it is not to be reused
            for recipe in recipes:
                yield replace(evaluate(recipe, scenario, shared, debugged), reusable=False)
            return
        imports = partial(load, recipes)
        if self.start_method == "fork":
            imports()  # here, so that no later child has to
        tasks = [partial(evaluate, recipe, scenario, shared) for recipe in recipes]
        for outcome in child.run(imports, tasks, timeout):
            if isinstance(outcome, TimeoutError):
                yield Outcome({"status": "timeout", "reason": str(outcome)})
            elif isinstance(outcome, ProcessDiedError):
                yield failure(outcome)
            else:
                yield outcome


@dataclass(frozen=True)
class Facts:
    """A cell's results that do not depend on the fit: the data's checksum and Cramer-Rao bound."""

    checksum: str
    bound: Bound | None

    def added_to(self, outcome: Outcome) -> Outcome:
        row, bound = outcome.row | {"checksum": self.checksum}, self.bound
        if bound is None:
            return replace(outcome, row=row)
        row |= {"bound_tve_x": bound.tve_x, "unidentifiable_lines": len(bound.unidentifiable)}
        estimate = outcome.estimate and outcome.estimate | {"unidentifiable": bound.unidentifiable}
        return replace(outcome, row=row, estimate=estimate)


def facts_of(scenario: Scenario, cells: Sequence[Cell]) -> list[Facts]:
    """Return each cell's checksum and bound.

    The bound assumes the true topology, so it is the same for candidate and known topologies.
    """
    kinds = [(cell.needs.topology == "blind", cell.needs.signals) for cell in cells]
    needs = dict(zip(kinds, (cell.needs for cell in cells), strict=True))
    bounds = {kind: cramer_rao(scenario, needs[kind]) for kind in needs}
    of_readings = checksum(scenario.measurements)
    return [Facts(of_readings, bounds[kind]) for kind in kinds]

"""One Hydra job: simulate each of its scenarios once, then fit, score and store each method."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ...feeders.networks.powerflow import States
from ...feeders.scenario import Scenario
from ..scoring.renaming import swapped
from .cells import Cell, Job
from .estimates import unpacked
from .fingerprint import Fingerprints
from .fitting import Recipe, debugged, evaluate, load
from .isolation import Isolated, ProcessDiedError
from .outcomes import Outcome, failure
from .preparations import Preparations
from .scoring import facts_of, scored
from .store import Store


@dataclass(frozen=True)
class Batch:
    """A picklable task that computes the `pending` cells of the jobs with these `configs`.

    Those that are also `fitted` have an estimate in the store, which is only scored again.
    `mark` and `start_method` configure the child process that fits. With `debug` there is no child.
    """

    configs: Sequence[Mapping[str, Any]]
    pending: frozenset[str]
    fitted: frozenset[str]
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
                    of_cells = facts_of(scenario, [cell.needs for cell in cells])
                except Exception as error:
                    for cell in cells:
                        self.store.write(cell, failure(error))
                    continue
                unfitted = {}
                for cell, facts in zip(cells, of_cells, strict=True):
                    if outcome := self._scored_again(cell, scenario):
                        self.store.write(cell, facts.added_to(outcome))
                    else:
                        unfitted[cell] = facts
                outcomes = self._fit(child, list(map(Recipe.of, unfitted)), scenario, job.timeout)
                for (cell, facts), outcome in zip(unfitted.items(), outcomes, strict=True):
                    self.store.write(cell, facts.added_to(outcome))
                if not all(cell.method.is_built_in for cell in cells):
                    child.close()  # a user's module may keep state, which must not carry over

    def _scored_again(self, cell: Cell, scenario: Scenario) -> Outcome | None:
        """Score the cell's stored estimate. Return None if there is none, or if that fails."""
        if cell.key not in self.fitted or not (record := self.store.read(cell.key)):
            return None
        row = record["row"]
        if row["status"] == "skipped":
            return Outcome({"status": "skipped", "reason": row["reason"]})
        with suppress(Exception):  # the fit then shows what is wrong
            estimate = swapped(unpacked(self.store.estimate(cell.key, record)), scenario.aliases)
            return scored(estimate, scenario, cell.needs, fit_seconds=row["fit_seconds"])
        return None

    def _fit(
        self, child: Isolated, recipes: list[Recipe], scenario: Scenario, timeout: float
    ) -> Iterator[Outcome]:
        if self.debug:  # the user may pause or alter such a fit, so it is not to be reused
            shared = Preparations()
            for recipe in recipes:
                yield replace(evaluate(recipe, scenario, shared, debugged), reusable=False)
            return
        if self.start_method == "fork":
            load(recipes)  # here, so that no later child has to
        yield from fit_in(child, recipes, scenario, timeout)


def fit_in(
    child: Isolated, recipes: Sequence[Recipe], scenario: Scenario, timeout: float
) -> Iterator[Outcome]:
    """Fit and score each method in the child process, which may die or run out of time."""
    shared = Preparations()
    tasks = [partial(evaluate, recipe, scenario, shared) for recipe in recipes]
    for outcome in child.run(partial(load, recipes), tasks, timeout):
        if isinstance(outcome, TimeoutError):
            yield Outcome({"status": "timeout", "reason": str(outcome)})
        elif isinstance(outcome, ProcessDiedError):
            yield failure(outcome)
        else:
            yield outcome

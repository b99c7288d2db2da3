"""A cell's scores, from a fresh estimate or a stored one. Nothing here can change a fit."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from ...feeders.meters.measurements import Needs
from ...feeders.scenario import Scenario
from ...methods.base import Estimate
from ..scoring.balanced import truth_of
from ..scoring.bound import Bound, cramer_rao
from ..scoring.marks import checksum
from ..scoring.questions import answered
from ..scoring.renaming import revealed, swapped
from ..scoring.scores import score
from .estimates import packed
from .outcomes import Outcome


def scored(estimate: Estimate, scenario: Scenario, needs: Needs, **columns: Any) -> Outcome:
    """Score the estimate, and pack it under the real names, with a balanced feeder's true lines."""
    scores = score(estimate, scenario, needs)
    record, arrays = packed(swapped(estimate, scenario.aliases))
    record["details"] = revealed(record["details"], scenario.aliases)
    record["source"] = scenario.feeder.source
    if scenario.feeder.is_balanced:
        truth = truth_of(scenario, not needs.task.has_true_topology).target.lines
        record["truth"] = [[ln.from_bus, ln.to_bus, ln.r_ohm, ln.x_ohm] for ln in truth]
    row = {"status": "ok", **asdict(scores), **columns, "solver": str(estimate.solver)}
    row["answers"] = ", ".join(answered(estimate, scores))
    return Outcome(row, record, arrays)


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


def facts_of(scenario: Scenario, needs: Sequence[Needs]) -> list[Facts]:
    """Return the checksum and the bound for each method with these `needs`.

    The bound assumes the true topology, so it is the same for candidate and known topologies.
    """
    kinds = [(one.task.is_blind, one.task.has_records, one.signals, one.changes) for one in needs]
    by_kind = dict(zip(kinds, needs, strict=True))
    with_real_names = replace(scenario, aliases={})
    bounds = {kind: cramer_rao(with_real_names, one) for kind, one in by_kind.items()}
    of_readings = checksum(scenario.measurements)
    return [Facts(of_readings, bounds[kind]) for kind in kinds]

"""Methods that are added to a paper's figures, with the same inputs as its own methods."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...feeders.errors import NotApplicableError
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...methods.base import Estimate, check_estimate
from ..report.entrants import OURS, is_command, is_ours
from ..sweep.cells import Cell
from ..sweep.fingerprint import Fingerprint, digest, joined
from ..sweep.fitting import Recipe, load
from ..sweep.isolation import Isolated
from ..sweep.registry import one_line, with_location

FAILED = "it failed: "  # prefixes a reason that is an error, rather than a missing input


@dataclass(frozen=True)
class AddedMethod:
    """A method added to a paper's figures. Its results are stale if `key` or `code` changes."""

    name: str
    recipe: Recipe
    timeout: float
    key: str
    code: Fingerprint
    is_built_in: bool

    @classmethod
    def of(cls, cell: Cell) -> "AddedMethod":
        part, timeout = cell.method, cell.job.timeout
        settings = cell.axes()["method_settings"]
        shown = settings and not is_command(settings)
        name = cell.name + f" ({settings})" * bool(shown) + OURS * is_ours(cell.name)
        key = digest([name, part.identity, timeout])
        code = joined(cell.fingerprint, cell.files)
        return cls(name, Recipe.of(cell), timeout, key, code, part.is_built_in)


@dataclass
class Fitter:
    """Runs the `added` method's fits for one case, in a `child` process.

    `reasons` counts the fits that gave no result, by reason.
    """

    added: AddedMethod
    child: Isolated
    reasons: Counter[str] = field(default_factory=Counter)
    _timed_out: str = ""

    def fit(self, data: Measurements, prior: Prior) -> Estimate | None:
        """Fit the method on what it needs of `data` and `prior`. Return None if that fails."""
        outcome = self._timed_out
        if not outcome:  # after one timeout, skip the other fits of this case
            recipe = self.added.recipe
            imports, task = partial(load, [recipe]), partial(_fit, recipe, data, prior)
            (outcome,) = self.child.run(imports, [task], self.added.timeout)
        if isinstance(outcome, Estimate):
            return outcome
        reason = FAILED + one_line(outcome) if isinstance(outcome, Exception) else outcome
        self._timed_out = reason if isinstance(outcome, TimeoutError) else self._timed_out
        self.decline(reason)
        return None

    def decline(self, reason: str) -> None:
        """Record why one fit gave nothing that the figure can show."""
        self.reasons[reason] += 1


def without_source_power(data: Measurements) -> Measurements:
    """Return `data` with NaN for the source's P and Q, for a paper that does not use them."""
    at_source = np.array(data.buses) == data.source
    p_kw, q_kvar = (np.where(at_source, np.nan, power) for power in (data.p_kw, data.q_kvar))
    return replace(data, p_kw=p_kw, q_kvar=q_kvar)


def _fit(recipe: Recipe, data: Measurements, prior: Prior) -> Estimate | str:
    """Return the estimate, or the reason why there is none."""
    try:
        method = recipe.make()
        data, prior = inputs_for(method.needs, data, prior)
        estimate = method.fit(data, prior)
        check_estimate(estimate, {*data.buses, *prior.buses})
        return replace(estimate, details={})  # as the details need not pickle
    except NotApplicableError as error:
        return one_line(error)
    except Exception as error:
        return FAILED + with_location(error)


def inputs_for(needs: Needs, data: Measurements, prior: Prior) -> tuple[Measurements, Prior]:
    """The part of `data` and `prior` that a method with these `needs` is given."""
    of_lines = {round(float(r), 9) for topology in prior.topologies for r in topology.rx_ratios}
    library, unbalanced = prior.rx_library or tuple(sorted(of_lines)), data.phases is not None
    lacking = {
        "angles": needs.signals == "phasor" and data.angle_deg is None,
        "the topology": needs.topology == "known" and len(prior.topologies) != 1,
        "candidate topologies": needs.topology == "candidates" and not prior.topologies,
        "records": needs.task.has_records,
        "the R/X ratios in use": needs.rx_library and not library,
        "the meters' accuracy": needs.accuracy and prior.accuracy is None,
    }
    if needs.changes:
        raise NotApplicableError("it looks for changes")
    if needs.signals == "homes" and not needs.balanced:
        raise NotApplicableError("it models only low-voltage feeders")
    if unbalanced and (needs.signals == "homes" or not needs.three_phase):
        raise NotApplicableError("it does not model three-phase feeders above 1 kV")
    if names := [name for name, lacks in lacking.items() if lacks]:
        raise NotApplicableError(
            f"it needs {' and '.join(names)}, which the paper's methods are not given"
        )
    if data.n_samples < needs.min_samples:
        raise NotApplicableError(f"it needs {needs.min_samples} samples or more")
    return needs.select(data), Prior(
        prior.topologies if needs.topology != "blind" else (),
        library if needs.rx_library else (),
        prior.accuracy if needs.accuracy else None,
    )

"""The outer search: optimise an initial tree, and restart while the residuals show a misfit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..checks.misfit import Misfit
from ..model.balanced import BalancedFit
from ..model.flows import Nonlinear
from ..model.network import PerUnitNetwork
from ..model.passes import refit
from ..progress import report
from .idle import with_idle_bus_moved
from .inversion import inverted
from .line_equations import built_from_leaves, with_subtrees_reattached
from .local_search import LocalOptimum, LocalSearch
from .loops import tie_cost, with_best_tie

MOST_RESTARTS = 16
HIDDEN_SHARE = 0.3  # the share of a line's drop that hidden loads alone can leave unexplained
CLEARLY_BETTER = 20  # in log evidence, which the learned variances make about this uncertain


def search(first: BalancedFit, local_search: LocalSearch) -> LocalOptimum[BalancedFit]:
    """Return the best local optimum found from `first` and from its restarts."""
    best, tried = local_search.optimise(refit(first, 2), forks=first.readings.hidden), set[str]()
    for _ in range(MOST_RESTARTS):
        optimised = (local_search.optimise(*restart) for restart in _restarts(best.fit, tried))
        better = next((found for found in optimised if _is_better(found.fit, best.fit)), None)
        if better is None:
            break
        best = better._replace(rounds=best.rounds + better.rounds)
    return best


def _restarts(fit: BalancedFit, tried: set[str]) -> Iterator[tuple[BalancedFit, bool]]:
    """Yield starting points far from the present network, and whether each may gain forks.

    Two of them depend little on the present network, so they are used once and noted in `tried`.
    """
    misfit, hidden, looped = Misfit.of(fit), fit.readings.hidden, len(fit.network.ties) > 0
    forks = hidden or fit.network.forks > 0
    if misfit.shares.max() > (HIDDEN_SHARE if hidden else 0):
        report("the residuals contradict the network; trying others")
        if not hidden and (moved := with_idle_bus_moved(fit)):
            yield restarted(fit, moved), forks
        if not looped and (tree := with_subtrees_reattached(fit, np.flatnonzero(misfit.of_lines))):
            yield restarted(fit, PerUnitNetwork.unknown(tree)), forks
        if "built_from_leaves" not in tried:
            tried.add("built_from_leaves")
            yield restarted(fit, built_from_leaves(fit)), forks
        if len(misfit.contradicted) and not forks:
            yield fit, True
        if "inverted" not in tried and not hidden:
            tried.add("inverted")
            yield restarted(fit, inverted(fit)), False
    if not hidden:
        gain, tied = with_best_tie(
            fit.with_common_prior(), pairs=1000 if misfit.shares.any() else 200
        )
        if gain > CLEARLY_BETTER:
            yield refit(tied, 3), forks


def restarted(fit: BalancedFit, network: PerUnitNetwork) -> BalancedFit:
    """Return a fresh fit on `network`, keeping only the filled-in readings of `fit`."""
    fresh = replace(BalancedFit.start(fit.readings, network.tree), gaps=fit.gaps)
    if network.z.any():
        nonlinear = Nonlinear.none(len(fit.demand), len(network.z))
        fresh = replace(fresh, network=network, nonlinear=nonlinear).relinearised()
    return refit(fresh, 2)


def _is_better(fit: BalancedFit, than: BalancedFit) -> bool:
    if fit.network.shape == than.network.shape:
        return False
    return _log_posterior(fit) > _log_posterior(than) + CLEARLY_BETTER


def _log_posterior(fit: BalancedFit) -> float:
    return fit.evidence - fit.FORK_COST * fit.network.forks - tie_cost(fit) * len(fit.network.ties)

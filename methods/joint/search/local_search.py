"""The local search: make small changes to the network for as long as they improve it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, cast

from ....feeders.arrays import Array
from ..model.balanced import BalancedFit
from ..model.fit import AnyFit
from ..model.junctions import Move
from ..model.passes import converge, refit
from ..progress import report
from .loops import opening_gains, rerouted
from .moves import Scored, scored_moves
from .subtree_moves import SubtreeMoves, scored_subtree_moves

LEAST_GAIN = 0.4  # in log odds, for a move to be made
GAIN_PER_ROUND = 0.1  # added to that threshold in each round, so that the search ends


class LocalOptimum(NamedTuple, Generic[AnyFit]):
    """A converged `fit` that no move improves, the scored moves, and the `rounds` taken."""

    fit: AnyFit
    moves: Scored
    subtree_moves: SubtreeMoves
    rounds: int


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """A greedy search of at most `rounds` rounds. `distance` is (buses, buses)."""

    distance: Array
    rounds: int

    def optimise(self, fit: AnyFit, forks: bool) -> LocalOptimum[AnyFit]:
        """Return the local optimum reached from `fit`. `forks` allows junctions with no bus.

        Each round opens a loop, or else makes the best moves, or else the best subtree moves. When
        none helps, the fit is run to convergence and the moves are scored again.
        """
        visits: Counter[bytes] = Counter()
        fit, subtree_moves, round_ = refit(fit), SubtreeMoves.none(), 0
        while True:
            round_ += 1
            report(f"changing the network, round {round_}")
            converged, plain = fit.sizes is not None, fit.with_common_prior()
            visits[shape := fit.network.shape] += 1
            moves, changed = scored_moves(plain, self.distance, forks), None
            if round_ < self.rounds and visits[shape] <= 2:
                chosen = moves.best(LEAST_GAIN + GAIN_PER_ROUND * round_)
                # Moves that keep undoing each other are made one at a time.
                changed = _changed(plain, chosen if visits[shape] == 1 else chosen[:1])
            if not (changed or converged) and isinstance(plain, BalancedFit):
                subtree_moves = scored_subtree_moves(plain)
                if round_ < self.rounds and visits[shape] == 1:
                    changed = subtree_moves.applied(plain)
            if changed:
                fit = refit(cast(AnyFit, changed))
            elif converged:
                return LocalOptimum(fit, moves, subtree_moves, round_)
            else:  # moves cannot change a tie, so make other lines the ties
                fit = converge(rerouted(fit))


def _changed(fit: AnyFit, moves: Sequence[Move]) -> AnyFit | None:
    """Return the fit with a loop opened if that helps, else after the `moves`, or else None."""
    if len(fit.network.ties) and (gains := opening_gains(fit)).max() > 0:
        return fit.on(*fit.network.without(int(gains.argmax())))
    return fit.on(*fit.network.after(moves)) if moves else None

"""The local search: small changes to the network, for as long as they pay."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, cast

from ....feeders.arrays import Array
from ..model.balanced import BalancedFit
from ..model.fit import AnyFit
from ..model.junctions import Move
from ..model.passes import refit, settle
from ..progress import report
from .loops import opening_gains, rerouted
from .moves import Scored, scored_moves
from .subtree_moves import SubtreeMoves, scored_subtree_moves

LEAST_GAIN = 0.4  # in log odds, for a move to be made
IMPATIENCE = 0.1  # and so much more with each round, or small moves would go on for ever


class LocalOptimum(NamedTuple, Generic[AnyFit]):
    """A settled `fit` that no small change improves, those changes, and the `rounds` taken."""

    fit: AnyFit
    moves: Scored
    subtree_moves: SubtreeMoves
    rounds: int


@dataclass(frozen=True, eq=False)
class LocalSearch:
    """`distance` is between buses, and `rounds` are the most in one optimise."""

    distance: Array
    rounds: int

    def optimise(self, fit: AnyFit, forks: bool) -> LocalOptimum[AnyFit]:
        """Each round opens a loop, or else makes the best moves, or else the best subtree_moves.

        A network that seems final gets a second look once it has settled. `forks` allows
        junctions with no bus.
        """
        visits: Counter[bytes] = Counter()
        fit, subtree_moves, round_ = refit(fit), SubtreeMoves.none(), 0
        while True:
            round_ += 1
            report(f"changing the network, round {round_}")
            settled, plain = fit.sizes is not None, fit.unsettled()
            visits[shape := fit.network.shape] += 1
            moves, changed = scored_moves(plain, self.distance, forks), None
            if round_ < self.rounds and visits[shape] <= 2:
                chosen = moves.best(LEAST_GAIN + IMPATIENCE * round_)
                # Moves that keep undoing each other are made one at a time.
                changed = _changed(plain, chosen if visits[shape] == 1 else chosen[:1])
            if not (changed or settled) and isinstance(plain, BalancedFit):
                subtree_moves = scored_subtree_moves(plain)
                if round_ < self.rounds and visits[shape] == 1:
                    changed = subtree_moves.applied(plain)
            if changed:
                fit = refit(cast(AnyFit, changed))
            elif settled:
                return LocalOptimum(fit, moves, subtree_moves, round_)
            else:  # no move shifts a tie, so other lines take a turn at being the ties
                fit = settle(rerouted(fit))


def _changed(fit: AnyFit, moves: Sequence[Move]) -> AnyFit | None:
    """Less the line of a loop that it is better without, or else after the `moves`."""
    if len(fit.network.ties) and (gains := opening_gains(fit)).max() > 0:
        return fit.on(*fit.network.without(int(gains.argmax())))
    return fit.on(*fit.network.after(moves)) if moves else None

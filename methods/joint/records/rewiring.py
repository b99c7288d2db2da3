"""The fewest edits of the records that give the meters a certain tree, found with no fit."""

from collections.abc import Set
from functools import cache

from .evidence import Difference
from .wiring import Edit, Wiring


def towards(wiring: Wiring, splits: Set[int]) -> Wiring:
    """Edit the `wiring` while that brings its splits nearer to these, the best edit first.

    A wanted split gains. Any other costs the meters by which it differs from the nearest of those.
    """

    @cache
    def cost(split: int) -> int:
        return -1 if split in splits else min((split ^ other).bit_count() for other in splits)

    def change(edit: Edit) -> int:
        old, added, new = Difference.of(wiring, wiring.changes(edit))
        lost = (split for split, lines in zip(old, new, strict=False) if not lines)
        return sum(map(cost, added)) - sum(map(cost, lost))

    while wiring.sections.keys() != splits:
        changes = {edit: change(edit) for edit in wiring.first_edits()}
        waiting = [edit for edit in changes if changes[edit] <= 0]
        for edit in waiting:
            for further in (one for one in wiring.onwards(edit) if one not in changes):
                changes[further] = change(further)
                waiting += [further] * (changes[further] <= changes[edit])
        if (least := min(changes.values(), default=0)) >= 0:
            break
        best = (edit for edit in changes if changes[edit] == least)
        wiring = wiring.after(max(best, key=wiring.log_prior_odds))
    return wiring.relabelled()


def simplified(wiring: Wiring) -> Wiring:
    """If the paths of some corrections cross, edit the records afresh towards the same tree.

    A search that mends one fault at a time can reach the right tree by moving the wrong lines.
    """
    return towards(wiring.records.wiring(), wiring.sections.keys()) if wiring.tangled else wiring

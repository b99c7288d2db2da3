"""How a claim fares over the plausible values of the settings that its paper does not state."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from .claims import DEPENDS, Claim

Values = Mapping[str, Any]
MOST_LISTED = 2


class Trial(NamedTuple):
    """A `claim` as it comes out with these `values` of the unstated settings."""

    values: Values
    claim: Claim


def verdict_over(trials: Sequence[Trial]) -> dict[str, str]:
    """Return a claim's row with its overall verdict. `trials[0]` must have the chosen values."""
    chosen = trials[0].claim
    if len({one.claim.holds for one in trials}) == 1:
        return chosen.row()
    plausible = {key: {one.values[key] for one in trials} for key in trials[0].values}
    deciding = {key: values for key, values in plausible.items() if _decides(key, trials)}
    holds, fails = (
        _combinations([one.values for one in trials if one.claim.holds == held], deciding)
        for held in (True, False)
    )
    note = _where_it_holds(holds, fails, sum(one.claim.holds for one in trials), len(trials))
    if not chosen.holds and chosen.cause and chosen.cause.holds:
        note += f" Cause: {chosen.cause.statement}"
    return chosen.row() | {"verdict": DEPENDS, "note": f"{note} {chosen.remark}".strip()}


def _where_it_holds(holds: list[str], fails: list[str], count: int, total: int) -> str:
    """Describe the combinations at which a claim holds, or fails if that list is the short one."""
    tally = f"It holds with {count} of the {total} plausible combinations"
    if len(holds) <= min(len(fails), MOST_LISTED):
        return f"{tally}: those with {'; and those with '.join(holds)}."
    if len(fails) <= MOST_LISTED:
        return f"{tally}: all but those with {'; and those with '.join(fails)}."
    return f"{tally}, such as those with {min(holds, key=len)}. ranges.csv lists them all."


def _decides(key: str, trials: Sequence[Trial]) -> bool:
    """Whether changing only this setting ever changes whether the claim holds."""
    outcomes = {(_without(key, one.values), one.claim.holds) for one in trials}
    return len(outcomes) > len({others for others, _ in outcomes})


def _without(key: str, values: Values) -> tuple[Any, ...]:
    return tuple(value for name, value in values.items() if name != key)


def _combinations(each: Sequence[Values], plausible: Mapping[str, set[Any]]) -> list[str]:
    """Describe the combinations, as in "load 0.3 or 1 and ends both".

    A setting that may take any of its plausible values is left out.
    """
    boxes = {tuple(frozenset([values[key]]) for key in plausible) for values in each}
    for k in reversed(range(len(plausible))):
        merged: dict[tuple[Any, ...], frozenset[Any]] = {}
        for box in boxes:
            others = box[:k] + box[k + 1 :]
            merged[others] = merged.get(others, frozenset()) | box[k]
        boxes = {(*others[:k], values, *others[k:]) for others, values in merged.items()}
    return sorted(
        " and ".join(
            f"{key} {' or '.join(map(shown, sorted(values)))}"
            for key, values in zip(plausible, box, strict=True)
            if values != plausible[key]
        )
        for box in boxes
    )


def shown(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def range_rows(trials: Sequence[Trial]) -> Iterator[dict[str, Any]]:
    """A row for each combination of values, if the claim was judged at several."""
    for values, claim in trials if len(trials) > 1 else ():
        outcome = {"measured": claim.measured, "verdict": claim.verdict}
        yield {"claim": claim.name, **outcome} | {key: shown(v) for key, v in values.items()}


def along(key: str, ranges: pd.DataFrame, chosen: Values, plausible: Sequence[Any]) -> pd.DataFrame:
    """A row for each claim and a column for each value of `key`, with the others as `chosen`."""
    rows = ranges[ranges[key].notna()]
    for other in chosen.keys() & set(rows) - {key}:
        rows = rows[rows[other].isna() | (rows[other] == shown(chosen[other]))]
    cells = rows.assign(cell=rows["measured"] + " (" + rows["verdict"] + ")")
    table = cells.pivot(index="claim", columns=key, values="cell")
    table = table.loc[rows["claim"].unique(), [shown(value) for value in plausible]]
    return table.add_prefix(f"{key} ").reset_index()

"""Tables and sentences on the impedance matrices, regulators and capacitors that were found."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from ...feeders.arrays import Array
from ...feeders.errors import some
from ...feeders.networks.branches import Branch, letters
from ...methods import Estimate
from ...methods.preparation.lattice import LEAST_STEP, centred, step_of

REGULATOR, FIXED, TRANSFORMER = "regulator", "fixed ratio", "transformer"
ENDS = ["from_bus", "to_bus"]


def regulators_table(branches: Sequence[Branch]) -> pd.DataFrame:
    """A row for each phase of each branch whose voltage ratio is not 1."""
    rows = []
    for branch, k, series in _ratios(branches):
        moves = np.count_nonzero(_moves(series))
        kind = TRANSFORMER if branch.is_transformer else REGULATOR if moves else FIXED
        at = branch.to_bus if branch.ratio_at_end else branch.from_bus
        sizes = (
            branch.ratios[k],
            series.min(),
            series.max(),
            step_of(series) if moves else np.nan,
            moves,
        )
        rows.append((branch.from_bus, branch.to_bus, branch.phases[k], kind, at, *sizes))
    headings = [
        "phase",
        "kind",
        "at_bus",
        "mean_ratio",
        "min_ratio",
        "max_ratio",
        "step",
        "tap_changes",
    ]
    return pd.DataFrame(rows, columns=[*ENDS, *headings])


def taps_table(branches: Sequence[Branch], times: Sequence[str]) -> pd.DataFrame:
    """Each regulator's ratio at the first time, and whenever its tap has moved."""
    rows = [
        (sample, times[sample], branch.from_bus, branch.to_bus, branch.phases[k], series[sample])
        for branch, k, series in _ratios(branches)
        if (moves := _moves(series)).any()
        for sample in np.flatnonzero(np.append(True, moves)).tolist()
    ]
    table = pd.DataFrame(rows, columns=["sample", "timestamp", *ENDS, "phase", "ratio"])
    return table.sort_values("sample", kind="stable").drop(columns="sample")


def findings(
    estimate: Estimate, branches: Sequence[Branch], kv: Mapping[str, float], is_balanced: bool
) -> Iterator[str]:
    for _, phases in regulators_table(branches).groupby([*ENDS, "kind"], sort=False):
        start, end, kind = phases.iloc[0][[*ENDS, "kind"]]
        where = "" if is_balanced else f" on {letters(phases['phase'].tolist())}"
        where += f" between {start} and {end}"
        if kind == REGULATOR:
            least, most = phases["min_ratio"].min(), phases["max_ratio"].max()
            yield (
                f"A regulator{where} moved {phases['tap_changes'].max():,} times"
                f"{' on its busiest phase' * (len(phases) > 1)}, in steps of "
                f"{phases['step'].median():.2%}. Its ratio ran from {least:.3f} to {most:.3f}."
            )
        else:
            yield f"A {kind}{where} multiplies the voltage by {phases['mean_ratio'].mean():.4g}."
    if any(branch.tap_ratios is not None for branch in branches):
        yield "The regulators' controls are not modelled; the exported models hold their taps."
    if estimate.diagnostics.three_wires:
        yield (
            "Every load is between phases, so the readings show only the differences of the self "
            "and mutual impedances. The exported loads and regulators are to neutral, as they read."
        )
    if kvar := sum(1e3 * branch.charging_s.sum() * kv[branch.to_bus] ** 2 for branch in branches):
        kvar *= 3 if is_balanced else 1
        yield f"Line charging, or capacitors that could not be placed, supply {kvar:,.0f} kvar."
    if alike := [branch for branch in branches if branch.to_bus in estimate.diagnostics.switches]:
        pairs = some(f"{branch.from_bus} and {branch.to_bus}" for branch in alike)
        yield (
            f"These read alike, as across a switch or a line with no load: {pairs}. A line that "
            "ends at one of such a pair may as well end at the other."
        )
    if unresolved := estimate.diagnostics.unresolved:
        yield (
            f"Take care: the voltages from {some(unresolved)} on move together in a way that no "
            "load explains, as behind a regulator whose taps could not be told, or beside a large "
            "load with no meter. The impedance of the line to there is unknown."
        )


def _ratios(branches: Sequence[Branch]) -> Iterator[tuple[Branch, int, Array]]:
    """Yield (branch, phase index, time series of the ratio) wherever a ratio is not always 1."""
    for branch in branches:
        for k, series in enumerate(
            (branch.ratios[None] if branch.tap_ratios is None else branch.tap_ratios).T
        ):
            if (series != 1).any():
                yield branch, k, series


def _moves(series: Array) -> Array:
    """Return (samples - 1,) whether the tap changed between each sample and the next."""
    if np.ptp(series) < LEAST_STEP / 2:
        return np.zeros(len(series) - 1, bool)
    step = step_of(series)
    return np.diff(np.round(centred(series, step) / step)) != 0

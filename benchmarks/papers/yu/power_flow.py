"""An extension: Figs. 1 to 3 with voltages that follow from homes' loads, by a power flow."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import Households, Scenario
from ....methods import PaToPa
from ...reproduction.added_methods import Fitter
from ...reproduction.claims import Finding
from ...reproduction.study import Case, Exhibit, grid, where
from .data import added_rows, by_pair, eight_buses, given, own_rows, voltages_first
from .noise import curves, scored
from .scatter import pair_by_pair
from .settings import Settings

RANKED = "PaToPa, as ranked"


def cases(settings: Settings) -> list[Case]:
    return grid(level=sorted({*settings.noise_levels, *settings.scatter_levels}))


def _runs(settings: Settings, level: float) -> Iterator[Scenario]:
    for seed in range(settings.runs if level in settings.noise_levels else 1):
        yield eight_buses(settings, Households(), level, seed)


def measure(settings: Settings, level: float) -> pd.DataFrame:
    rows = []
    for run in _runs(settings, level):
        ranked = {"method": RANKED} | by_pair(PaToPa().fit(*given(run)), run.feeder.buses)
        rows += [row | {"seed": run.seed} for row in (*own_rows(run), ranked)]
    return pd.DataFrame(rows)


def join(settings: Settings, fitter: Fitter, level: float) -> pd.DataFrame:
    runs = _runs(settings, level)
    return pd.DataFrame(row | {"seed": run.seed} for run in runs for row in added_rows(fitter, run))


def draw_extensions(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    first = where(table[table["level"].isin(settings.scatter_levels)], seed=0)
    yield Exhibit("power_flow_pairs", "**Fig. 1 on a power flow.**", *pair_by_pair(first))
    runs = scored(settings, table[table["level"].isin(settings.noise_levels)])
    yield Exhibit("power_flow_error", "**Fig. 2 on a power flow.**", *curves(runs, "mse_s2"))
    yield Exhibit("power_flow_jaccard", "**Fig. 3 on a power flow.**", *curves(runs, "jaccard"))


def findings(settings: Settings, table: pd.DataFrame) -> Iterator[Finding]:
    level, least = max(settings.noise_levels), min(filter(None, settings.noise_levels))
    jaccard, early = (
        scored(settings, where(table, level=one)).groupby("method")["jaccard"].mean()
        for one in (level, least)
    )
    ours, theirs = (
        _weakest_pattern(eight_buses(settings, loads, 0, seed=0))
        for loads in (Households(), voltages_first(settings))
    )
    yield Finding(
        "Voltages from a power flow",
        f"They are nearly collinear: their weakest pattern is {ours:.1%} of a signal's spread, "
        f"against {theirs:.0%} for the Gaussian voltages above. At {level:.0%} noise, we find a "
        f"mean Jaccard index of {jaccard['PaToPa']:.2f} for PaToPa as published. As gridid ranks "
        f"it, with the covariance within each row kept, it has {jaccard[RANKED]:.2f}. Fig. 3's "
        f"contrast shows at {least:.0%} noise, where PaToPa has {early['PaToPa']:.2f}, regression "
        f"{early['regression']:.2f} and EIV {early['EIV']:.2f}.",
    )


def _weakest_pattern(scenario: Scenario) -> float:
    """The size of the least excited pattern of voltages, as a share of a signal's spread."""
    voltage = scenario.states.voltage_v[:, 1:]
    standard = (voltage - voltage.mean(axis=0)) / voltage.std(axis=0)
    return np.linalg.svd(standard, compute_uv=False)[-1] / np.sqrt(len(voltage))

"""What a reader has to know of each method: whether it is ours, and whether the test suits it."""

from typing import Any

import pandas as pd

from ...methods.preparation.method import SUFFIX
from ..sweep.registry import built_in_methods

OURS, OUTSIDE = " (ours)", " †"  # after a label
OF_PHASORS = {"ols", "tls", "eiv", "patopa", "lasso", "adaptive_lasso", "bayesian_eiv"}
NEED_EVERY_LOAD = OF_PHASORS | {"laplacian_sweep", "lindistflow", "newton_raphson"}
PUBLISHED = NEED_EVERY_LOAD | {"zero_injection", "alternating_min", "recursive_grouping"}
# The lassos' paper provides for buses with no load. Methods that are given the topology do too.
INVERT_THE_LOADS = NEED_EVERY_LOAD - {"lasso", "adaptive_lasso", "lindistflow"}
RADIAL = {"laplacian_sweep", "recursive_grouping"}
FAULTS = r"sensors\.(?:voltage_gain|wrong_clocks|reversed_meters|missing|outliers)="


def is_ours(method: str) -> bool:
    return method.startswith("joint_ml") and method in built_in_methods()


def is_built_in(method: str) -> bool:
    return method.removesuffix(SUFFIX) in built_in_methods()


def labelled(rows: Any) -> Any:
    """`rows` with a `label`, which tells a method from the same with other settings and marks
    ours, and with what is `outside` the assumptions of the method's paper."""
    settings = (" (" + rows["method_settings"] + ")").where(rows["method_settings"] != "", "")
    marks = [OURS if is_ours(method) else "" for method in rows["method"]]
    return rows.assign(label=rows["method"] + settings + marks, outside=_outside(rows))


def _outside(rows: Any) -> list[str]:
    """For each row, the conditions that its method's paper rules out, or does not model."""
    method = rows["method"].str.removesuffix(SUFFIX)
    faulty = (rows["noise"] == "field") | rows["settings"].str.contains(FAULTS)
    unloaded = rows["placement"] == "published"
    # By default the ends of a balanced feeder get meters first. Every home is an end.
    at_random = rows["settings"].str.contains("sensors.placement=random")
    partly = rows["observability"] < 1
    homes = rows["track"].str.startswith("homes")
    meshed = rows["tve_x"].notna() & rows["unidentifiable_lines"].isna()  # it has no bound
    conditions = pd.DataFrame(
        {
            "unmetered loads": method.isin(NEED_EVERY_LOAD) & partly,
            "buses with no load": method.isin(INVERT_THE_LOADS) & unloaded,
            "unmetered ends": (method == "recursive_grouping") & partly & (at_random | homes),
            "uncorrected meter faults": rows["method"].isin(PUBLISHED) & faulty,
            "loops": method.isin(RADIAL) & meshed,
            "noise in the voltages": (method == "newton_raphson") & (rows["noise_level"] > 0),
            "three phases": method.isin(PUBLISHED) & homes,
        }
    )
    return [", ".join(conditions.columns[row]) for row in conditions.to_numpy()]


def outside_in(cells: Any) -> str:
    """Every condition that is `outside` in any of one method's `cells`."""
    found = {name for text in set(cells["outside"]) for name in text.split(", ") if name}
    return ", ".join(sorted(found))


def marked(label: str, outside: str) -> str:
    """The `label` with a dagger if anything is `outside` its paper's assumptions."""
    return label + OUTSIDE if outside else label

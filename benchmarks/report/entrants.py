"""Labelling methods in a report: whose they are, and which of their assumptions are broken."""

import re
from typing import Any

import pandas as pd

from ...methods.preparation.method import SUFFIX
from ..sweep.cells import ADAPTER
from ..sweep.registry import built_in_methods
from ..sweep.splits import TEST

OURS, SUBMITTED, OUTSIDE = " (ours)", " (submitted)", " †"  # after a label
SEQUENCE = " (sequence)"
PHASOR_METHODS = {"ols", "tls", "eiv", "patopa", "lasso", "adaptive_lasso", "bayesian_eiv"}
NEED_EVERY_LOAD_METERED = PHASOR_METHODS | {"laplacian_sweep", "lindistflow", "newton_raphson"}
PAPERS = {  # by their keys in references.bib
    "yu2018": ("ols", "tls", "eiv", "patopa"),
    "ardakanian2019": ("lasso", "adaptive_lasso"),
    "xu2020": ("lindistflow",),
    "lin2021": ("zero_injection", "alternating_min"),
    "guo2022": ("laplacian_sweep",),
    "park2017": ("recursive_grouping",),
    "zhang2020": ("newton_raphson",),
    "brouillon2021": ("bayesian_eiv",),
    "blakely2020": ("ensemble_phases",),
    "blakely2021": ("transformer_pairing",),
}
PUBLISHED = {method for methods in PAPERS.values() for method in methods}
# The lassos' paper provides for buses with no load. Methods that are given the topology do too.
NEED_LOAD_AT_EVERY_BUS = NEED_EVERY_LOAD_METERED - {"lasso", "adaptive_lasso", "lindistflow"}
ASSUME_ONE_TRANSFORMER = {"recursive_grouping", "free_regression"}
ASSUME_EXACT_VOLTAGES = {"lasso", "adaptive_lasso", "newton_raphson"}
RADIAL = {"laplacian_sweep", "recursive_grouping"}
REGULATED = "_regulated|random_unbalanced"
FAULTS = r"sensors\.(?:voltage_gain|wrong_clocks|reversed_meters|missing|outliers|voltages)="


def is_ours(method: str) -> bool:
    return method.startswith("joint_ml") and method in built_in_methods()


def is_built_in(method: str) -> bool:
    return method.removesuffix(SUFFIX) in built_in_methods()


def is_command(settings: str) -> bool:
    """Whether a method with these settings runs an external program."""
    return bool(re.search(r"(^| )command=", settings))


def labelled(rows: Any) -> Any:
    """Return `rows` with the columns `label`, `outside` and `origin`.

    `label` is the method's name and non-default settings, with a mark if it is gridid's own, was
    submitted, or ran on the positive sequence. `outside` lists the conditions of the scenario that
    the method's paper rules out. `origin` says what keeps rows from being ranked together.
    """
    own = rows["method_settings"]
    needless = own.map(is_command) & (own.groupby(rows["method"]).transform("nunique") == 1)
    settings = (" (" + own + ")").where((own != "") & ~needless, "")
    marks = [
        SEQUENCE * (phases == ADAPTER) + OURS * is_ours(method) + SUBMITTED * bool(submitted)
        for method, submitted, phases in rows[["method", "submitted", "phases"]].to_numpy()
    ]
    label = rows["method"] + settings + marks
    return rows.assign(label=label, outside=_outside(rows), origin=_origins(rows))


def _origins(rows: Any) -> list[str]:
    """Add to each row's `origin` any split but the test split, and a second placement of the loads.

    Most papers assume a load at every bus. Pooling that with the published loads, which leave some
    buses empty, would hide how their methods do within their assumptions.
    """
    rows = rows.assign(origin=rows.get("origin", ""))
    alike = [rows["origin"], rows["split"], rows["track"], rows["phases"] != ""]
    is_second = (rows["placement"] == "everywhere").groupby(alike).transform("any")
    is_second &= rows["placement"] == "published"
    splits = (rows["split"] + " split").where(rows["split"] != TEST, "")
    placements = ["published loads" * bool(second) for second in is_second]
    parts = zip(rows["origin"], splits, placements, strict=True)
    return [", ".join(filter(None, own)) for own in parts]


def _outside(rows: Any) -> list[str]:
    """For each row, the conditions that its method's paper rules out, or does not model."""
    method = rows["method"].str.removesuffix(SUFFIX)
    faulty = (rows["noise"] == "field") | rows["settings"].str.contains(FAULTS)
    unloaded = rows["placement"] == "published"
    # By default the ends of a balanced feeder get meters first. Every home is an end.
    at_random = rows["settings"].str.contains("sensors.placement=random")
    partly = rows["observability"] < 1
    homes = rows["track"].str.startswith("homes")
    several = rows["feeder"].str.contains("random_(?:transformers|split_phase)")
    meshed = rows["tve_x"].notna() & rows["unidentifiable_lines"].isna()  # loops have no bound
    conditions = pd.DataFrame(
        {
            "unmetered loads": method.isin(NEED_EVERY_LOAD_METERED) & partly,
            "buses with no load": method.isin(NEED_LOAD_AT_EVERY_BUS) & unloaded,
            "unmetered ends": (method == "recursive_grouping") & partly & (at_random | homes),
            "uncorrected meter faults": rows["method"].isin(PUBLISHED) & faulty,
            "loops": method.isin(RADIAL) & meshed,
            "noise in the voltages": method.isin(ASSUME_EXACT_VOLTAGES) & (rows["noise_level"] > 0),
            "three phases": method.isin(PUBLISHED - {"ensemble_phases"})
            & ((homes & ~rows["feeder"].str.contains("split_phase")) | (rows["phases"] == ADAPTER)),
            "moving taps": method.isin(PUBLISHED) & rows["feeder"].str.contains(REGULATED),
            "fewer than 2,880 samples": (method == "ensemble_phases") & (rows["samples"] < 2880),
            "several transformers": (method.isin(ASSUME_ONE_TRANSFORMER) & several)
            | ((method == "ensemble_phases") & rows["feeder"].str.contains("random_transformers")),
        }
    )
    return [", ".join(conditions.columns[row]) for row in conditions.to_numpy()]


def outside_in(cells: Any) -> str:
    """List the conditions outside its paper's assumptions in any of one method's `cells`."""
    found = {name for text in set(cells["outside"]) for name in text.split(", ") if name}
    return ", ".join(sorted(found))


def for_others(text: str) -> str:
    """Replace "(ours)" by "(gridid)", for text that goes into someone else's paper."""
    return text.replace(OURS, " (gridid)")


def with_footnotes(table: Any) -> tuple[list[str], str]:
    """Return the method names in a ranking's `table` with footnote marks, and the footnotes.

    A name is marked if the method was given extra inputs, or ran outside its paper's assumptions.
    """
    extras = [
        own.removeprefix("source power").strip(", ")
        for own in table["given"].replace("nothing", "")
    ]
    signs = dict(zip(dict.fromkeys(filter(None, extras)), "abc", strict=False))
    names = [
        for_others(marked(label, outside)) + (f" [{signs[extra]}]" if extra else "")
        for label, outside, extra in zip(table["method"], table["outside"], extras, strict=True)
    ]
    notes = [
        f"[{sign}] Also given the {extra.replace(', ', ' and the ')}."
        for extra, sign in signs.items()
    ]
    return names, " ".join(
        notes + ["† Outside its paper's assumptions."] * bool(table["outside"].any())
    )


def marked(label: str, outside: str) -> str:
    """The `label` with a dagger if anything is `outside` its paper's assumptions."""
    return label + OUTSIDE if outside else label

"""Comparing fresh scores with a baseline."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from ..feeders.formats.writing import csv_text
from ..feeders.meters.tasks import task_of
from .scoring.marks import FLOOR, KEPT_MEANING, TOLERANCE
from .scoring.metrics import METRICS
from .scoring.questions import QUESTIONS
from .sweep.identity import descriptions, row_keys
from .sweep.store import BROKEN

# A baseline need not have any but the first.
EXPERIMENTS = (
    "gate",
    "gate_field",
    "gate_low_voltage",
    "gate_transformers",
    "gate_three_phase",
    "gate_streets",
    "gate_records",
    "gate_changes",
)
GATED = [name for name, metric in METRICS.items() if metric.gated]
RANKING = [question.metric.name for question in QUESTIONS.values()]
ABSOLUTE, RELATIVE = 1e-3, 0.02  # an error may change by ABSOLUTE + RELATIVE * its baseline
# An estimate with an error above POOR is ill-conditioned, so its scores vary between BLAS kernels.
# They get the wider tolerance POOR_ABSOLUTE.
POOR, POOR_ABSOLUTE = 0.25, 0.1
WORSE, MISSING, INCOMPARABLE = "WORSE ", "MISSING", "INCOMPARABLE"


@dataclass(frozen=True)
class Finding:
    """One cell's changes from the baseline. Any entry in `worse` fails the gate, as a `failure`.

    It was `compared` if both sides had scores that mean the same.
    """

    method: str
    scenario: str
    worse: tuple[str, ...] = ()
    better: tuple[str, ...] = ()
    seconds: float = 0.0
    failure: str = WORSE
    compared: bool = False


def paired(baseline: Any, rows: Any) -> Any:
    """Give the baseline's scenarios the keys of those in `rows` that have the same settings.

    The keys differ if a feeder or load file was edited. The checksums then tell if that mattered.
    """
    keys = descriptions(baseline).map(dict(zip(descriptions(rows), rows["scenario"], strict=True)))
    is_stray = ~baseline["scenario"].isin(rows["scenario"]) & keys.notna()
    is_stray &= baseline["checksum"] != ""
    moved = baseline.assign(scenario=keys.where(is_stray, baseline["scenario"]))
    is_second = is_stray & row_keys(moved).isin(row_keys(baseline[~is_stray]))
    return moved[~is_second]


def compare(rows: pd.DataFrame, baseline: pd.DataFrame) -> list[Finding]:
    """One finding for each cell of either table."""
    new, old = (dict(zip(row_keys(t), t.to_dict("records"), strict=True)) for t in (rows, baseline))
    return [_finding(new.get(key), old.get(key)) for key in new | old]


def _finding(new: Any, old: Any) -> Finding:
    row = new or old
    axes = ("noise_level", "observability", "samples", "seed")
    scenario = " ".join([row["feeder"], *(f"{axis}={row[axis]:g}" for axis in axes)])
    method = row["method"] + f" ({row['method_settings']})" * bool(row["method_settings"])
    seconds = row["fit_seconds"] if new and not math.isnan(row["fit_seconds"]) else 0.0
    found = partial(Finding, method, scenario, seconds=seconds)
    if new is None:
        return found(("the baseline has this cell, and the run does not",), failure=MISSING)
    if new["status"] in BROKEN or (old and old["status"] == "ok" != new["status"]):
        return found((f"{new['status']}: {new['reason']}",))
    if old is None:
        advice = "give the --baseline and the settings that made it, or add the cell with --update"
        return found((f"missing from the baseline; {advice}",), failure=MISSING)
    if old["status"] != new["status"]:
        return found(better=(f"{old['status']} -> {new['status']}",), compared=True)
    if new["status"] != "ok":
        return found()
    if obstacle := _obstacle(new, old):
        advice = "check the new scores yourself, and accept them with --update"
        return found((f"{obstacle}; {advice}",), failure=INCOMPARABLE)
    changes: dict[int, list[str]] = {1: [], 0: [], -1: []}
    for name in _comparable(new, old):
        changes[_change(name, new, old)].append(f"{name} {old[name]:.4g} -> {new[name]:.4g}")
    return found(tuple(changes[1]), tuple(changes[-1]), compared=True)


def _comparable(new: Any, old: Any) -> list[str]:
    """Return the scores that the baseline's row has, and that still mean the same."""
    kept = GATED if old["scoring"] == new["scoring"] else KEPT_MEANING.get(old["scoring"], ())
    return [name for name in GATED if name in kept and not math.isnan(old[name])]


def _obstacle(new: Any, old: Any) -> str:
    """Return why the two rows' scores cannot be compared, or "" if they can."""
    if old["track"] != new["track"]:
        return f"its track was {old['track']}, and is {new['track']}"
    if old["scoring"] not in (new["scoring"], *KEPT_MEANING):
        return f"the baseline's scores are of definition {old['scoring']}, not {new['scoring']}"
    if old["checksum"] or old["scoring"] == new["scoring"]:
        gap = float(pd.to_numeric(old["checksum"], errors="coerce")) - float(new["checksum"])
        if not abs(gap) <= TOLERANCE:
            return (
                f"the readings' checksum was {old['checksum'] or 'lost'}, and is {new['checksum']}"
            )
    return "" if _comparable(new, old) else "the baseline has none of the gated scores"


def _change(name: str, new: Any, old: Any) -> int:
    """1 if the score is worse by more than its tolerance, -1 if better by that much, else 0."""
    if math.isnan(new[name]):
        return 1
    before, after = (min(METRICS[name].as_error(row[name]), 1) for row in (old, new))
    poor = old["tve_x"] > POOR or old["jaccard"] < 1 - POOR
    # These scores get the wider tolerance only if their own baseline is poor: those that rank can
    # be good where `tve_x` is not, and homes and three-phase feeders have none.
    if name in RANKING or task_of(old["track"]).is_for_homes or old["phases"]:
        poor = before > POOR
    allowed = POOR_ABSOLUTE if poor else ABSOLUTE + RELATIVE * before
    if name in RANKING:  # errors rank by their ratios, so a small one may no more than double
        allowed = min(allowed, FLOOR + before)
    if abs(after - before) <= allowed:
        return 0
    return 1 if after > before else -1


def baseline_text(rows: pd.DataFrame) -> str:
    order = ["method", "method_settings", "feeder", "noise_level", "observability", "scenario"]
    return csv_text(rows.sort_values(order), "%.6g")


def junit_xml(findings: Sequence[Finding]) -> bytes:
    """Return a JUnit report with one test case per cell."""

    def legal(text: str) -> str:
        return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", text)

    failures = len([finding for finding in findings if finding.worse])
    root = ElementTree.Element("testsuites")
    counts = {"tests": str(len(findings)), "failures": str(failures), "errors": "0"}
    suite = ElementTree.SubElement(root, "testsuite", counts, name="gridid gate")
    for finding in findings:
        names = {"classname": legal(finding.method), "name": legal(finding.scenario)}
        case = ElementTree.SubElement(suite, "testcase", names, time=f"{finding.seconds:.3f}")
        if finding.worse:
            ElementTree.SubElement(case, "failure", message=legal("; ".join(finding.worse)))
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)

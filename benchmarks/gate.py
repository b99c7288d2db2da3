"""Comparing fresh scores with a baseline."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from .sweep.store import BROKEN

KEY = ["scenario", "method"]
GATED = (
    "jaccard",
    "tve_x",
    "tve_r",
    "tve_y",
    "voltage_error",
    "tve_z",
    "split_jaccard",
    "phase_accuracy",
    "pair_jaccard",
)
SHARES = ("jaccard", "split_jaccard", "phase_accuracy", "pair_jaccard")  # more is better
ABSOLUTE, RELATIVE = 1e-3, 0.02  # an error may change by ABSOLUTE + RELATIVE * its baseline
# An estimate with an error above POOR is ill-conditioned, so its scores vary between BLAS kernels.
# They get the wider tolerance POOR_ABSOLUTE.
POOR, POOR_ABSOLUTE = 0.25, 0.1


@dataclass(frozen=True)
class Finding:
    """One cell's changes from the baseline. Any entry in `worse` fails the gate."""

    method: str
    scenario: str
    worse: tuple[str, ...] = ()
    better: tuple[str, ...] = ()
    seconds: float = 0.0

    @property
    def is_missing(self) -> bool:
        """Whether the cell fails only because the run or the baseline lacks it."""
        return any(change.startswith("missing") for change in self.worse)


def compare(rows: pd.DataFrame, baseline: pd.DataFrame) -> list[Finding]:
    """One finding for each cell of either table."""
    new, old = (
        {(r["scenario"], r["method"]): r for r in t.to_dict("records")} for t in (rows, baseline)
    )
    return [_finding(new.get(key), old.get(key)) for key in new | old]


def _finding(new: Any, old: Any) -> Finding:
    row = new or old
    axes = ("noise_level", "observability", "samples", "seed")
    scenario = " ".join([row["feeder"], *(f"{axis}={row[axis]:g}" for axis in axes)])
    worse, better = [], []
    if new is None:
        worse.append("missing: the baseline has this cell, and the run does not")
    elif new["status"] in BROKEN or (old and old["status"] == "ok" != new["status"]):
        worse.append(f"{new['status']}: {new['reason']}")
    elif old is None:
        worse.append(
            "missing from the baseline; give the --baseline and the settings that made it, or add "
            "the cell with --update"
        )
    elif old["status"] != new["status"]:
        better.append(f"{old['status']} -> {new['status']}")
    else:
        for name in GATED:
            if change := _change(name, new, old):
                (worse if change > 0 else better).append(
                    f"{name} {old[name]:.4g} -> {new[name]:.4g}"
                )
    seconds = row["fit_seconds"] if new and not math.isnan(row["fit_seconds"]) else 0.0
    return Finding(row["method"], scenario, tuple(worse), tuple(better), seconds)


def _change(name: str, new: Any, old: Any) -> int:
    """1 if the score is worse by more than its tolerance, -1 if better by that much, else 0."""
    if math.isnan(old[name]):  # the baseline may be older than the score
        return 0
    if math.isnan(new[name]):
        return 1
    before, after = (1 - row[name] if name in SHARES else min(row[name], 1) for row in (old, new))
    poor = old["tve_x"] > POOR or old["jaccard"] < 1 - POOR
    # These scores get the wider tolerance only if their own baseline is poor: `tve_z` can be small
    # where the lines are far off, and homes and three-phase feeders have no `tve_x`.
    if name == "tve_z" or old["track"].startswith("homes") or old["phases"]:
        poor = before > POOR
    allowed = POOR_ABSOLUTE if poor else ABSOLUTE + RELATIVE * before
    if abs(after - before) <= allowed:
        return 0
    return 1 if after > before else -1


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

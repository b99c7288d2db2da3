"""A target that gridid sets for itself, and the rules that decide its outcome."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..reproduction.checks import Check, note_on_a_miss

MET, NEARLY_MET, MISSED = OUTCOMES = "met", "nearly met", "missed"


@dataclass(frozen=True, kw_only=True)
class Target:
    """It is met if `rule` holds and, failing that, nearly met if `near` does.

    name: a sentence with no full stop.
    cause: the outcome of an experiment that tests one explanation for a miss.
    """

    name: str
    goal: str
    measured: str
    rule: Check
    near: Check | None = None
    cause: Check | None = None
    remark: str = ""

    @property
    def outcome(self) -> str:
        if self.rule.holds:
            return MET
        return NEARLY_MET if self.near and self.near.holds else MISSED

    def row(self) -> dict[str, str]:
        near = f"; nearly met if {self.near.statement}" if self.near else ""
        return {
            "target": self.name,
            "goal": self.goal,
            "measured": self.measured,
            "outcome": self.outcome,
            "note": self.remark if self.rule.holds else note_on_a_miss(self.cause, self.remark),
            "rule": f"Met if {self.rule.statement}{near}.",
        }


def of_ratios(name: str, ratios: Any, most: float) -> Target:
    """Return the target that each feeder's entry in the series of `ratios` is at `most` so much."""
    mean = float(np.exp(np.log(ratios).mean()))
    return Target(
        name=name,
        goal=f"at most {most:g}x",
        measured=f"{mean:.2f}x in the mean; at worst {ratios.max():.2f}x, on {ratios.idxmax()}",
        rule=Check("that holds on every feeder", ratios.max() <= most),
        near=Check("it holds in the mean", mean <= most),
    )

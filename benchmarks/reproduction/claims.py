"""A published claim, and the rules that decide its verdict."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import pandas as pd

VERDICTS = ("reproduced", "same trend", "not reproduced")
# What a paper claims is reproduced or not. What gridid set itself is met or missed.
OUTCOMES: dict[str, str] = dict(zip(VERDICTS, ("met", "nearly met", "missed"), strict=True))


class Check(NamedTuple):
    """A statement, and whether the measurements bear it out."""

    statement: str
    holds: object


@dataclass(frozen=True)
class Claim:
    """`rule` earns "reproduced"; failing that, `trend` earns "same trend".

    `cause` is the outcome of an experiment that tests one explanation for a miss. A claim is
    `about` a method, unless it only states a fact of a feeder.
    """

    claim: str
    published: str
    measured: str
    rule: Check
    trend: Check | None = None
    cause: Check | None = None
    remark: str = ""
    about: Literal["method", "feeder"] = "method"

    @property
    def verdict(self) -> str:
        if self.rule.holds:
            return "reproduced"
        return "same trend" if self.trend and self.trend.holds else "not reproduced"

    @property
    def note(self) -> str:
        if self.rule.holds:
            return self.remark
        if self.cause and self.cause.holds:
            return f"Cause: {self.cause.statement} {self.remark}".strip()
        tried = (
            f"This was tested, and does not explain it: {self.cause.statement}"
            if self.cause
            else ""
        )
        return " ".join(filter(None, ["The cause is unknown.", tried, self.remark]))

    def row(self) -> dict[str, str]:
        trend = f"; same trend if {self.trend.statement}" if self.trend else ""
        return {
            "claim": self.claim,
            "published": self.published,
            "measured": self.measured,
            "verdict": self.verdict,
            "note": self.note,
            "rule": f"Reproduced if {self.rule.statement}{trend}.",
            "about": self.about,
        }


def as_targets(claims: pd.DataFrame) -> pd.DataFrame:
    """The rows of gridid's own studies, in words that suit a target."""
    rule = claims["rule"].str.replace("Reproduced if", "Met if")
    reworded = claims.assign(
        verdict=claims["verdict"].map(OUTCOMES),
        rule=rule.str.replace("; same trend if", "; nearly met if"),
    )
    names = {"paper": "study", "claim": "target", "published": "goal", "verdict": "outcome"}
    return reworded.rename(columns=names).drop(columns="about")


def within(factor: float, measured: float, published: float) -> Check:
    """For a figure that depends on loads which are not public."""
    holds = published / factor <= measured <= published * factor
    return Check(f"within a factor of {factor:g} of the published value", holds)


def listed(values: Iterable[float], style: str = ".3g") -> str:
    return " / ".join(format(value, style) for value in values)

"""A published claim, and the rules that decide its verdict."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from .checks import Check, note_on_a_miss

REPRODUCED, SAME_TREND, NOT_REPRODUCED = "reproduced", "same trend", "not reproduced"
BETTER, DEPENDS = "better than published", "depends on an unstated setting"
VERDICTS = (REPRODUCED, BETTER, DEPENDS, SAME_TREND, NOT_REPRODUCED)
HOLDING = (REPRODUCED, BETTER)  # the verdicts of a claim that holds
WEAKER_CONTRAST = "The baseline does better than published, which weakens the paper's contrast."


@dataclass(frozen=True, kw_only=True)
class Claim:
    """`rule` earns "reproduced"; failing that, `trend` earns "same trend".

    claim, case: a sentence with no full stop, and which of several things it is said of.
    source: the sentence, table or figure of the paper that makes the claim.
    better: whether the error of the paper's own method is below the published one by more than
        the tolerance. A baseline has no such check.
    cause: the outcome of an experiment that tests one explanation for a miss.
    about: a method, unless the claim only states a fact of a feeder.
    """

    claim: str
    case: str = ""
    source: str = ""
    published: str
    measured: str
    rule: Check
    better: Check | None = None
    trend: Check | None = None
    cause: Check | None = None
    remark: str = ""
    about: Literal["method", "feeder"] = "method"

    @property
    def name(self) -> str:
        return f"{self.claim} ({self.case})" if self.case else self.claim

    @property
    def verdict(self) -> str:
        if self.better and self.better.holds:
            return BETTER
        if self.rule.holds:
            return REPRODUCED
        return SAME_TREND if self.trend and self.trend.holds else NOT_REPRODUCED

    @property
    def holds(self) -> bool:
        return self.verdict in HOLDING

    @property
    def note(self) -> str:
        return self.remark if self.holds else note_on_a_miss(self.cause, self.remark)

    def row(self) -> dict[str, str]:
        better = f"; better if {self.better.statement}" if self.better else ""
        trend = f"; same trend if {self.trend.statement}" if self.trend else ""
        return {
            "claim": self.name,
            "published": self.published,
            "measured": self.measured,
            "verdict": self.verdict,
            "note": self.note,
            "rule": f"Reproduced if {self.rule.statement}{better}{trend}.",
            "about": self.about,
            "source": self.source,
            "sentence": self.claim,
            "case": self.case,
            "as chosen": self.verdict,
        }


class Finding(NamedTuple):
    """What gridid found in an `extension`, which is a setting that the paper did not try."""

    extension: str
    finding: str


def within(factor: float, measured: float, published: float) -> Check:
    """For a figure that depends on loads which are not public."""
    holds = published / factor <= measured <= published * factor
    return Check(f"within a factor of {factor:g} of the published value", holds)


def below(factor: float, measured: float, published: float) -> Check:
    """For an error that is better than published."""
    return Check(f"over {factor:g} times less than published", measured < published / factor)

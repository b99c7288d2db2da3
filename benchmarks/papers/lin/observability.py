"""Section IV: the 123-bus feeder with part of its loads metered."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....feeders import Scenario
from ....methods import AlternatingMin, Estimate, ZeroInjection
from ....methods.lin.model import ChangeModel
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check, listed
from ...reproduction.claims import WEAKER_CONTRAST, Claim, below, within
from ...reproduction.study import Case, Exhibit, grid, median, where
from .errors import errors_of, given
from .exhibits import hour_by_hour, line_by_line, tve_table
from .settings import Settings

MEASURED_OVER, JUDGED_OVER = ("power_factor", "load"), ("base_mva",)
PUBLISHED = {
    "AM": {1.0: 0.3552, 0.75: 0.3557, 0.6: 0.4289, 0.45: 0.5060},
    "ZI": {1.0: 0.3552, 0.75: 0.8796, 0.6: 0.8838, 0.45: 0.9520},
}
# The paper's experiments leave its Remark 3 out, and shrink towards zero.
PLAIN: dict[str, Any] = {"typical": False, "source_power": False, "positive": False}


def cases(settings: Settings) -> list[Case]:
    return grid(observability=settings.observabilities, seed=range(settings.runs))


def measure(settings: Settings, observability: float, seed: int) -> pd.DataFrame:
    """ZI has a row for each plausible base. With nothing hidden, AM is the same regression."""
    scenario, rows = settings.scenario(observability, seed), []
    for base_mva in settings.plausible["base_mva"]:
        errors = errors_of(_zero_injection(settings, scenario, base_mva), scenario)
        names = PUBLISHED if observability == 1 else ["ZI"]
        rows += [{"method": name, "base_mva": base_mva} | errors for name in names]
    if observability < 1:
        method = AlternatingMin(alpha=settings.alpha, penalty=settings.penalty, **PLAIN)
        estimate = method.fit(*given(scenario))
        start = ZeroInjection(alpha=estimate.details["alpha"], **PLAIN).fit(*given(scenario))
        at_start = {"tve_at_start": errors_of(start, scenario)["tve"]}
        rows.append({"method": "AM"} | at_start | errors_of(estimate, scenario))
    return pd.DataFrame(rows)


def _zero_injection(settings: Settings, scenario: Scenario, base_mva: float) -> Estimate:
    """Fit ZI with the paper's ridge, converted from per unit to the scaled model's units."""
    data, prior = given(scenario)
    ampere = ChangeModel.build(data, prior.topologies[0], both=False, nominal_x=None).ampere
    base_ampere = 1e6 * base_mva / data.voltage_v[:, data.source_column].mean()
    return ZeroInjection(alpha=settings.ridge * (base_ampere / ampere) ** 2, **PLAIN).fit(
        data, prior
    )


def join(settings: Settings, fitter: Fitter, observability: float, seed: int) -> pd.DataFrame:
    scenario = settings.scenario(observability, seed)
    estimate = fitter.fit(*given(scenario))
    return pd.DataFrame([errors_of(estimate, scenario)] if estimate else [])


def _on_the_base(settings: Settings, table: pd.DataFrame) -> pd.DataFrame:
    return table[table["base_mva"].isna() | (table["base_mva"] == settings.base_mva)]


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    table = _on_the_base(settings, table)
    table = table.iloc[(table["method"] != "AM").argsort(kind="stable")]
    caption = (
        "**Table I.** Total vector error (TVE) of the reactances, by alternating minimisation (AM) "
        "and with zero injection (ZI) at the unmetered buses. Five lines carry no load, and are "
        "not identifiable."
    )
    if table["added"].any():
        caption += (
            " A method that finds the topology itself cannot name the lines at an unmetered bus, "
            "and they count as missed."
        )
    yield Exhibit("table1", caption, tve_table(table, PUBLISHED))
    yield line_by_line(settings, table)
    yield hour_by_hour(settings, table)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    table = _on_the_base(settings, table)
    tve = table.pivot_table("tve", "observability", "method", "median")
    for name, published in PUBLISHED.items():
        for share in settings.observabilities if name == "AM" else settings.partial:
            yield _of_table(name, share, tve[name][share], published[share])
    ratios = (tve["AM"] / tve["ZI"])[settings.partial].to_numpy()
    theirs = np.array([PUBLISHED["AM"][k] / PUBLISHED["ZI"][k] for k in settings.partial])
    at_start = where(table, method="AM").groupby("observability")["tve_at_start"].median()
    alike = (tve["AM"] / at_start)[settings.partial]
    weaker = all(tve["ZI"][share] < PUBLISHED["ZI"][share] / 1.25 for share in settings.partial)
    yield Claim(
        claim="AM greatly improves on ZI",
        source="Section IV, the discussion of Table I",
        published=f"ratios of {listed(theirs, '.2f')}",
        measured=listed(ratios, ".2f"),
        rule=Check(
            "each ratio is at most 1.25 times the published one", all(ratios <= 1.25 * theirs)
        ),
        trend=Check("each is at most 0.9", all(ratios <= 0.9)),
        remark="AM's alpha is cross-validated here, and ZI has the paper's. If ZI gets AM's, the "
        f"ratios are {listed(alike, '.2f')}. {WEAKER_CONTRAST * weaker}".strip(),
    )
    yield _as_if_fully_metered(tve["AM"][0.75], tve["AM"][1.0])
    voltage = table.pivot_table("next_day", "observability", "method", "median")
    gains = (voltage["AM"] / voltage["ZI"])[settings.partial]
    yield Claim(
        claim="AM predicts the next day's voltages better than ZI",
        source="Abstract; Section IV, the discussion of Fig. 2",
        published="significantly",
        measured=f"ratios of {listed(gains, '.2f')}",
        rule=Check("its error is at least 10% lower at each observability", all(gains <= 0.9)),
        trend=Check("it is lower at each", all(gains < 1)),
    )
    yield _next_day(settings, where(table, method="AM"))


def _of_table(name: str, share: float, error: float, published: float) -> Claim:
    less = below(1.25, error, published)
    return Claim(
        claim=f"{name}'s error of the reactances is {'no more than' if name == 'AM' else 'as'} in "
        "Table I",
        case=f"{share:.0%} observability",
        source="Table I",
        published=f"{published:.2%}",
        measured=f"{error:.1%}",
        rule=within(1.25, error, published),
        better=less if name == "AM" else None,
        trend=within(1.5, error, published),
        remark=WEAKER_CONTRAST if name == "ZI" and less.holds else "",
    )


def _as_if_fully_metered(partly: float, fully: float) -> Claim:
    theirs = PUBLISHED["AM"]
    return Claim(
        claim="At 75% observability, AM is almost as accurate as at 100%",
        source="Section IV, the discussion of Table I",
        published=f"{theirs[0.75]:.2%} against {theirs[1.0]:.2%}",
        measured=f"{partly:.1%} against {fully:.1%}",
        rule=Check("its error is at most 1.25 times that at 100%", partly <= 1.25 * fully),
        trend=Check("it is at most 1.5 times", partly <= 1.5 * fully),
        cause=Check(
            "the error at 100% is lower than published, while that at 75% is as published.",
            below(1.25, fully, theirs[1.0]).holds and within(1.25, partly, theirs[0.75]).holds,
        ),
    )


def _next_day(settings: Settings, runs: pd.DataFrame) -> Claim:
    errors = [median(runs, "next_day", observability=share) for share in settings.partial]
    floor = median(runs, "next_day", observability=1)
    return Claim(
        claim="AM predicts the next day's voltages to about 5%",
        source="Section IV, last paragraph; Fig. 2",
        published="around 5%",
        measured=f"{listed((100 * error for error in errors), '.1f')}%",
        rule=Check(
            "the mean over the day, as a share of the drop, is at most 7.5% at each",
            max(errors) <= 0.075,
        ),
        trend=Check("it is at most 10% at each", max(errors) <= 0.1),
        cause=Check(
            f"the linear model's bias: with every bus metered the error is still {floor:.1%}.",
            max(errors) - floor <= 0.05,
        ),
        remark="The paper does not say what its error is a share of.",
    )

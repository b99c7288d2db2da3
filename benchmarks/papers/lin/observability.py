"""Table I and Figs. 1 and 2: the 123-bus feeder with part of its loads metered."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ....feeders import Line, Scenario, load_feeder
from ....feeders.arrays import Array
from ....feeders.networks.balanced import impedance_matrix, impedances_along
from ....methods import AlternatingMin, Estimate, ZeroInjection
from ...report.plotting import looks, panels
from ...reproduction.claims import Check, Claim, listed, within
from ...reproduction.plots import bands, legend_above
from ...reproduction.study import Case, Exhibit, fitted, grid, median, where
from ...scoring.prediction import power_flow
from ...scoring.scores import score
from .settings import Settings

PUBLISHED = {
    "AM": {1.0: 0.3552, 0.75: 0.3557, 0.6: 0.4289, 0.45: 0.5060},
    "ZI": {1.0: 0.3552, 0.75: 0.8796, 0.6: 0.8838, 0.45: 0.9520},
}
BARE = "ZI, no ridge"


def cases(settings: Settings) -> list[Case]:
    return grid(observability=settings.observabilities, seed=range(settings.runs))


def measure(settings: Settings, observability: float, seed: int) -> pd.DataFrame:
    """A row per method. `x_ohm` has a value per line, and `hourly` one per hour of the next day."""
    scenario, rows = settings.scenario(observability, seed), []
    # The paper's experiments leave its Remark 3 out, and shrink towards zero.
    plain = {"typical": False, "source_power": False, "positive": False}
    full = AlternatingMin(alpha=settings.alpha, penalty=settings.penalty)
    methods = {
        "AM": replace(full, **plain),
        "ZI": replace(ZeroInjection(), **plain),
        BARE: replace(ZeroInjection(alpha=0), **plain),
        "AM, as ranked": full,
        "ZI, as ranked": ZeroInjection(),
    }
    for name, method in methods.items():
        estimate = fitted(method, scenario)
        scores, errors = score(estimate, scenario, method.needs), _next_day(estimate, scenario)
        rises = np.diff(estimate.details.get("objective", []))
        rows.append(
            {
                "method": name,
                "tve": scores.tve_x,
                "tve_identifiable": scores.tve_x_identifiable,
                "next_day": errors.mean(),
                "largest_rise": max(rises, default=np.nan),
                "x_ohm": _reactances(estimate.lines),
                "hourly": errors.reshape(24, -1).mean(axis=1),
            }
        )
    return pd.DataFrame(rows)


def _reactances(lines: Sequence[Line]) -> Array:
    return np.imag(impedances_along(load_feeder("ieee123").tree, lines))


def _next_day(estimate: Estimate, scenario: Scenario) -> Array:
    """(samples,) error of the predicted |V| at all buses, over the true drop from the source."""
    states = scenario.held_out
    impedance = impedance_matrix(estimate.lines, scenario.feeder.source, states.nodes)
    predicted = abs(power_flow(impedance, states.voltage_v[:, :1], 1e3 * states.power_kva))
    actual = abs(states.voltage_v)
    drop = np.linalg.norm(actual - actual[:, :1], axis=1)
    return np.linalg.norm(predicted - actual, axis=1) / drop


def _partial(settings: Settings) -> list[float]:
    return [share for share in settings.observabilities if share < 1]


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    yield _table(table)
    yield _line_by_line(settings, where(table, seed=0))
    yield _hour_by_hour(settings, table[table["method"].isin(PUBLISHED)])


def _table(table: pd.DataFrame) -> Exhibit:
    runs = table.groupby(["observability", "method"], sort=False)
    columns = {
        "TVE (%)": runs["tve"].median(),
        "lowest": runs["tve"].min(),
        "highest": runs["tve"].max(),
        "on identifiable lines": runs["tve_identifiable"].median(),
    }
    shown = (100 * pd.DataFrame(columns)).round(1).reset_index()
    cells = zip(shown["method"], shown["observability"], strict=True)
    shown["published"] = [100 * PUBLISHED.get(name, {}).get(share, np.nan) for name, share in cells]
    caption = (
        "**Table I.** Total vector error of the reactances. AM and ZI are as published. As ranked, "
        "they have gridid's defaults, which add the paper's Remark 3."
    )
    return Exhibit("table1", caption, shown)


def _line_by_line(settings: Settings, first: pd.DataFrame) -> Exhibit:
    true = _reactances(load_feeder("ieee123").lines)
    data = pd.concat(
        pd.DataFrame(
            {"observability": share, "seed": 0, "line": range(1, len(true) + 1), "true": true}
            | {name: where(own, method=name)["x_ohm"].item() for name in PUBLISHED}
        )
        for share, own in first.groupby("observability", sort=False)
    )
    figure, axes = panels(len(_partial(settings)), 1, (7.5, 1.9), sharex=True)
    for axis, share in zip(axes[:, 0], _partial(settings), strict=True):
        own = where(data, observability=share)
        axis.bar(own["line"], own["true"], color="#d0d0d0", label="true")
        for name, style in looks(PUBLISHED).items():
            axis.plot(own["line"], own[name], linestyle="", ms=2.5, label=name, **style)
        axis.set(title=f"{share:.0%} observability", ylabel="x (ohm)")
    axes[-1, 0].set_xlabel("Line, from the source outwards")
    legend_above(figure, axes[0, 0])
    return Exhibit("fig1", "**Fig. 1.** Reactances in the first run.", data, figure)


def _hour_by_hour(settings: Settings, table: pd.DataFrame) -> Exhibit:
    hours = table.explode("hourly")
    data = hours[["observability", "seed", "method"]].assign(
        hour=hours.groupby(level=0).cumcount() + 0.5,
        error_percent=100 * hours["hourly"].astype(float),
    )
    full = where(data, observability=1, method="AM").assign(method="100% observability")
    figure, axes = panels(1, len(_partial(settings)), (2.9, 2.7), sharey=True)
    for axis, share in zip(axes[0], _partial(settings), strict=True):
        shown = pd.concat([where(data, observability=share), full])
        bands(axis, shown, "hour", "error_percent", "method", markers=False)
        axis.set(title=f"{share:.0%} observability", xlabel="Hour of the next day")
        axis.set_xticks(range(0, 25, 6))
    axes[0, 0].set(ylabel="Voltage error (% of the drop)", ylim=(0, None))
    legend_above(figure, axes[0, 0])
    return Exhibit("fig2", "**Fig. 2.** Next-day voltages by AC power flow.", data, figure)


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    def typical(column: str, method: str, share: float) -> float:
        return median(table, column, method=method, observability=share)

    partial = _partial(settings)
    for name, published in PUBLISHED.items():
        for share, value in published.items():
            error, cause, remark = typical("tve", name, share), None, ""
            if name == "ZI" and share < 1:
                cause = _no_ridge(typical("tve", BARE, share), value)
            if share == 1:
                remark = (
                    "Without the five lines that carry no load, it is "
                    f"{typical('tve_identifiable', name, share):.1%}."
                )
            yield Claim(
                claim=f"TVE of {name} at {share:.0%} observability",
                published=f"{value:.2%}",
                measured=f"{error:.1%}",
                rule=within(1.25, error, value),
                trend=within(1.5, error, value),
                cause=cause,
                remark=remark,
            )
    ratios = np.array([typical("tve", "AM", s) / typical("tve", "ZI", s) for s in partial])
    theirs = np.array([PUBLISHED["AM"][share] / PUBLISHED["ZI"][share] for share in partial])
    yield Claim(
        claim="AM's TVE over ZI's at 75, 60 and 45% observability",
        published=listed(theirs, ".2f"),
        measured=listed(ratios, ".2f"),
        rule=Check(
            "each ratio is at most 1.25 times the published one", all(ratios <= 1.25 * theirs)
        ),
        trend=Check("each is at most 0.9", all(ratios <= 0.9)),
    )
    rise = table["largest_rise"].max()
    yield Claim(
        claim="The objective never rises",
        published="Proposition 1",
        measured=f"largest change {rise:.1g}",
        rule=Check("no iteration of any run raises it by more than 1e-9", rise <= 1e-9),
    )
    errors = [typical("next_day", "AM", share) for share in partial]
    floor = typical("next_day", "AM", 1)
    yield Claim(
        claim="AM's next-day voltage error at 75, 60 and 45% observability",
        published="near 5%",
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


def _no_ridge(bare: float, published: float) -> Check:
    return Check(
        "ZI here has its own cross-validated ridge; the paper's takes AM's, of 5e-7 "
        f"on an unstated base. With no ridge the error is {bare:.0%}.",
        within(1.5, bare, published).holds,
    )

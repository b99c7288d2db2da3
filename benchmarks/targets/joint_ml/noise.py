"""On noisy readings: the error against the bound, and the stated uncertainty."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...report.plotting import looks, panels
from ...reproduction.checks import Check, listed
from ...reproduction.study import Case, Exhibit, where
from ..scenarios import with_ideal_meters
from ..target import Target
from .lines import METHODS, line_by_line, pooled_tve
from .settings import Settings

KNOWN, COVERED = "joint_ml_known", ["r_covered", "x_covered"]
MORE_RUNS = 8  # times as many are made with unmetered loads, to test whether a miss is by chance


def cases(settings: Settings) -> list[Case]:
    points = [(level, 1.0) for level in settings.noise_levels]
    points.append((settings.partial.noise_level, settings.partial.observability))
    return [
        {"feeder": feeder, "noise": level, "observability": share, "seed": seed}
        for feeder in settings.feeders
        for level, share in points
        for seed in settings.seeds(settings.bound_runs * (MORE_RUNS if share < 1 else 1))
    ]


def measure(
    settings: Settings, feeder: str, noise: float, observability: float, seed: int
) -> pd.DataFrame:
    scenario = with_ideal_meters(feeder, settings.samples, noise, observability, seed)
    names = METHODS if seed in settings.seeds() else [KNOWN]
    return pd.concat(line_by_line(METHODS[name], scenario).assign(method=name) for name in names)


def _judged(settings: Settings, table: pd.DataFrame) -> pd.DataFrame:
    """The runs that the targets are judged on."""
    return table[table["seed"].isin(settings.seeds(settings.bound_runs))]


def _against_the_bound(table: pd.DataFrame) -> pd.DataFrame:
    keys = ["observability", "feeder", "noise"]
    cells = where(table, method=KNOWN).groupby(keys, sort=False)
    rows = [(*key, pooled_tve(lines, "bound"), pooled_tve(lines)) for key, lines in cells]
    return pd.DataFrame(rows, columns=[*keys, "bound", "error"])


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    table = _judged(settings, table)
    cells = _against_the_bound(table)
    figure, axes = panels(size=(4.2, 3.4))
    axis = axes[0, 0]
    reach = 100 * np.array([cells["bound"].min() / 2, 2 * cells["bound"].clip(0, 1).max()])
    axis.plot(reach, reach, color="grey", label="the bound")
    labels = {
        f"{share:.0%} observability": points for share, points in cells.groupby("observability")
    }
    for label, style in looks(labels).items():
        points = labels[label]
        axis.plot(100 * points["bound"], 100 * points["error"], linestyle="", label=label, **style)
    axis.set(xscale="log", yscale="log", xlim=reach)
    axis.set(xlabel="Cramer-Rao bound (%)", ylabel="TVE of x (%)")
    axis.legend()
    caption = (
        "**Given the topology.** A point per feeder and noise level, on the identifiable "
        "lines, pooled over the runs."
    )
    yield Exhibit("bound", caption, cells, figure)

    right = where(table, tree_right=True, found=True)
    coverage = 100 * right.groupby(["method", "observability"])[COVERED].mean()
    caption = "**Coverage** of the 95% intervals, in percent, in runs that found the right tree."
    yield Exhibit("coverage", caption, coverage.round(1).reset_index())


def targets(settings: Settings, table: pd.DataFrame) -> Iterator[Target]:
    of_all, table = _against_the_bound(table), _judged(settings, table)
    cells = _against_the_bound(table)
    for share, bounded in cells[cells["bound"] < 0.2].groupby("observability"):
        ratios = bounded["error"] / bounded["bound"]
        worst = (of_all["error"] / of_all["bound"])[bounded.index].max()
        by_chance = Check(
            f"{settings.bound_runs} runs are too few to measure the error of a small feeder's few "
            f"lines. Over {MORE_RUNS * settings.bound_runs} runs, the worst cell has {worst:.2f}x.",
            worst <= 1.2,
        )
        yield Target(
            name=f"Given the topology, near the bound wherever that is below 20% ({share:.0%} "
            "observability)",
            goal="within 1.2x",
            measured=f"{ratios.min():.2f}x to {ratios.max():.2f}x; within 1.2x in "
            f"{np.sum(ratios <= 1.2)} of {len(ratios)} cells",
            rule=Check("every cell is within 1.2x", ratios.max() <= 1.2),
            near=Check("every cell is within 1.5x", ratios.max() <= 1.5),
            cause=by_chance if bounded["observability"].max() < 1 else None,
        )

    right = where(table, tree_right=True, found=True)
    pooled = 100 * right.groupby("method")[COVERED].mean().to_numpy()
    yield Target(
        name="The 95% intervals cover r and x where the topology is right",
        goal="90% to 98%",
        measured=f"{pooled.min():.1f}% to {pooled.max():.1f}% over the three forms",
        rule=Check(
            "it is within that range for r and for x in each form",
            pooled.min() >= 90 and pooled.max() <= 98,
        ),
    )

    wrong, true = (where(table, true=exists)["confidence"].dropna() for exists in (False, True))
    low_on_wrong, low_on_true = (wrong < 0.9).mean(), (true < 0.9).mean()
    yield Target(
        name="Confidence is low where lines are wrong",
        goal="low",
        measured=f"below 0.9 on {low_on_wrong:.0%} of wrong lines and {low_on_true:.0%} of right "
        f"ones; means {listed([wrong.mean(), true.mean()], '.2f')}",
        rule=Check(
            "it is below 0.9 on most wrong lines, and on under a tenth of right ones",
            low_on_wrong > 0.5 and low_on_true < 0.1,
        ),
        near=Check(
            "wrong lines are three times as likely to be below 0.9", low_on_wrong > 3 * low_on_true
        ),
    )

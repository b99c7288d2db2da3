"""Figs. 3, 5 and 6: the true configuration has the least residual."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ....feeders import Measurements, load_feeder
from ....methods.xu.lindistflow import fit_reactances
from ...report.plotting import panels
from ...reproduction.added_methods import Fitter
from ...reproduction.checks import Check
from ...reproduction.claims import Claim
from ...reproduction.plots import plain_ticks
from ...reproduction.study import Case, Exhibit, grid, where
from .data import OWN, configuration_of, every_second, given, noisy, topologies
from .settings import Settings

MEASURED_OVER = ("load",)
TRUE = 6
LIGHT = "as fig3, at a light load"  # to test a cause
OF_RESIDUALS = "it shows the residuals of the paper's own model; see the table of choices"
READINGS = {
    "fig3": "10 noise-free samples",
    "fig5": "60 samples with Gaussian noise",
    "fig6": "60 samples with Laplace noise",
}


def cases(settings: Settings) -> list[Case]:
    return grid(seed=range(settings.runs))


def _readings(settings: Settings, seed: int) -> dict[str, Measurements]:
    scenario = every_second(load_feeder("ieee123", TRUE), 60, seed, settings.load)
    return {
        "fig3": scenario.measurements.rows(slice(10)),
        "fig5": noisy(scenario, settings.snr_db),
        "fig6": noisy(scenario, settings.snr_db, "laplace"),
    }


def measure(settings: Settings, seed: int) -> pd.DataFrame:
    light = every_second(load_feeder("ieee123", TRUE), 10, seed, settings.light_load)
    readings = _readings(settings, seed) | {LIGHT: light.measurements}
    residuals = [
        [fit_reactances(one, data, np.ones(data.n_samples)).residual for one in topologies()]
        for data in readings.values()
    ]
    table = pd.DataFrame(residuals).add_prefix("configuration_")
    return table.assign(figure=list(readings), method=OWN, chosen=np.argmin(residuals, axis=1))


def join(settings: Settings, fitter: Fitter, seed: int) -> pd.DataFrame:
    return pd.DataFrame(
        {"figure": name, "chosen": configuration_of(estimate.lines)}
        for name, data in _readings(settings, seed).items()
        if (estimate := fitter.fit(*given(data, topologies())))
    )


def _residuals(table: pd.DataFrame, figure: str) -> pd.DataFrame:
    """A row per run, and a column per configuration."""
    return where(table, figure=figure, method=OWN).set_index("seed").filter(like="configuration")


def draw(settings: Settings, table: pd.DataFrame) -> Iterator[Exhibit]:
    for name, readings in READINGS.items():
        residuals = _residuals(table, name)
        figure, axes = panels(size=(4.2, 2.8))
        axis = axes[0, 0]
        axis.boxplot(residuals.to_numpy(), tick_labels=range(residuals.shape[1]), whis=(0, 100))
        axis.set(yscale="log", ylabel="Residual error (pu²)")
        plain_ticks(axis.yaxis)
        axis.set_xlabel(f"Configuration ({TRUE} is the true one)")
        caption = f"**Fig. {name.removeprefix('fig')}.** Residuals over the runs: {readings}."
        yield Exhibit(name, caption, residuals.reset_index(), figure, OF_RESIDUALS)
    right = table.assign(readings=table["figure"].map(READINGS), right=table["chosen"] == TRUE)
    runs = right.groupby(["readings", "method"], sort=False)["right"]
    caption = "**Choices.** The runs of Figs. 3, 5 and 6 in which the true configuration is found."
    yield Exhibit("choices", caption, runs.agg(right="sum", runs="size").reset_index())


def judge(settings: Settings, table: pd.DataFrame) -> Iterator[Claim]:
    for name, readings in READINGS.items():
        right = np.sum(_residuals(table, name).to_numpy().argmin(axis=1) == TRUE)
        yield Claim(
            claim="The true configuration has the least residual",
            case=readings,
            source=f"Section V-A; Fig. {name.removeprefix('fig')}",
            published="it has, over 100 runs",
            measured=f"in {right} of {settings.runs} runs",
            rule=Check("it has in every run", right == settings.runs),
            trend=Check("it has in 90% of them", right >= 0.9 * settings.runs),
        )
    margin, at_light_load = (_margin(_residuals(table, name)) for name in ("fig3", LIGHT))
    yield Claim(
        claim="With no noise, its residual is an order of magnitude below the others'",
        source="Section V-A1; Fig. 3",
        published="about 10 times",
        measured=f"{margin:.1f} times",
        rule=Check("the next least is over 5 times as large, in the median run", margin > 5),
        trend=Check("it is over twice as large", margin > 2),
        cause=Check(
            "the losses that LinDistFlow leaves out, which are all of the true configuration's "
            f"residual. At {settings.light_load:.0%} of the published load the margin is "
            f"{at_light_load:.0f} times.",
            at_light_load > 5,
        ),
    )


def _margin(residuals: pd.DataFrame) -> float:
    values = residuals.to_numpy()
    return float(np.median(np.delete(values, TRUE, axis=1).min(axis=1) / values[:, TRUE]))

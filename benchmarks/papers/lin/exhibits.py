"""Table I and Figs. 1 and 2, from a row for each run of each method."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...report.plotting import panels
from ...reproduction.plots import bands, beside_truth, legend_above
from ...reproduction.study import Exhibit, where
from .errors import true_reactances
from .settings import Settings

BASELINE = "AM and ZI at 100%"


def tve_table(table: pd.DataFrame, published: Mapping[str, Mapping[float, float]]) -> pd.DataFrame:
    ordered = table.sort_values("observability", ascending=False, kind="stable")
    runs = ordered.groupby(["observability", "method"], sort=False)
    columns = {
        "TVE (%)": runs["tve"].median(),
        "lowest": runs["tve"].min(),
        "highest": runs["tve"].max(),
        "on identifiable lines": runs["tve_identifiable"].median(),
    }
    shown = (100 * pd.DataFrame(columns)).round(1).reset_index()
    if published:
        cells = zip(shown["method"], shown["observability"], strict=True)
        shown["published"] = [100 * published.get(name, {}).get(k, np.nan) for name, k in cells]
    return shown


def line_by_line(settings: Settings, table: pd.DataFrame) -> Exhibit:
    first, true = where(table[table["observability"] < 1], seed=0), true_reactances()
    truth = pd.DataFrame(
        {"observability": share, "method": "true", "x_ohm": true} for share in settings.partial
    )
    lines = pd.concat([truth, first[list(truth)]], ignore_index=True).explode("x_ohm")
    data = lines.assign(line=lines.groupby(level=0).cumcount() + 1).astype({"x_ohm": float})
    figure, axes = panels(len(settings.partial), 1, (8.5, 2), sharex=True)
    for axis, share in zip(axes[:, 0], settings.partial, strict=True):
        beside_truth(axis, where(data, observability=share), "line", "x_ohm", data["method"])
        axis.set(title=f"{share:.0%} observability", ylabel="x (ohm)")
    axes[-1, 0].set_xlabel("Line, from the source outwards")
    legend_above(figure, axes[0, 0])
    data = data[["observability", "method", "line", "x_ohm"]]
    return Exhibit("fig1", "**Fig. 1.** Reactances in the first run.", data, figure)


def hour_by_hour(settings: Settings, table: pd.DataFrame) -> Exhibit:
    hours = table.reset_index(drop=True).explode("hourly")
    data = hours[["observability", "seed", "method"]].assign(
        hour=hours.groupby(level=0).cumcount() + 0.5,
        error_percent=100 * hours["hourly"].astype(float),
    )
    full = where(data, observability=1, method="AM").assign(method=BASELINE)
    figure, axes = panels(1, len(settings.partial), (2.9, 2.8), sharey=True)
    for axis, share in zip(axes[0], settings.partial, strict=True):
        shown = pd.concat([where(data, observability=share), full])
        bands(axis, shown, "hour", "error_percent", "method", markers=False)
        axis.set(title=f"{share:.0%} observability", xlabel="Hour of the next day")
        axis.set_xticks(range(0, 25, 6))
    axes[0, 0].set(ylabel="Voltage error (% of the drop)", ylim=(0, None))
    legend_above(figure, axes[0, 0])
    return Exhibit("fig2", "**Fig. 2.** Next-day voltages by AC power flow.", data, figure)

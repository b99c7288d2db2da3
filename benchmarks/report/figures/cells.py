"""The summary plot of a finished sweep."""

import numpy as np
import pandas as pd

from ...gate import SHARES
from ..entrants import labelled, marked, outside_in
from ..plotting import as_png, house_style, literal, looks, panels
from ..ranking import FLOOR, voltage_errors
from ..summary import DAGGER

EXACT = 1e-6  # smaller errors are drawn here: below it there is only rounding


@house_style()
def summary_png(rows: pd.DataFrame) -> bytes:
    """Every cell as a point: a row per method, a panel per score, a colour per feeder."""
    cells = labelled(rows.assign(voltage_error=voltage_errors(rows))).sort_values(
        ["track", "label"]
    )
    names = {k: marked(k, outside_in(own)) for k, own in cells.groupby("label", sort=False)}
    if len(true := cells[cells["true_voltage_error"] > FLOOR].drop_duplicates("scenario")):
        true = true[["feeder"]].assign(label="", voltage_error=true["true_voltage_error"])
        cells, names[""] = pd.concat([cells, true]), "the true network"
    order = {label: k for k, label in enumerate(names)}
    styles = looks(rows["feeder"])
    figure, axes = panels(1, 4, (2.9, 1.4 + 0.32 * len(order)), sharey=True)
    titles = {
        "jaccard": "Jaccard index",
        "tve_x": "TVE of x (%)",
        "tve_z": "TVE of Z (%)",
        "voltage_error": "Voltage error (%)",
    }
    if rows["track"].str.startswith("homes").all():
        of_homes = {"phase_accuracy": "Share of right phases", "split_jaccard": "Split Jaccard"}
        titles = of_homes | dict(list(titles.items())[2:])
    elif (rows["phases"] != "").all():
        of_lines = {"jaccard": titles["jaccard"], "split_jaccard": "Split Jaccard"}
        titles = of_lines | dict(list(titles.items())[2:])
    for axis, (name, title) in zip(axes[0], titles.items(), strict=True):
        offsets = np.linspace(-0.3, 0.3, len(styles) + 2)[1:-1]
        for offset, (feeder, style) in zip(offsets, styles.items(), strict=True):
            own = cells[cells["feeder"] == feeder]
            values = own[name] if name in SHARES else 100 * own[name].clip(EXACT, 100)
            heights = own["label"].map(order) + offset
            axis.plot(values, heights, linestyle="", alpha=0.75, label=literal(feeder), **style)
        limits = (-0.05, 1.05) if name in SHARES else (50 * EXACT, 2e4)
        axis.set(xlim=limits, xlabel=title, xscale="linear" if name in SHARES else "log")
        axis.minorticks_off()
    axes[0, 0].set_yticks(list(order.values()), [literal(name) for name in names.values()])
    axes[0, 0].set_ylim(len(order) - 0.5, -0.5)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    if (cells["outside"].dropna() != "").any():
        figure.supxlabel(DAGGER, fontsize=8)
    return as_png(figure)

"""Curves of the error and the topology score against noise, observability and samples."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ...scoring.marks import CAP, FLOOR
from ...scoring.metrics import METRICS
from ..entrants import marked, outside_in
from ..plotting import Looks, literal, panels
from ..ranking import ranked_error, share_found
from ..summary import explained_marks
from .plot import ERROR_LIMITS, PERCENT, Plot

AXES = {"noise_level": "Noise level", "observability": "Observability", "samples": "Samples"}


def reference_point(rows: Any) -> dict[str, float]:
    """Return the values of the axes held fixed: least nonzero noise, most meters and samples."""
    noisy = rows["noise_level"][rows["noise_level"] > 0]
    least = noisy.max() if (rows["noise"] == "snr").all() else noisy.min()
    most = {axis: rows[axis].max() for axis in ("observability", "samples")}
    return {"noise_level": least if len(noisy) else 0.0} | most


def curves(rows: Any, styles: Looks) -> Iterator[Plot]:
    """For each noise model and each axis that varies: a column of panels per track."""
    numbers: Counter[str] = Counter()
    for (origin, noise), of_noise in rows.groupby(["origin", "noise"], sort=False):
        for name, title in AXES.items():
            point = {k: v for k, v in reference_point(of_noise).items() if k != name}
            held = of_noise[(of_noise[list(point)] == list(point.values())).all(axis=1)]
            if held[name].nunique() < 2:
                continue
            fixed = ", ".join(f"{AXES[k].lower()} {v:g}" for k, v in point.items())
            caption = (
                f"{title}, with {noise} noise ({fixed}){f'; {origin}' if origin else ''}. Errors "
                "are geometric means over feeders and seeds, each held between 0.01% and 100%. "
                "Jaccard indices are plain averages. Bars span the seeds, and methods are set a "
                f"little apart sideways. {explained_marks(held)}"
            )
            yield Plot(f"{name}_{numbers[name]}", caption, _figure(held, name, styles))
            numbers[name] += 1


def _figure(rows: Any, name: str, styles: Looks) -> Figure:
    tracks, values = rows.groupby("track"), sorted(rows[name].unique())
    size = max(2.8, 4.5 / len(tracks)), 2.4 + 0.08 * tracks["label"].nunique().max()
    figure, axes = panels(2, len(tracks), size, sharey="row")
    for (top, bottom), (track, cells) in zip(axes.T, tracks, strict=True):
        # A curve shows one score throughout: the one that ranks its least metered point.
        score = cells.sort_values(["observability", "ranked_by"], ascending=[True, False])[
            "ranked_by"
        ].iloc[0]
        cells = cells.assign(at=cells[name].map(values.index))
        _errors(top, cells, score, styles)
        _topology(bottom, cells, METRICS[score].beside, styles)
        top.set_title(f"{track}: {METRICS[score].error_label}")
        for axis in (top, bottom):
            axis.set_xticks(range(len(values)), [f"{value:g}" for value in values])
            axis.set(xlabel=AXES[name], xlim=(-0.3, len(values) - 0.7))
        bottom.legend(*top.get_legend_handles_labels(), fontsize=7.5, loc="upper center",
                      bbox_to_anchor=(0.5, -0.25), handlelength=3)  # fmt: skip
    axes[0, 0].set(ylabel="Error", yscale="log", ylim=ERROR_LIMITS)
    axes[0, 0].yaxis.set(major_formatter=PERCENT, minor_locator=NullLocator())
    axes[1, 0].set(ylabel="Topology found", ylim=(-0.03, 1.05))
    return figure


def _side_by_side(cells: Any) -> Iterator[tuple[str, Any]]:
    """Yield each method's cells, shifted sideways so that identical curves stay visible."""
    methods = cells.groupby("label")
    shifts = min(0.06, 0.25 / len(methods)) * (np.arange(len(methods)) - (len(methods) - 1) / 2)
    for shift, (label, of_method) in zip(shifts, methods, strict=True):
        yield label, of_method.assign(at=of_method["at"] + shift)


def _errors(axis: Any, cells: Any, score: str, styles: Looks) -> None:
    cells = cells.assign(log=np.log(100 * ranked_error(cells, score)))
    for label, of_method in _side_by_side(cells):
        name = literal(marked(label, outside_in(of_method)))
        axis.plot(np.exp(of_method.groupby("at")["log"].mean()), label=name, **styles[label])
        seeds = np.exp(of_method.groupby(["at", "seed"])["log"].mean()).groupby("at")
        axis.vlines(seeds.min().index, seeds.min(), seeds.max(), color=styles[label]["color"], lw=1)
    bounds = cells.drop_duplicates("scenario").set_index("at")["bound_tve_x"].clip(FLOOR, CAP)
    if score == "tve_x" and bounds.notna().all():
        floor = np.exp(np.log(100 * bounds).groupby("at").mean())
        axis.plot(floor, ":", color="#555555", label="Cramer-Rao bound")


def _topology(axis: Any, cells: Any, score: str, styles: Looks) -> None:
    for label, of_method in _side_by_side(cells.assign(found=share_found(cells, score))):
        if of_method[score].notna().any():
            points = of_method.groupby("at")
            axis.plot(points["found"].mean().where(points[score].count() > 0), **styles[label])
    if axis.lines:
        axis.set_title(f"{METRICS[score].label} index")
    else:
        axis.text(0.5, 0.5, "not scored", ha="center", color="#555555", transform=axis.transAxes)

"""The look that every figure shares."""

import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from PIL import Image

from ...methods.preparation.method import SUFFIX
from ..sweep.registry import built_in_methods
from .entrants import is_ours

# Okabe and Ito's colours, which stay apart under colour blindness. Markers differ as well.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = "osD^vP<X>*h"
# Each method has one look in every figure. Within a track, these colours are far apart. A built-in
# method that is not listed takes the first of the other colours.
OUR_LOOK = ("#0072B2", "o")
METHODS = {
    "laplacian_sweep": ("#D55E00", "s"),
    "chow_liu": ("#009E73", "D"),
    "newton_raphson": ("#4B0082", "v"),
    "impedance_regression": ("#D81B60", "X"),
    "impedance_regression_phasor": ("#5D3FD3", "h"),
    "chow_liu_voltage": ("#2E8B57", "D"),
    "variance_tree": ("#C1440E", "s"),
    "inverse_covariance": ("#7B3294", "v"),
    "lindistflow": ("#882255", "^"),
    "alternating_min": ("#B8860B", "v"),
    "zero_injection": ("#6A3D9A", "P"),
    "patopa": ("#E69F00", "s"),
    "bayesian_eiv": ("#E4002B", "X"),
    "eiv": ("#117733", "D"),
    "tls": ("#CC79A7", "^"),
    "ols": ("#777777", "v"),
    "lasso": ("#56B4E9", "P"),
    "adaptive_lasso": ("#661100", "<"),
    "recursive_grouping": ("#999933", "P"),
    "free_regression": ("#44AA99", "D"),
    "voltage_clustering": ("#AA4499", "^"),
    "ensemble_phases": ("#EE7733", "s"),
    "transformer_pairing": ("#225555", "X"),
    "as_recorded": ("#AAAAAA", "<"),
    "unchanged_records": ("#555555", "<"),
    "unchanged_records_phasor": ("#666666", "<"),
    "records_ignored": ("#C2185B", "X"),
    "records_ignored_phasor": ("#673AB7", "h"),
    "ac_fit": ("#E65100", "s"),
    "ac_fit_phasor": ("#EF6C00", "s"),
    "alternating_min_records": ("#9E9D24", "v"),
    "ridge_update": ("#00897B", "D"),
    "lasso_update": ("#7F2704", "P"),
    "cusum": ("#AD1457", "X"),
    "cusum_phasor": ("#6A1B9A", "h"),
    "event_tracker": ("#BF360C", "P"),
    "switch_signatures": ("#2E7D32", "D"),
    "streaming_lindistflow": ("#827717", "^"),
    "phase_changepoints": ("#F57C00", "s"),
}
OTHER_COLOURS, OTHER_MARKERS = ["#000000", "#EE3377", "#CC3311", "#332288", "#8C564B"], "*>ph"
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": mpl.cycler(color=COLOURS),  # pyright: ignore[reportAttributeAccessIssue]
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "lines.markersize": 4,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
}
# Chinese, Japanese and Korean names fall back on these, of Linux, Windows and macOS.
CJK_FONTS = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Microsoft YaHei", "Yu Gothic",
    "Malgun Gothic", "Hiragino Sans GB", "Arial Unicode MS",
)  # fmt: skip

Looks = dict[str, dict[str, Any]]


def house_style() -> Any:
    """A context, or a decorator, within which figures take gridid's style."""
    installed = sorted({*CJK_FONTS} & {*fontManager.get_font_names()}, key=CJK_FONTS.index)
    return mpl.rc_context(STYLE | {"font.family": ["sans-serif", *installed]})


@contextmanager
def saving() -> Iterator[None]:
    """A context for saving figures, in which a character that no font has is quietly a box."""
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (3.4, 2.6), **shared: Any
) -> tuple[Figure, Any]:
    """A figure and its (rows, columns) axes, each about `size` inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, np.asarray(figure.subplots(rows, columns, squeeze=False, **shared))


def looks(names: Iterable[str]) -> Looks:
    """A colour and a marker for each name."""
    styles = zip(dict.fromkeys(names), cycle(COLOURS), cycle(MARKERS))
    return {name: {"color": colour, "marker": marker} for name, colour, marker in styles}


def method_looks(rows: Any) -> Looks:
    """Return the colour and marker of each label in the `labelled` rows.

    Those of built-in methods are fixed and reserved. A method's prepared form has the same colour,
    a hollow marker and a dashed line.
    """
    spare = zip(cycle(OTHER_COLOURS), cycle(OTHER_MARKERS))
    known = {
        (name, "", ""): METHODS.get(name) or (OUR_LOOK if is_ours(name) else next(spare))
        for name in built_in_methods()
    }
    found = {}
    for row in rows.drop_duplicates("label").sort_values("label").itertuples():
        key = row.method.removesuffix(SUFFIX), row.method_settings, row.submitted
        if key not in known:
            known[key] = next(spare)
        found[row.label] = dict(zip(("color", "marker"), known[key], strict=True))
        if row.method.endswith(SUFFIX):
            found[row.label] |= {"mfc": "white", "linestyle": "--"}
    return found


def literal(text: str) -> str:
    """Escape `text` so that matplotlib does not read it as mathematics."""
    return text.replace("$", r"\$")


def as_png(figure: Figure, dpi: int = 150) -> bytes:
    """Return the figure as PNG bytes, which are the same on every run."""
    buffer = io.BytesIO()
    with saving():
        figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 0})
    return _with_palette(buffer)


def _with_palette(png: io.BytesIO) -> bytes:
    """Quantise a PNG to 256 colours. A plot looks the same at a third of the size."""
    small, image = io.BytesIO(), Image.open(png).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(small, "png", optimize=True)
    return small.getvalue()

"""A figure as a PDF that is one column of an IEEE paper wide."""

import io
import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text

from .entrants import for_others
from .plotting import house_style, saving

WIDTH, MAX_HEIGHT, MIN_PANEL_HEIGHT, LINE_HEIGHT = 3.48, 8.2, 1.7, 0.14  # inches
FONT_POINTS, LINE_LETTERS = 8, 54  # the font size, and the characters that fit in a line
LONGEST_NAME = 30  # characters in a line of a y tick label
SHRINK = 0.8  # the factor applied to each panel's height


@house_style()
def column_pdf(figure: Figure) -> bytes:
    """Return a PDF of the panels stacked, on as many pages as needed. This modifies `figure`.

    A figure with several rows and columns of panels has a page for each column.
    """
    scales = _pop_colour_bars(figure)
    grid = _grid(figure)
    height = max(SHRINK * figure.get_figheight() / len(grid), MIN_PANEL_HEIGHT)
    _label_every_panel(grid)
    keys = _pop_legends(figure)
    around = _narrow_texts(figure) + 0.6 * len(scales)
    with PdfPages(buffer := io.BytesIO(), metadata={"CreationDate": None}) as pdf:
        for page in _pages(grid, max(int((MAX_HEIGHT - around - 0.3) / height), 1)):
            _show_only(figure, page)
            above = _add_legend(
                figure, [key for one in (figure, *page) for key in keys.get(one, ())]
            )
            figure.set_size_inches(WIDTH, min(above + around + height * len(page), MAX_HEIGHT))
            bars = [
                figure.colorbar(scale, ax=page, label=label, location="bottom", aspect=30)
                for scale, label in scales
            ]
            for bar in bars:
                bar.ax.tick_params(labelsize=FONT_POINTS - 1)
                bar.ax.xaxis.label.set_fontsize(FONT_POINTS)
            with saving():
                pdf.savefig(figure, dpi=300)
            figure.legends.clear()
            for bar in bars:
                bar.remove()
    return buffer.getvalue()


def _pop_colour_bars(figure: Figure) -> list[tuple[Any, str]]:
    """Remove the colour bars, and return each one's mappable and label."""
    drawn = [artist for axis in figure.axes for artist in (*axis.images, *axis.collections)]
    bars = [artist.colorbar for artist in drawn if artist.colorbar]
    scales = [(bar.mappable, bar.ax.get_ylabel()) for bar in bars]
    for bar in bars:
        bar.remove()
    return scales


def _grid(figure: Figure) -> Any:
    """Return the panels as a (rows, columns) array."""
    specification: Any = figure.axes[0].get_gridspec()
    return np.array(figure.axes).reshape(specification.get_geometry())


def _label_every_panel(grid: Any) -> None:
    """Give each panel its own axis labels, as stacking separates those that shared them."""
    for (row, column), axis in np.ndenumerate(grid):
        axis.tick_params(labelleft=True, labelbottom=True, labelsize=FONT_POINTS - 1)
        axis.set_ylabel(axis.get_ylabel() or grid[row, 0].get_ylabel())
        axis.set_xlabel(axis.get_xlabel() or grid[-1, column].get_xlabel())
        axis.set_anchor("C")
        names = [label.get_text() for label in axis.get_yticklabels()]
        if any(_wrapped(name, LONGEST_NAME) != name for name in names):
            axis.set_yticks(axis.get_yticks(), [_wrapped(name, LONGEST_NAME) for name in names])
        axis.title.set_text(_wrapped(axis.get_title(), LINE_LETTERS - 6))


def _pop_legends(figure: Figure) -> dict[Any, list[tuple[Any, str]]]:
    """Remove the legends. Return their (handle, label) pairs by figure or panel."""
    found = {}
    for legend in filter(None, [*figure.legends, *(axis.get_legend() for axis in figure.axes)]):
        labels = (_wrapped(text.get_text(), LINE_LETTERS - 8) for text in legend.get_texts())
        found[legend.parent] = list(zip(legend.legend_handles, labels, strict=True))
        legend.remove()
    return found


def _add_legend(figure: Figure, keys: list[tuple[Any, str]]) -> float:
    """Add a legend above the panels, and return its height in inches."""
    if not keys:
        return 0
    handles, labels = zip(*keys, strict=True)
    columns = min(max(LINE_LETTERS // (max(map(len, labels)) + 5), 1), 4)
    look: Any = {"fontsize": FONT_POINTS - 1, "markerscale": 1.25, "columnspacing": 1}
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, **look)
    return LINE_HEIGHT * (math.ceil(len(labels) / columns) + 1)


def _narrow_texts(figure: Figure) -> float:
    """Shrink and wrap the texts. Return the height in inches of those outside the panels."""
    lines = 0
    for text in figure.texts:
        text.set_text(_wrapped(text.get_text(), LINE_LETTERS))
        lines += text.get_text().count("\n") + 1
    for text in figure.findobj(Text):
        text.set_fontsize(min(float(text.get_fontsize()), FONT_POINTS))
    return LINE_HEIGHT * lines


def _wrapped(text: str, letters: int) -> str:
    return "\n".join(textwrap.fill(line, letters) for line in for_others(text).split("\n"))


def _pages(grid: Any, most: int) -> Iterator[list[Any]]:
    for panels in grid.T if len(grid) > 1 else grid:
        shown = [axis for axis in panels if axis.has_data() or axis.texts]
        yield from (shown[first : first + most] for first in range(0, len(shown), most))


def _show_only(figure: Figure, page: list[Any]) -> None:
    stack = figure.add_gridspec(len(page), 1)
    for axis in figure.axes:
        axis.set_subplotspec(stack[page.index(axis) if axis in page else 0])
        axis.set_visible(axis in page)
        axis.set_in_layout(axis in page)

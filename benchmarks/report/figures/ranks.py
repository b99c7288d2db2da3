"""A ranking as a figure for a paper."""

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..entrants import with_footnotes
from ..plotting import Looks, literal, panels
from ..ranking import Ranking
from ..summary import percent
from .plot import PERCENT, error_limits


def ranked(ranking: Ranking, styles: Looks) -> Figure:
    """The methods from best to worst, each with its error and that error's interval."""
    table = ranking.table
    names, notes = with_footnotes(table)
    figure, axes = panels(size=(3.5, 1.3 + 0.24 * len(table)))
    axis, has_jaccard = axes[0, 0], ranking.group.task.is_blind
    for height, row in enumerate(table.itertuples()):
        look = styles[row.method] | {"linestyle": "", "ms": 5}
        axis.hlines(height, 100 * row.low, 100 * row.high, color=look["color"])
        axis.plot(100 * row.error, height, **look)
        beside = {"xycoords": ("axes fraction", "data"), "va": "center", "fontsize": 7}
        jaccard = f" ({row.jaccard:.2f})" if has_jaccard and row.jaccard >= 0 else ""
        axis.annotate(percent(row.error) + jaccard, (1.02, height), **beside)
    axis.set_yticks(range(len(table)), list(map(literal, names)))
    limits = error_limits(table["error"])
    axis.set(xscale="log", xlim=limits, ylim=(len(table) - 0.5, -0.5))
    axis.set_xlabel(ranking.group.metric.error_label)
    axis.xaxis.set(major_formatter=PERCENT, minor_locator=NullLocator())
    figure.suptitle(literal(ranking.group.name))
    brackets = f"In brackets, the {ranking.group.topology.label} index. " * has_jaccard
    if brackets or notes:
        figure.supxlabel(brackets + notes, fontsize=7)
    return figure

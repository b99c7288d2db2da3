"""What the report's figures share."""

from typing import NamedTuple

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ...scoring.marks import FLOOR

ERROR_LIMITS = (60 * FLOOR, 170)  # in percent
PERCENT = FuncFormatter(lambda value, _: f"{value:g}%")


class Plot(NamedTuple):
    name: str
    caption: str
    figure: Figure

"""From rows to a report, and from a report to its files."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ...feeders.formats.writing import csv_text
from .entrants import OURS
from .explorer import explorer_data
from .figures.curves import curves
from .figures.feeders import drawings
from .figures.plot import Plot
from .figures.time import against_time
from .markdown import counted
from .pages import METHOD, Image, Report, latex, problem_section, ranking_section
from .plotting import as_png, house_style, method_looks
from .ranking import Ranking, attempted, grouped, rank
from .summary import ranking_rule


def rankings_of(rows: Any) -> list[Ranking]:
    """Rank each group of `labelled` rows, except a group whose methods skip every scenario."""
    return [rank(group, cells) for group, cells in grouped(rows) if len(attempted(cells))]


def about(rows: Any) -> str:
    versions = ", ".join(version or "unknown" for version in rows["version"].unique())
    feeders, noises, loads = (", ".join(rows[k].unique()) for k in ("feeder", "noise", "loads"))
    return (
        f"{counted(rows['label'].nunique(), 'method')} on "
        f"{counted(rows['scenario'].nunique(), 'scenario')}: {feeders}, "
        f"with {counted(rows['seed'].nunique(), 'seed')}. Noise: {noises}. Loads: {loads}. "
        f"Made by gridid {versions}."
    )


def report_of(
    rows: Any, rankings: Sequence[Ranking], text: str, cautions: Sequence[str] = ()
) -> Report:
    """Build the report. Feeders are drawn only for rows whose `folder` holds their cell files."""
    styles = method_looks(rows)
    with house_style():
        plots = {
            "Curves": curves(attempted(rows[rows["has_rank"]]), styles),
            "Time": against_time(rankings, styles),
            "Estimated feeders": drawings(rows, rankings),
        }
        images = {heading: list(map(_image, some)) for heading, some in plots.items()}
    sections = [ranking_section(ranking) for ranking in rankings]
    data = explorer_data(attempted(rows), styles)
    method = METHOD.format(rule=ranking_rule(rows["track"]))
    return Report(text, method, cautions, data, sections, images, problem_section(rows))


def _image(plot: Plot) -> Image:
    return Image(plot.name, plot.caption, as_png(plot.figure, 130), plot.figure)


def files_of(report: Report, rankings: Sequence[Ranking]) -> dict[str, str | bytes]:
    """Return the contents of the report's files by name, apart from the HTML page."""
    pairs = pd.concat([ranking.pairs.assign(**ranking.group._asdict()) for ranking in rankings])
    for column in ("method", "against"):
        pairs[column] = pairs[column].str.removesuffix(OURS)
    images = (image for some in report.images.values() for image in some)
    return {
        "leaderboard.md": report.markdown(),
        "tables.tex": "\n".join(map(latex, report.rankings)),
        "pairs.csv": csv_text(pairs.query("method != against"), "%.4g"),
    } | {f"figures/{image.name}.png": image.png for image in images}

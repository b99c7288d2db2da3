"""`gridid report`."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Console

from ...feeders.errors import InputError
from ..output.folder import OutputFolder
from ..output.unlisted import LOOKS
from ..report.building import about, files_of, rankings_of, report_of
from ..report.entrants import labelled, marked
from ..report.manuscript import manuscript_files
from ..report.markdown import counted
from ..report.origins import cautions, matching, mixed_versions, overruled, told_apart, with_origins
from ..report.ranking import Ranking
from ..report.shipped import shipped_experiments, shipped_rivals
from ..report.summary import DAGGER, percent
from ..sweep.identity import row_keys
from ..sweep.store import read_results
from .output import say, warn, written

SHIPPED_REPORT_FOLDER = Path("results/runs/report")


def add_arguments(parser: ArgumentParser) -> None:
    folders = parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="FOLDER",
        help="the result folders to merge; default: the leaderboards that ship with gridid",
    )
    folders.required = False
    parser.add_argument(
        "--out",
        type=Path,
        help="the folder to write the report into; default: report inside the first FOLDER, or "
        f"{SHIPPED_REPORT_FOLDER} if none is given",
    )
    parser.add_argument(
        "--alone",
        action="store_true",
        help="rank only your own results, without the scores that ship with gridid",
    )


def main(arguments: Namespace, console: Console) -> int:
    if arguments.folders:
        rows, text, warnings = _merged(arguments.folders, arguments.alone)
        out: Path = arguments.out or _folder_of(arguments.folders[0]) / "report"
    elif arguments.alone:
        raise InputError("--alone leaves nothing to report; name a result folder")
    else:
        rows, out, warnings = (
            labelled(shipped_experiments()),
            arguments.out or SHIPPED_REPORT_FOLDER,
            [],
        )
        text = about(rows)
    folder = OutputFolder(out, "report", arguments.folders or ())
    folder.check(LOOKS["report"].files)
    if not (rankings := rankings_of(rows)):
        raise InputError(
            f"every cell was skipped ({rows['reason'].iloc[0]}); run a method that suits the feeder"
        )
    report = report_of(rows, rankings, text, warnings)
    contents = {"index.html": report.html()} | files_of(report, rankings)
    folder.write(contents | manuscript_files(rows, rankings, report), supersedes=["*"])

    say(console, text)
    if arguments.folders:
        for ranking in rankings:
            say(console, _order(ranking))
        caveats = dict.fromkeys(ranking.group.metric.caveat for ranking in rankings)
        say(console, " ".join([*filter(None, caveats), DAGGER]))
    for warning in warnings:
        warn(warning)
    places = {"Page": "index.html", "Markdown": "leaderboard.md", "LaTeX": "tables.tex"}
    places |= {"Compact": "compact.tex", "Protocol": "protocol.tex", "BibTeX": "references.bib"}
    places["PNG, PDF"] = "figures"
    written(console, {what: out / name for what, name in places.items()})
    return 0


def _order(ranking: Ranking) -> str:
    group = ranking.group
    lines = [f"{group.name}, by {'1 - ' * group.metric.is_share}{group.score}:"]
    first, pairs = ranking.table["method"].iloc[0], ranking.pairs
    tied = set(pairs["method"][(pairs["against"] == first) & (pairs["low"] <= 1)]) - {first}
    for row in ranking.table.itertuples():
        if math.isnan(row.error):
            lines.append(f"  -  {marked(row.method, row.outside)} gives no impedances to rank by")
            continue
        with_jaccard = ranking.group.metric.caveat and not math.isnan(row.jaccard)
        jaccard = f", Jaccard {row.jaccard:.2f}" if with_jaccard else ""
        lines.append(
            f"  {row.rank}. {marked(row.method, row.outside)} {percent(row.error)}{jaccard}; "
            f"{row.capped:.0%} capped, voltage error {percent(row.voltage_error)}"
            + "; tied with the first"
            * (row.method in tied)
        )
    if not math.isnan(ranking.true_voltage_error):
        lines.append(
            f"  The true network's voltage error is {percent(ranking.true_voltage_error)}."
        )
    if ranking.untaken:
        lines.append(f"  Scenarios left out, as none of these can take them: {ranking.untaken}.")
    return "\n".join(lines)


def _merged(places: list[Path], alone: bool) -> tuple[Any, str, list[str]]:
    """Return the folders' rows with the matching shipped scores, a description and warnings."""
    tables = [read_results(place).assign(folder=str(_folder_of(place))) for place in places]
    users = pd.concat(tables, ignore_index=True)
    if users.empty:
        raise InputError("these results have no rows; finish a sweep with gridid run first")
    warnings = overruled(users := told_apart(users))
    users = with_origins(users[~row_keys(users).duplicated(keep="last")].reset_index(drop=True))
    candidates: Any = users[:0] if alone else shipped_rivals(users)
    rivals = matching(candidates, users)
    merged = pd.concat([users, rivals] if len(rivals) else [users], ignore_index=True)
    rows = labelled(merged)
    text = about(rows)
    if len(rivals):
        text += f" The shipped scores add {counted(len(rivals), 'cell')}, timed on another machine."
    ran = users["scenario"][users["checksum"] != ""]
    unmatched = set(candidates["scenario"]) & set(ran) - set(rivals["scenario"])
    return rows, text, warnings + cautions(merged, len(unmatched)) + mixed_versions(users)


def _folder_of(place: Path) -> Path:
    return place if place.is_dir() else place.parent

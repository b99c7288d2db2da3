"""Recognising a command's files in a folder that has no list of them.

Releases up to 536a281 kept no list, and a copy of a folder may have lost it. A file is taken for
gridid's if it has the name and the first bytes that gridid gives it, and lies beside the rest.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

KEY = "[0-9a-f]" * 16
# The working folders that those releases left if they were killed, and the names of their files.
LEFT_BEHIND = {
    ".tasks-*-[0-9]*-????????": r"\d+",
    "cases/.tasks-*-[0-9]*-????????": r"\d+",
    ".parts-????????": r"\.?gridid\.benchmarks\..*",
}
WRITING_SECONDS = 10  # a file that is newer than its companions by more than this was edited
PNG = rb"(?s)\x89PNG.{21}(\x03|\x06.{11}pHYs)"  # with a palette, or else with no program's name
PDF, ANY = rb"%PDF", rb""
LATEX = rb"\\begin\{table\*?\}\s\\caption\{(Phasors|Magnitudes|Homes)"
ENDS = rb"from_bus,to_bus"
TRUE_LINES = ENDS + rb"(,r_ohm,x_ohm(,r_mutual_ohm,x_mutual_ohm)?)?\n"
INPUTS = ("meters", "voltage_v", "p_kw", "q_kvar", "angle_deg", "topologies", "rx_library")
INPUTS += ("accuracy",)
TRUTHS = ("lines", "meters", "admittance", "sensitivity")
FIGURES = ("noise_level_[0-9]*", "observability_[0-9]*", "samples_[0-9]*", "feeder_[0-9]*")
FIGURES += ("time", "time_[0-9]*", "ranking_[hmp]*_*")


class Looks(NamedTuple):
    """How a command's `files` begin, by glob. They count only if the `marker` is there too.

    If the files are written at one time, the marker is the last or nearly so, and each glob in
    `together` matches a file that has to be there too.
    """

    marker: str
    files: Mapping[str, bytes]
    together: tuple[str, ...] = ()


LOOKS = {
    "run": Looks(
        "results.csv",
        {"results.csv": rb"feeder,method,noise_level,observability,samples,", "summary.png": PNG},
    ),
    "gate": Looks(
        "*.xml",
        {"*.xml": rb'<\?xml .*\s<testsuites>\s*<testsuite [^>]*name="gridid gate"'},
    ),
    "simulate": Looks(
        "readings.csv",
        {
            "readings.csv": rb"timestamp,bus,.*voltage_v.*\n2024-\S+ ..:..:..",
            "lines.csv": TRUE_LINES,
            "all_lines.csv": TRUE_LINES,
            "meters.csv": rb"bus,phase,r_ohm,x_ohm(,transformer)?\n",
            "admittance.csv": rb"row,column,g_s,b_s\n",
        },
        together=("lines.csv", "[am]*.csv"),
    ),
    "identify": Looks(
        "summary.txt",
        {
            "summary.txt": rb"(?s)(DO NOT RELY ON THIS MODEL.*)?Read [\d,]+ rows: ",
            "lines.csv": ENDS + rb",r_ohm,x_ohm",
            "pandapower.json": rb'\{\s*"_module": "pandapower',
            "circuit.dss": rb"Clear\n",
            "feeder.png": PNG,
            "meters.csv": rb"bus,phase,phase_confidence,",
            "transformers.csv": rb"transformer,kind,homes,r_ohm,x_ohm\n",
            "matrices.csv": ENDS + rb",phase,other_phase,r_ohm,x_ohm\n",
            "regulators.csv": ENDS + rb",phase,kind,at_bus,",
            "taps.csv": rb"timestamp," + ENDS + rb",phase,ratio\n",
            "capacitors.csv": rb"bus,phase,kvar\n",
        },
        together=("[lm]*.csv",),
    ),
    "report": Looks(
        "leaderboard.md",
        {
            "leaderboard.md": rb"# gridid leaderboard\n",
            "index.html": rb"(?s).*<title>gridid leaderboard</title>",
            "pairs.csv": rb"method,against,ratio,",
            "tables.tex": LATEX,
            "compact.tex": LATEX,
            "protocol.tex": rb"The methods were compared with gridid",
            "references.bib": rb"@misc\{gridid,",
            **{f"figures/{name}.png": PNG for name in FIGURES},
            **{f"figures/{name}.pdf": PDF for name in FIGURES},
        },
        together=("pairs.csv",),
    ),
    "export": Looks(
        "truth/scenarios.json",
        {
            "truth/scenarios.json": rb'\{\s*"format_version"',
            "index.csv": rb"scenario,feeder,noise_level,",
            **{f"truth/{KEY}/{name}.csv": ANY for name in TRUTHS},
            **{f"[hmp]*-[bck]*/{KEY}/{name}.csv": ANY for name in INPUTS},
        },
        together=(f"*/{KEY}/*.csv",),
    ),
    "reproduce": Looks(
        "claims.csv",
        {
            "claims.csv": rb"paper,claim,published,",
            "extensions.csv": rb"paper,extension,finding,",
            "targets.csv": rb"study,target,goal,",
            "*/README.md": rb"(?s)# .*Made by `gridid reproduce ",
        },
        together=("claims.csv",),
    ),
}


def recognised(folder: Path, command: str) -> dict[str, bool]:
    """Return the names of the command's files in `folder`, and whether each seems unchanged."""
    if command not in LOOKS:
        return {}
    marker, files, together = LOOKS[command]
    found = [
        path for name, start in files.items() for path in folder.glob(name) if _begins(path, start)
    ]
    markers, *companions = (set(found).intersection(folder.glob(g)) for g in (marker, *together))
    if not (markers and all(companions)):
        return {}
    found += [path for page in found if page.name == "README.md" for path in linked_from(page)]
    written = {path: path.stat().st_mtime for path in found}
    ended = max(written[path] for path in markers)
    if others := written.keys() - markers:  # the marker itself may be what was edited
        ended = min(ended, max(written[path] for path in others))
    return {
        path.relative_to(folder).as_posix(): not together or time <= ended + WRITING_SECONDS
        for path, time in written.items()
    }


def left_behind(folder: Path) -> list[Path]:
    return [
        left
        for pattern, names in LEFT_BEHIND.items()
        for left in folder.glob(pattern)
        if left.is_dir() and all(re.fullmatch(names, path.name) for path in left.iterdir())
    ]


def linked_from(page: Path) -> list[Path]:
    """Return the figures and tables that one of gridid's Markdown pages links to."""
    names = re.findall(rb"\]\(((?:figures/)?\w+\.(?:csv|png|pdf))\)", page.read_bytes())
    return [
        path for name in dict.fromkeys(names) if (path := page.parent / name.decode()).is_file()
    ]


def _begins(path: Path, start: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.match(start, file.read(65_536)))

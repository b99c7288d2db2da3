"""What a reproduction writes: figures with their data, tables, claims, and a page of them all."""

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from ...feeders.errors import GridIdError
from ...feeders.formats.writing import csv_text, write_atomically
from ..report.markdown import markdown_table
from ..report.plotting import house_style, rendered
from ..sweep.fingerprint import code_version
from ..sweep.launching import Launcher
from .claims import as_targets
from .measuring import Measurement, table_of
from .paper import Paper, study_in
from .study import Exhibit

COLUMNS = ["paper", "claim", "published", "measured", "verdict", "note", "rule", "run", "about"]
HEADINGS = {"method": "Claims", "feeder": "Facts about the feeders"}
REDUCED = "This is a reduced run (--quick): too few runs for its verdicts to count."


def write_papers(
    papers: Sequence[Paper], measurements: Sequence[Measurement], launcher: Launcher, folder: Path
) -> dict[str, pd.DataFrame]:
    """Write each paper's figures, tables and page, and return its claims."""
    with TemporaryDirectory(prefix=".parts-", dir=folder) as name:
        parts = {m: Path(name, m) for paper in papers for m in paper.modules}
        tasks = [
            partial(_write_part, paper, module, measurements, folder / paper.name, parts[module])
            for paper in papers
            for module in paper.modules
        ]
        if cause := launcher.run(tasks, folder):
            raise GridIdError(f"a figure could not be drawn ({cause}); the cases are kept")
        written = {module: json.loads(path.read_bytes()) for module, path in parts.items()}
    claims = {}
    for paper in papers:
        own = [written[module] for module in paper.modules]
        rows = [{"paper": paper.name} | row for part in own for row in part["claims"]]
        claims[paper.name] = pd.DataFrame(rows, columns=COLUMNS).assign(
            run="quick" if paper.quick else "full", version=code_version()
        )
        sections = [section for part in own for section in part["sections"]]
        page = _page(paper, claims[paper.name], sections)
        write_atomically(folder / paper.name / "README.md", page)
    return claims


def _write_part(
    paper: Paper, module: str, measurements: Sequence[Measurement], folder: Path, part: Path
) -> None:
    """Draw and judge one study. Its `part` of the page goes to a file."""
    study, table = study_in(module), table_of(module, measurements)
    sections, claims = [], []
    if hasattr(study, "draw"):
        with house_style():
            exhibits = study.draw(paper.settings, table)
            sections = [_write_exhibit(exhibit, folder, paper.quick) for exhibit in exhibits]
    if hasattr(study, "judge"):
        claims = [claim.row() for claim in study.judge(paper.settings, table)]
    write_atomically(part, json.dumps({"sections": sections, "claims": claims}))


def _write_exhibit(exhibit: Exhibit, folder: Path, quick: bool) -> str:
    """Write its files, and return its part of the page."""
    name, caption, data, figure = exhibit
    write_atomically(folder / f"{name}.csv", csv_text(data, "%.6g"))
    if figure is None:
        return f"{caption} ([data]({name}.csv))\n\n{markdown_table(data)}"
    if quick:
        figure.supxlabel("reduced run", color="#888888", fontsize=8)
    for kind in ("png", "pdf"):
        write_atomically(folder / f"{name}.{kind}", rendered(figure, kind))
    return f"![{name}]({name}.png)\n\n{caption} ([PDF]({name}.pdf), [data]({name}.csv))"


def _page(paper: Paper, claims: pd.DataFrame, sections: Sequence[str]) -> str:
    about = (
        f"Made by `gridid reproduce {paper.name}` of version {code_version()}, with the "
        f"settings in `conf/paper/{paper.name}.yaml`."
    )
    if not paper.is_own:
        about += (
            " Where a curve has a band, it is the median over the runs, and the band runs from the "
            "10th to the 90th percentile."
        )
    if paper.quick:
        about += f" {REDUCED}"
    parts = [f"# {paper.settings.title}", about]
    for kind, heading in HEADINGS.items():
        if len(own := claims[claims["about"] == kind]):
            own = as_targets(own) if paper.is_own else own
            shown = own.assign(note=(own["rule"] + " " + own["note"]).str.strip()).iloc[:, 1:6]
            parts += [f"## {'Targets' if paper.is_own else heading}", markdown_table(shown)]
    parts += ["## Figures and tables", *sections]
    return "\n\n".join(parts) + "\n"

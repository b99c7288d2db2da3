"""The page of one of gridid's own studies: its targets, and its figures and tables.

Its modules have `cases`, `measure` and `draw`, as a paper's do. In place of `judge`, their
`targets` takes the settings and all the rows, and yields each `Target`.
"""

from collections.abc import Sequence
from pathlib import Path

from ...feeders.formats.writing import write_atomically
from ..report.plotting import house_style
from ..reproduction.exhibits import write_exhibit
from ..reproduction.measuring import Measurement, table_of
from ..reproduction.page import made_by, with_notes
from ..reproduction.paper import Suite, study_in
from ..reproduction.summary import CLAIMS, TARGETS, Summary, rows_of, tally
from .target import OUTCOMES


@house_style()
def write_study(suite: Suite, measurements: Sequence[Measurement], folder: Path) -> Summary:
    exhibits, targets = [], []
    for module in suite.modules:
        study = study_in(module)
        table = table_of([one for one in measurements if one.module == module])
        for exhibit in getattr(study, "draw", lambda *_: ())(suite.settings, table):
            exhibits.append(write_exhibit(exhibit, folder, suite.quick))
        targets += getattr(study, "targets", lambda *_: ())(suite.settings, table)

    rows = rows_of(suite, TARGETS, [target.row() for target in targets])
    paragraphs = [f"# {suite.settings.title}", made_by(suite)]
    if targets:
        paragraphs += ["## Targets", with_notes(rows, ["target", "goal", "measured", "outcome"])]
    paragraphs += ["## Figures and tables", *exhibits]
    write_atomically(folder / "README.md", "\n\n".join(paragraphs) + "\n")
    # A study has no claims. But a folder that has lost its list of files is known by claims.csv.
    tables = {CLAIMS: rows_of(suite, CLAIMS, []), TARGETS: rows}
    return Summary(tables, {"targets": tally(rows["outcome"], OUTCOMES)})

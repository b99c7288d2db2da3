"""An identified feeder, and the files that it is written as."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import pandas as pd

from ...feeders.formats.circuits.lines import lines_table
from ...feeders.formats.circuits.opendss import to_opendss
from ...feeders.formats.circuits.pandapower import to_pandapower
from ...feeders.formats.circuits.unbalanced import LEAST_OHM
from ...feeders.formats.writing import csv_text
from ...feeders.networks.balanced import Feeder, Line
from ..output.folder import OutputFolder
from ..report.drawing import draw_feeder, layout
from ..report.plotting import as_png, house_style, panels
from ..report.summary import percent
from .support import doubt

FILES = ("lines.csv", "pandapower.json", "circuit.dss", "feeder.png", "summary.txt")
LISTED = 15  # the summary lists at most this many lines in doubt


@dataclass(frozen=True)
class Identification:
    """A feeder that `identify` has estimated, with its validation and its exports.

    Read `summary` first: it says what was corrected and how far the model can be trusted. `lines`
    is the estimate as a table, and `write` exports it for pandapower and OpenDSS.

    Parameters
    ----------
    feeder : Feeder
        The estimated feeder, with the loads that were read at `time`.
    source_pu : float
        The source's voltage at `time`, in per unit of `feeder.kv`.
    time : str
        The timestamp of the sample of peak load, whose loads the exported models carry.
    method : str
        The name of the method that was fitted.
    voltage_error : float
        The error of the voltages in the last fifth of the samples, as a share of the drop from the
        source. They are predicted by a trial fit to the other samples or, if only that fit is poor,
        by the model itself, and `notes` then says so. It is NaN if the method estimates no lines.
    notes : sequence of str
        Sentences on what was read, dropped, corrected and found.
    warning : str, default=None
        Why the model should not be used, if it was returned only because of `force=True`.
    inputs : sequence of Path, default=()
        The files that were read. `write` never replaces or removes them.

    Notes
    -----
    For homes' meters, the result also has the DataFrame `meters`, with each meter's phase,
    transformer and path impedance, and `transformers`, which is None unless there are several.

    For an unbalanced or regulated feeder, it also has the DataFrames `matrices`, `regulators`,
    `taps` and `capacitors`.
    """

    feeder: Feeder
    source_pu: float
    time: str
    method: str
    voltage_error: float
    notes: Sequence[str]
    warning: str | None = None
    inputs: Sequence[Path] = ()

    @property
    def lines(self) -> pd.DataFrame:
        """The lines as a DataFrame of `from_bus`, `to_bus`, `r_ohm` and `x_ohm`.

        Further columns hold what else the method gives, such as `r_std_ohm`, `x_std_ohm` and
        `confidence`.
        """
        return lines_table(self.feeder.lines)

    @property
    def summary(self) -> str:
        """A report in plain text: any warning, the notes, the voltage error and doubtful lines."""
        lines = self.feeder.lines
        doubts = [f"  {ln.from_bus} to {ln.to_bus}: {why}" for ln in lines if (why := doubt(ln))]
        stated = any(line.x_std_ohm is not None for line in lines)
        sentences = [f"DO NOT RELY ON THIS MODEL: {self.warning}."] if self.warning else []
        sentences += [
            *self.notes,
            f"{self.method} found {len(lines)} lines below {self._origin}.",
            f"Voltage error on the last fifth of the readings: {percent(self.voltage_error)} of "
            "the drop.",
            f"The exported models carry the loads and the source voltage of {self.time}.",
            f"Lines in doubt: {len(doubts) or 'none'}."
            if stated or doubts
            else f"{self.method} does not say how sure it is.",
        ]
        if len(doubts) > LISTED:
            doubts[LISTED:] = [f"  and {len(doubts) - LISTED} more; see lines.csv"]
        return "\n".join([wrapped(sentences), *doubts]) + "\n"

    @property
    def _origin(self) -> str:
        return f"the source {self.feeder.source}"

    def write(self, folder: str | Path) -> list[str]:
        """Write the files of `files` into a folder, either all of them or none.

        An earlier model's files are replaced or removed, unless they were changed since. No other
        file is touched.

        Parameters
        ----------
        folder : str or Path
            The folder to write into. It is created if need be.

        Returns
        -------
        list of str
            The names of the files written.

        Raises
        ------
        InputError
            If a file would replace one that is not an earlier model's, or one of the `inputs`.
        """
        files = self.files()
        OutputFolder(Path(folder), "identify", self.inputs).write(files, supersedes=["*"])
        return list(files)

    def files(self) -> dict[str, str | bytes]:
        """Return the contents of the exported files, without writing them.

        Returns
        -------
        dict of str to str or bytes
            The contents by file name: `lines.csv`, `pandapower.json`, `circuit.dss`, `feeder.png`
            and `summary.txt`. Homes and unbalanced or regulated feeders add their further tables.
            Homes with no estimated lines have only `meters.csv` and `summary.txt`.
        """
        import pandapower

        lines = (
            replace(ln, r_ohm=_nonzero(ln.r_ohm), x_ohm=_nonzero(ln.x_ohm))
            for ln in self.feeder.lines
        )
        solvable = replace(self.feeder, lines=tuple(lines))
        contents = (
            csv_text(self.lines),
            str(pandapower.to_json(to_pandapower(solvable, self.source_pu))),
            to_opendss(solvable, self.source_pu),
            self._drawing(),
            self.summary,
        )
        return dict(zip(FILES, contents, strict=True))

    @property
    def _labels(self) -> list[str]:
        """The text to draw on each line."""
        return []

    @house_style()
    def _drawing(self) -> bytes:
        lines = self.feeder.lines
        positions = layout(self.feeder.source, lines)
        wide, high = (max(abs(place[k]) for place in positions.values()) for k in (0, 1))
        figure, axes = panels(size=(min(4 + 0.35 * wide, 20), min(2 + 0.25 * high, 20)))
        doubted = {line.ends for line in lines if doubt(line)}
        draw_feeder(axes[0, 0], positions, lines, doubted, self._labels)
        axes[0, 0].set_title(
            "Estimated feeder; dashed lines are in doubt" if doubted else "Estimated feeder"
        )
        return as_png(figure)


def from_the_source(lines: Sequence[Line], source: str) -> tuple[Line, ...]:
    """Return the lines connected to the source, breadth first, each pointing away from it."""
    graph = nx.Graph()
    graph.add_node(source)
    graph.add_edges_from((line.from_bus, line.to_bus, {"line": line}) for line in lines)
    return tuple(
        Line(**vars(graph[upper][lower]["line"]) | {"from_bus": upper, "to_bus": lower})
        for upper, lower in nx.edge_bfs(graph, source)
    )


def wrapped(sentences: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(text, 100, subsequent_indent="  ") for text in sentences)


def _nonzero(ohm: float) -> float:
    return ohm if abs(ohm) > LEAST_OHM else LEAST_OHM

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
from ...feeders.formats.writing import csv_text, write_together
from ...feeders.networks.balanced import Feeder, Line
from ..report.drawing import draw_feeder, layout
from ..report.plotting import as_png, house_style, panels
from ..report.summary import percent
from .support import doubt

FILES = ("lines.csv", "pandapower.json", "circuit.dss", "feeder.png", "summary.txt")
FURTHER_FILES = (
    "meters.csv",
    "transformers.csv",
    "matrices.csv",
    "regulators.csv",
    "taps.csv",
    "capacitors.csv",
)
LISTED = 15


@dataclass(frozen=True)
class Identification:
    """The estimated `feeder`, with the loads and the `source_pu` that were read at `time`.

    `voltage_error` is on held-out readings, as a share of the drop from the source. `warning`
    says why the estimate should not be used, if it was forced. `inputs` are the files read.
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
        """`from_bus, to_bus, r_ohm, x_ohm`, then the uncertainties that the method has."""
        return lines_table(self.feeder.lines)

    @property
    def summary(self) -> str:
        lines = self.feeder.lines
        doubts = [f"  {ln.from_bus} to {ln.to_bus}: {why}" for ln in lines if (why := doubt(ln))]
        stated = any(line.x_std_ohm is not None for line in lines)
        sentences = [f"DO NOT RELY ON THIS MODEL: {self.warning}."] if self.warning else []
        sentences += [
            *self.notes,
            f"{self.method} found {len(lines)} lines below {self._origin}.",
            f"Voltage error on held-out readings: {percent(self.voltage_error)} of the drop.",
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
        """Write all its files or none, and return their names.

        Those that an earlier run wrote there, and this one does not, are removed.
        """
        files, folder = self.files(), Path(folder)
        had_a_run = (folder / "summary.txt").is_file()
        write_together(folder, files, self.inputs)
        read = {path.resolve() for path in self.inputs}
        for path in (folder / name for name in {*FILES, *FURTHER_FILES} - files.keys()):
            if had_a_run and path.is_file() and path.resolve() not in read:
                path.unlink()
        return list(files)

    def files(self) -> dict[str, str | bytes]:
        """lines.csv, pandapower.json, circuit.dss, feeder.png and summary.txt."""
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
        """What the drawing says on each line."""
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
    """The lines that the source reaches, nearest first, each pointing away from it."""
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

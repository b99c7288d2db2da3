"""An identified low-voltage feeder, and the files that it is written as."""

from collections import defaultdict
from dataclasses import dataclass

import pandas as pd

from ...feeders.formats.circuits.neighbourhood import NeighbourhoodCircuit
from ...feeders.formats.circuits.unbalanced import UnbalancedCircuit
from ...feeders.formats.writing import csv_text
from ..report.drawing import draw_feeder, draw_homes, layout
from ..report.plotting import as_png, house_style, literal, panels
from .result import Identification, wrapped
from .support import doubt

MOST_DRAWN = 150  # homes, beyond which no further transformer is drawn


@dataclass(frozen=True, kw_only=True)
class HomesIdentification(Identification):
    """An identified low-voltage feeder.

    `meters` gives each meter's transformer, phase and path impedance. If only voltages were read,
    `circuit` is None and the feeder has no lines. `transformers` has a row for each transformer, or
    is None if there is only one.
    """

    meters: pd.DataFrame
    circuit: UnbalancedCircuit | NeighbourhoodCircuit | None
    transformers: pd.DataFrame | None = None

    @property
    def summary(self) -> str:
        return super().summary if self.circuit else wrapped(self.notes) + "\n"

    @property
    def _origin(self) -> str:
        several = self.transformers is not None
        return "the transformers" if several else super()._origin

    def files(self) -> dict[str, str | bytes]:
        import pandapower

        found: dict[str, str | bytes] = {"meters.csv": csv_text(self.meters)}
        if self.transformers is not None:
            found["transformers.csv"] = csv_text(self.transformers)
        found["summary.txt"] = self.summary
        if not self.circuit:
            return found
        return {
            "lines.csv": csv_text(self.lines),
            "pandapower.json": str(pandapower.to_json(self.circuit.to_pandapower())),
            "circuit.dss": self.circuit.to_opendss(),
            "feeder.png": self._drawing(),
            **found,
        }

    @house_style()
    def _drawing(self) -> bytes:
        """Return a PNG of the transformers' networks, one below the other."""
        assert self.circuit
        several = isinstance(self.circuit, NeighbourhoodCircuit)
        every = self.circuit.secondaries
        drawn, positions, phases, top = [], {}, defaultdict[str, tuple[int, ...]](tuple), 0.0
        for own in every:
            if len(phases) >= MOST_DRAWN:
                break
            drawn.append(own.feeder)
            places = layout(own.feeder.source, own.feeder.lines)
            positions |= {bus: (x, y + top) for bus, (x, y) in places.items()}
            top += min(y for _, y in places.values()) - 2
            for bus, phase in own.loads:
                phases[bus] += (phase,)
        wide, high = (max(abs(place[k]) for place in positions.values()) for k in (0, 1))
        figure, axes = panels(size=(min(4 + 0.25 * wide, 20), min(2 + 0.13 * high, 40)))
        axis, lines = axes[0, 0], [line for feeder in drawn for line in feeder.lines]
        doubted = {line.ends for line in lines if doubt(line)}
        draw_feeder(axis, positions, lines, doubted, plain=True)
        draw_homes(axis, positions, phases)
        for busbar in (feeder.source for feeder in drawn if several):
            axis.scatter(*positions[busbar], s=45, marker="s", color="#333333", zorder=3)
            place = {"textcoords": "offset points", "ha": "right", "va": "center", "fontsize": 7}
            axis.annotate(literal(busbar), positions[busbar], (-7, 0), **place)
        axis.margins(y=min(0.07, 2 / (high + 1)))
        title = "Estimated feeder"
        if len(drawn) < len(every):
            title = f"The largest {len(drawn)} of {len(every):,} transformers"
        axis.set_title(title + ("; dashed lines are in doubt" if doubted else ""))
        return as_png(figure)

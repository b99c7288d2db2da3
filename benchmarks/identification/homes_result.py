"""An identified low-voltage feeder, and the files that it is written as."""

from dataclasses import dataclass

import pandas as pd

from ...feeders.formats.circuits.unbalanced import UnbalancedCircuit
from ...feeders.formats.writing import csv_text
from ..report.drawing import draw_feeder, draw_homes, layout
from ..report.plotting import as_png, house_style, panels
from .result import Identification, wrapped
from .support import doubt


@dataclass(frozen=True, kw_only=True)
class HomesIdentification(Identification):
    """`meters` has each one's phase and the impedance of its path. With voltages alone there is no
    `circuit`, and the feeder has no lines."""

    meters: pd.DataFrame
    circuit: UnbalancedCircuit | None

    @property
    def summary(self) -> str:
        return super().summary if self.circuit else wrapped(self.notes) + "\n"

    def files(self) -> dict[str, str | bytes]:
        import pandapower

        found: dict[str, str | bytes] = {
            "meters.csv": csv_text(self.meters),
            "summary.txt": self.summary,
        }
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
        assert self.circuit
        lines, phases = self.feeder.lines, {}
        for bus, phase in self.circuit.loads:
            phases[bus] = (*phases.get(bus, ()), phase)
        positions = layout(self.feeder.source, lines)
        wide, high = (max(abs(place[k]) for place in positions.values()) for k in (0, 1))
        figure, axes = panels(size=(min(4 + 0.25 * wide, 20), min(2 + 0.13 * high, 40)))
        doubted = {line.ends for line in lines if doubt(line)}
        draw_feeder(axes[0, 0], positions, lines, doubted, plain=True)
        draw_homes(axes[0, 0], positions, phases)
        axes[0, 0].set_title(
            "Estimated feeder" + ("; dashed lines are in doubt" if doubted else "")
        )
        return as_png(figure)

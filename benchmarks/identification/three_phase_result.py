"""An identified feeder with matrices or regulators, and the files that it is written as."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ...feeders.formats.circuits.branches import BranchCircuit
from ...feeders.formats.writing import csv_text
from ...feeders.networks.branches import Branch
from .result import Identification
from .three_phase_report import (
    capacitors_table,
    letters,
    matrices_table,
    regulators_table,
    taps_table,
)


@dataclass(frozen=True, kw_only=True)
class ThreePhaseIdentification(Identification):
    """An identified feeder with impedance matrices or regulators.

    `branches` correspond to the feeder's lines, and hold the tap ratios at each of the `times`.
    `circuit` has the loads and taps of one sample. If the feeder `is_balanced`, each branch has a
    single phase that stands for all three.
    """

    branches: Sequence[Branch]
    circuit: BranchCircuit
    times: Sequence[str]
    is_balanced: bool

    @property
    def lines(self) -> pd.DataFrame:
        """The table of lines, with their `phases` and positive-sequence r and x."""
        phases = [letters(one.phases) for one in self.circuit.branches]
        return super().lines.assign(phases=phases)

    @property
    def matrices(self) -> pd.DataFrame:
        """The impedance matrices: `from_bus, to_bus, phase, other_phase, r_ohm, x_ohm`."""
        return matrices_table(self.circuit.branches)

    @property
    def regulators(self) -> pd.DataFrame:
        """Each regulator and transformer, by phase."""
        return self._by_phase(regulators_table(self.branches))

    @property
    def taps(self) -> pd.DataFrame:
        """A row for each tap change: `timestamp, from_bus, to_bus, phase, ratio`."""
        return self._by_phase(taps_table(self.branches, self.times))

    @property
    def capacitors(self) -> pd.DataFrame:
        """The unmetered capacitors: `bus, phase, kvar`."""
        return capacitors_table(self.circuit.branches, self.circuit.kv)

    def _by_phase(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(phase="") if self.is_balanced else table

    def files(self) -> dict[str, str | bytes]:
        import pandapower

        tables = {
            "lines.csv": self.lines,
            "matrices.csv": self.matrices[: 0 if self.is_balanced else None],
            "regulators.csv": self.regulators,
            "taps.csv": self.taps,
            "capacitors.csv": self.capacitors,
        }
        return {
            **{name: csv_text(table) for name, table in tables.items() if len(table)},
            "pandapower.json": str(pandapower.to_json(self.circuit.to_pandapower())),
            "circuit.dss": self.circuit.to_opendss(),
            "feeder.png": self._drawing(),
            "summary.txt": self.summary,
        }

    @property
    def _labels(self) -> list[str]:
        """A line's phases unless it has all three, and R or T for a regulator or a transformer."""
        return [
            letters(one.phases) * (len(one.phases) < 3)
            + ("T" if one.is_transformer else "R" * (one.ratios != 1).any().item())
            for one in self.circuit.branches
        ]

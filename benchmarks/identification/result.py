"""An identified feeder, and the files that it is written as."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from ...feeders.errors import InputError
from ...feeders.formats.circuits.lines import lines_table
from ...feeders.formats.circuits.opendss import to_opendss
from ...feeders.formats.circuits.pandapower_writing import to_pandapower
from ...feeders.formats.writing import csv_text
from ...feeders.networks.balanced import Feeder
from ...feeders.networks.branches import letters
from ...feeders.networks.lines import Line
from ...feeders.networks.snapshot import Snapshot
from ...methods.diagnostics import Diagnostics
from ..output.folder import OutputFolder
from ..report.summary import percent
from .picture import Marks, picture
from .support import doubts

FILES = ("lines.csv", "pandapower.json", "circuit.dss", "feeder.png", "summary.txt")
FILES += ("changes.csv", "capacitors.csv")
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
        by the model itself, and `notes` then says so. It is NaN if there are no impedances.
    notes : sequence of str
        Sentences on what was read, dropped, corrected and found.
    warning : str, default=None
        Why the model should not be used, if it was returned only because of `force=True`.
    inputs : sequence of Path, default=()
        The files that were read. `write` never replaces or removes them.
    diagnostics : Diagnostics, default=Diagnostics()
        What the fit has learned besides the network, such as the meters' gains.
    snapshot : Snapshot, default=None
        What is exported, phase by phase. It is None if `feeder` holds the whole model.
    is_balanced : bool, default=True
        Whether the readings were taken as one phase that stands for all three.
    meters : DataFrame, default=None
        For homes, each meter's phase, transformer and path impedance.
    transformers : DataFrame, default=None
        For homes on several transformers, each one's kind and impedance.
    matrices : DataFrame, default=None
        For an unbalanced or regulated feeder, the lines' impedance matrices: `from_bus, to_bus,
        phase, other_phase, r_ohm, x_ohm`.
    regulators : DataFrame, default=None
        For such a feeder, each regulator and transformer, by phase.
    taps : DataFrame, default=None
        For such a feeder, a row for each tap change: `timestamp, from_bus, to_bus, phase, ratio`.
    capacitors : DataFrame, default=None
        The capacitors with no meter, if there are any: `bus, phase, kvar, state, confidence`.
    has_impedances : bool, default=True
        False for a topology from voltages alone, whose `feeder` has lines of 0 ohm and no loads.
    corrections : DataFrame, default=None
        With records, each finding on them: the corrections, worst first, then what the readings
        cannot tell, and then what they confirm.
    edits : str, default=None
        If the records are an OpenDSS script, the commands that apply the corrections to it.
    marks : Marks, default=Marks()
        The corrections that the drawing marks.
    changes : DataFrame, default=None
        What changed while the feeder was read: `timestamp, kind, from_bus, to_bus, confidence`. It
        is None if that was not looked for. All else describes the network at the end.
    """

    feeder: Feeder
    source_pu: float
    time: str
    method: str
    voltage_error: float
    notes: Sequence[str]
    warning: str | None = None
    inputs: Sequence[Path] = ()
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    snapshot: Snapshot | None = None
    is_balanced: bool = True
    meters: pd.DataFrame | None = None
    transformers: pd.DataFrame | None = None
    matrices: pd.DataFrame | None = None
    regulators: pd.DataFrame | None = None
    taps: pd.DataFrame | None = None
    capacitors: pd.DataFrame | None = None
    has_impedances: bool = True
    corrections: pd.DataFrame | None = None
    edits: str | None = None
    marks: Marks = field(default_factory=Marks)
    changes: pd.DataFrame | None = None

    @property
    def _has_only_meters(self) -> bool:
        return self.meters is not None and self.snapshot is None

    @property
    def lines(self) -> pd.DataFrame:
        """The lines as a DataFrame of `from_bus`, `to_bus`, `r_ohm` and `x_ohm`.

        Further columns hold what else the method gives, such as `r_std_ohm`, `x_std_ohm` and
        `confidence`. With `matrices`, r and x are of the positive sequence, and `phases` follow.
        """
        table = lines_table(self.feeder.lines)
        if self.matrices is not None and self.snapshot:
            table["phases"] = [letters(branch.phases) for branch in self.snapshot.network.branches]
        return table if self.has_impedances else table.drop(columns=["r_ohm", "x_ohm"])

    @property
    def summary(self) -> str:
        """A report in plain text: any warning, the notes, the voltage error and doubtful lines."""
        if self._has_only_meters:
            return _wrapped(self.notes) + "\n"
        lines, several = self.feeder.lines, self.snapshot and len(self.snapshot.infeeds) > 1
        origin = "the transformers" if several else f"the source {self.feeder.source}"
        listed = [f"  {ln.from_bus} to {ln.to_bus}: {why}" for ln, why in self._doubts.items()]
        stated = any(line.x_std_ohm is not None for line in lines)
        sentences = [f"DO NOT RELY ON THIS MODEL: {self.warning}."] if self.warning else []
        sentences += [*self.notes, f"{self.method} found {len(lines)} lines below {origin}."]
        if self.has_impedances:
            sentences += [
                f"Voltage error on the last fifth of the readings: {percent(self.voltage_error)} "
                "of the drop.",
                f"The exported models carry the loads and the source voltage of {self.time}.",
            ]
        sentences.append(
            f"Lines in doubt: {len(listed) or 'none'}."
            if stated or listed
            else f"{self.method} does not say how sure it is."
        )
        if len(listed) > LISTED:
            listed[LISTED:] = [f"  and {len(listed) - LISTED} more; see lines.csv"]
        return "\n".join([_wrapped(sentences), *listed]) + "\n"

    @property
    def _doubts(self) -> dict[Line, str]:
        return doubts(self.feeder.lines) if self.has_impedances else {}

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
            and `summary.txt`. Homes and unbalanced or regulated feeders add their further tables,
            and records add `corrections.csv` and, for an OpenDSS script, `corrections.dss`.
            Any changes are in `changes.csv`, and any capacitors in `capacitors.csv`.
            Homes with no estimated lines have only `meters.csv` and `summary.txt`, and a topology
            with no impedances has no circuits.
        """
        tables = {
            "meters.csv": self.meters,
            "transformers.csv": self.transformers,
            "matrices.csv": None if self.is_balanced else self.matrices,
            "regulators.csv": self.regulators,
            "taps.csv": self.taps,
            "capacitors.csv": self.capacitors,
            "corrections.csv": self.corrections,
            "changes.csv": self.changes,
        }
        further = {name: csv_text(t) for name, t in tables.items() if t is not None and len(t)}
        if self._has_only_meters:
            return {**further, "summary.txt": self.summary}
        snapshot = self.snapshot or Snapshot.of(self.feeder, self.source_pu)
        return {
            "lines.csv": csv_text(self.lines),
            **further,
            **({"corrections.dss": self.edits} if self.edits else {}),
            **(_circuits(snapshot) if self.has_impedances else {}),
            "feeder.png": picture(snapshot, {line.ends for line in self._doubts}, self.marks),
            "summary.txt": self.summary,
        }


class UnsupportedError(InputError):
    """Raised by `identify` if the readings cannot support an estimate.

    Before the fit, this means too few samples, loads that do not vary or all vary alike, or
    voltages that are rounded too coarsely. After the fit, it means that the model predicts held-out
    voltages badly, has most of its lines in doubt, is contradicted by the readings, or is
    physically implausible; `force=True` returns such a model anyway. The message gives the reason
    and a remedy. It is a subclass of `InputError`.

    If a network of homes is refused and some of their phases are sure, `found` is an
    `Identification` with those findings and no lines. Otherwise it is None.
    """

    found: Identification | None = None


def _circuits(snapshot: Snapshot) -> dict[str, str]:
    import pandapower

    network = str(pandapower.to_json(to_pandapower(snapshot)))
    return {"pandapower.json": network, "circuit.dss": to_opendss(snapshot)}


def _wrapped(sentences: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(text, 100, subsequent_indent="  ") for text in sentences)

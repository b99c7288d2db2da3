"""A method that runs an external program."""

import os
import re
import shlex
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from ...feeders.errors import GridIdError, InputError, check_choice
from ...feeders.formats.scratch import scratch_folder
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ...feeders.meters.tasks import TASKS
from ...feeders.networks.changes import Change
from ..base import Estimate, Method
from ..online import follow
from .programs import Dialogue, run

EXTRAS = ("rx_library", "accuracy", "records")
ABILITIES = ("gaps", "three_phase", "missing_powers")
PLACES = ("{input}", "{output}")
SCRIPTS = (".m", ".jl", ".r", ".py", ".sh", ".gms")


def needs_in(track: str, uses: Sequence[str] = (), takes: Sequence[str] = ()) -> Needs:
    """Return the `Needs` for a `track`, with the prior knowledge `uses` and the data `takes`."""
    check_choice("track", track, TASKS)
    switches: dict[str, Any] = {}
    for what, names, choices in (("uses", uses, EXTRAS), ("takes", takes, ABILITIES)):
        for name in [names] if isinstance(names, str) else names:
            check_choice(f"value of {what}", name, choices)
            switches[name] = True
    task, has_records = TASKS[track], switches.pop("records", False)
    if has_records and not (task.changes or task.has_records):
        raise InputError(f"the track {track} has no records; choose {task.signals}-records")
    topology = "records" if has_records else task.topology
    return Needs(signals=task.signals, topology=topology, changes=task.changes, **switches)


class Command(Method):
    """Run a program written in any language as a method.

    For each fit, the readings and the prior are written as CSV files to an input folder. The
    program reads them and writes its estimate, usually `lines.csv`, to an output folder. The
    manual's page on other languages (docs/other-languages.md) describes the files.

    Parameters
    ----------
    command : str
        The program and its arguments, split at spaces except within a quoted word. No shell is
        used. The two folders replace `{input}` and `{output}`, or else are appended as the last two
        arguments.
    track : str, default="magnitude-blind"
        What the program is given: `magnitude` or `phasor`, joined by a hyphen to `blind`,
        `candidates`, `known`, `records`, `offline` or `online`; or one of the tracks for `homes`.
        See `Needs`.
    uses : sequence of str, default=()
        Further prior knowledge to give it: any of `rx_library`, `accuracy` and, to find changes,
        `records`.
    takes : sequence of str, default=()
        Further kinds of data that it accepts: any of `gaps` (NaN for a lost reading, or for an
        angle that a meter never reports), `three_phase` and `missing_powers`. See `Needs`.
    files : sequence of str, default=()
        Further files or folders that it reads. `gridid run --resume` reuses its results only while
        these, and the files that `command` names, are unchanged.

    Raises
    ------
    InputError
        If the program cannot be found, or a setting is not valid.

    Examples
    --------
    A typical use is `Command("octave mine.m", track="phasor-blind")`. Here the program is one line
    of Python, which reports the same line whatever the readings:

    >>> import sys
    >>> from gridid.feeders import load_feeder, simulate
    >>> from gridid.methods import Command
    >>> data, prior = simulate(load_feeder("ieee8"), samples=20).inputs(Command.needs)
    >>> rows = ["from_bus,to_bus,r_ohm,x_ohm", f"{data.buses[0]},{data.buses[1]},0.5,0.25"]
    >>> code = f"import sys; print(*{rows}, sep=chr(10), file=open(sys.argv[2]+'/lines.csv', 'w'))"
    >>> method = Command(f'"{sys.executable}" -c "{code}"')
    >>> method.fit(data, prior).lines[0].impedance
    (0.5+0.25j)
    """

    slow_imports = ("gridid.methods.exchange.estimates", "gridid.methods.exchange.inputs")

    def __init__(
        self,
        command: str,
        track: str = "magnitude-blind",
        uses: Sequence[str] = (),
        takes: Sequence[str] = (),
        files: Sequence[str] = (),
    ) -> None:
        self.words, self.needs = _words(command), needs_in(track, uses, takes)
        mentioned = _named_in(self.words)
        scripts = [path for path in mentioned if path.suffix.lower() in SCRIPTS]
        self.name = (scripts or [Path(self.words[0])])[0].stem
        self.data_files = (*mentioned, *([files] if isinstance(files, str) else files))

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        """Run the program in the working folder, and return the estimate that it writes.

        Raises `GridIdError` if it exits with a non-zero status, `InputError` if its output is not a
        usable estimate, and `NotApplicableError` if it writes `skipped.txt` instead, or if a meter
        has no angle and the program does not take `gaps`.
        """
        if self.needs.task.is_online:
            return follow(self, data, prior)
        with self._folders(data, prior) as (words, found, log):
            return self._estimate(found, data, prior, *run(words, log))

    def start(self, quiet: Measurements, prior: Prior) -> None:
        """Start an online program, with the quiet samples in its input folder."""
        self._stack, self._given = ExitStack(), (quiet, prior)
        words, self._found, log = self._stack.enter_context(self._folders(quiet, prior))
        self._dialogue = self._stack.enter_context(closing(Dialogue(self.name, words, log)))

    def update(self, new: Measurements, sample: int) -> list[Change]:
        """Send an online program one sample, and return the changes in its answer."""
        try:
            return self._dialogue.answer_to(new, sample)
        except BaseException:
            self._stack.close()
            raise

    def finish(self) -> Estimate:
        """Wait for an online program to end, and return any network that it has written."""
        with self._stack:
            return self._estimate(self._found, *self._given, *self._dialogue.end())

    @contextmanager
    def _folders(self, data: Measurements, prior: Prior) -> Iterator[tuple[list[str], Path, Path]]:
        """Write the inputs. Yield the command's words, its output folder, and a log file."""
        from .inputs import prior_files, reading_files

        if data.angle_deg is not None and not self.needs.gaps:
            data.check_angles()
        with scratch_folder() as scratch:
            given, found = scratch / "input", scratch / "output"
            given.mkdir()
            found.mkdir()
            for name, content in (reading_files(data) | prior_files(prior)).items():
                (given / name).write_bytes(content)
            has_places = any(place in word for word in self.words for place in PLACES)
            words = [
                word.replace(PLACES[0], given.as_posix()).replace(PLACES[1], found.as_posix())
                for word in (self.words if has_places else [*self.words, *PLACES])
            ]
            yield words, found, scratch / "printed"

    def _estimate(
        self, found: Path, data: Measurements, prior: Prior, status: int, printed: str
    ) -> Estimate:
        from .estimates import read_estimate

        if status:
            raise GridIdError(f"{self.name} ended with exit status {status}{printed}")
        try:
            return read_estimate(found, data, prior, self.needs)
        except InputError as error:
            cause = str(error).replace(f"{found}{os.sep}", "")
            cause = cause.replace(str(found), "its output folder")
            raise InputError(f"{self.name} gave no usable estimate: {cause}{printed}") from error


def _named_in(words: Sequence[str]) -> list[Path]:
    """Return the files that a command names, also as a MATLAB function or a Python module."""
    parts = [part for word in words for part in (word, *re.split(r"""[\s=(),;'"]+""", word))]
    folders = [Path(), *map(Path, filter(os.path.isdir, parts))]
    scripts = [
        f / f"{part}{end}" for part in parts if part for f in folders for end in (".m", ".py")
    ]
    return list(dict.fromkeys(map(Path, filter(os.path.isfile, [*parts, *scripts]))))


def _words(command: object) -> list[str]:
    if not isinstance(command, str) or not command.strip():
        raise InputError('give the program to run, as in method.command="octave mine.m"')
    try:
        words = shlex.split(command, posix=False)  # which keeps the quotes in f('a')
    except ValueError as error:
        raise InputError(f"method.command has a quote that is not closed: {command}") from error
    words = [word[1:-1] if word[0] in "'\"" else word for word in words]
    if not shutil.which(words[0]):
        raise InputError(
            f"there is no program {words[0]} to run; install it, give its path, or put the "
            'interpreter first, as in method.command="octave mine.m"'
        )
    return words

"""A method that is another program."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from ...feeders.errors import GridIdError, InputError, check_choice
from ...feeders.meters.measurements import Measurements, Needs, Prior
from ..base import Estimate, Method
from .scripts import SCRIPTS, files_behind, named_in

SIGNALS, TOPOLOGIES = ("magnitude", "phasor"), ("blind", "candidates", "known")
TRACKS = (*(f"{a}-{b}" for a in SIGNALS for b in TOPOLOGIES), "homes-blind")
EXTRAS, ABILITIES = ("rx_library", "accuracy"), ("gaps", "three_phase")
PLACES = ("{input}", "{output}")


def needs_in(track: str, uses: Sequence[str] = (), takes: Sequence[str] = ()) -> Needs:
    """The needs of a method in that `track`, which `uses` some extras and `takes` some data."""
    check_choice("track", track, TRACKS)
    switches = {}
    for what, names, choices in (("uses", uses, EXTRAS), ("takes", takes, ABILITIES)):
        for name in [names] if isinstance(names, str) else names:
            check_choice(f"value of {what}", name, choices)
            switches[name] = True
    signals, topology = track.split("-")
    return Needs(**{"signals": signals, "topology": topology} | switches)  # type: ignore


class Command(Method):
    """Run a program in any language, which reads one folder and writes its estimate into another.

    command: the program and its arguments, split at spaces, except within a quoted word. No
        shell is used. The two folders replace `{input}` and `{output}`, or else they are its
        last two arguments.
    track: what it is given, such as `phasor-blind`. See docs/metrics.md.
    uses: further knowledge that it is given: `rx_library`, `accuracy`, or both.
    takes: `gaps` if it takes NaN for a lost reading, and `three_phase` for such feeders.
    files: further files or folders that it reads, so that a sweep sees when they change. Those
        that the command names count anyway. So do the scripts beside or below its own, and the
        files whose names these have in quotes.

    docs/other-languages.md describes the files in both folders.

        estimate = Command("octave mine.m", "phasor-blind").fit(data, prior)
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
        scripts = [path for path in named_in(self.words) if path.suffix.lower() in SCRIPTS]
        self.name = (scripts or [Path(self.words[0])])[0].stem
        self.data_files = (
            *files_behind(self.words),
            *([files] if isinstance(files, str) else files),
        )

    def fit(self, data: Measurements, prior: Prior) -> Estimate:
        from .estimates import read_estimate
        from .inputs import prior_files, reading_files

        with tempfile.TemporaryDirectory(prefix=_scratch(os.getpid())) as scratch:
            given, found = Path(scratch, "input"), Path(scratch, "output")
            given.mkdir()
            found.mkdir()
            for name, content in (reading_files(data) | prior_files(prior)).items():
                (given / name).write_bytes(content)
            printed = self._run(given, found, Path(scratch, "printed"))
            try:
                return read_estimate(found, data, prior, self.needs.signals == "homes")
            except InputError as error:
                cause = str(error).replace(f"{found}{os.sep}", "")
                cause = cause.replace(str(found), "its output folder")
                raise InputError(
                    f"{self.name} gave no usable estimate: {cause}{printed}"
                ) from error

    def _run(self, given: Path, found: Path, log: Path) -> str:
        """Returns the end of what it printed, for a message."""
        has_places = any(place in word for word in self.words for place in PLACES)
        words = [
            word.replace(PLACES[0], given.as_posix()).replace(PLACES[1], found.as_posix())
            for word in (self.words if has_places else [*self.words, *PLACES])
        ]
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        with log.open("wb") as file:  # not a pipe, which a program left running would keep open
            status = subprocess.call(
                words,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env=one_thread | os.environ,
            )
        text = log.read_text("utf-8", "replace").replace(str(log.parent), "...")
        last = " ".join(" ".join(text.strip().splitlines()[-5:]).split())[-400:]
        printed = f". It printed: {last}" if last else ""
        if status:
            raise GridIdError(f"{self.name} ended with exit status {status}{printed}")
        return printed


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


def _scratch(pid: int) -> str:
    return f"gridid-command-{pid}-"


def remove_scratch(pid: int) -> None:
    """Remove the folders that the process `pid` left, if it was killed during a fit."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_scratch(pid)}*"):
        shutil.rmtree(folder, ignore_errors=True)

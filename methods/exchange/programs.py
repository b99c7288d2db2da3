"""Running an external program: to its end or, if it is online, in a dialogue."""

import os
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np

from ...feeders.errors import GridIdError, InputError
from ...feeders.meters.measurements import Measurements
from ...feeders.networks.changes import Change

LOG_BYTES = 4096  # of the end of what a program prints; the rest is not kept
LONGEST_ANSWER = 100_000  # bytes
ANSWER = "an empty line, or changes as sample,kind,from_bus,to_bus,confidence with ; between them"


def run(words: Sequence[str], log: Path) -> tuple[int, str]:
    """Run a program, and return its exit status and a sentence on what it printed last.

    It prints to the file `log`, as a program that it leaves running would keep a pipe open. The
    file is emptied whenever it has grown large, so that it does not fill the disk.
    """
    end = b""
    with log.open("ab", buffering=0) as file, log.open("rb", buffering=0) as printed:
        program = _started(words, subprocess.DEVNULL, file, file)
        try:
            while program.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    program.wait(1)
                size = log.stat().st_size
                if program.returncode is not None or size > 100 * LOG_BYTES:
                    printed.seek(max(size - LOG_BYTES, 0))
                    end = (end + printed.read(LOG_BYTES))[-LOG_BYTES:]
                    file.truncate(0)
        finally:
            program.kill()
    return program.returncode, _last_words(end, log)


class Dialogue:
    """A program that gets a line for each sample, and has to answer it before it gets the next."""

    def __init__(self, name: str, words: Sequence[str], log: Path) -> None:
        self.name, self.log = name, log
        with log.open("ab", buffering=0) as file:
            self.program = _started(words, subprocess.PIPE, subprocess.PIPE, file)

    def answer_to(self, new: Measurements, sample: int) -> list[Change]:
        assert self.program.stdin and self.program.stdout
        values = np.hstack(list(new.signals.values()))[0].tolist()
        line = ",".join(map(str, [sample, *values])).replace("nan", "NaN")
        with suppress(OSError):  # it has ended, which reading shows
            self.program.stdin.write(f"{line}\n".encode())
            self.program.stdin.flush()
        if not (answer := self.program.stdout.readline(LONGEST_ANSWER)):
            status, printed = self.end()
            raise GridIdError(
                f"{self.name} ended with exit status {status} before it answered sample "
                f"{sample}{printed}"
            )
        if self.log.stat().st_size > 100 * LOG_BYTES:
            os.truncate(self.log, 0)
        text = answer.decode("utf-8", "replace").strip()
        try:
            return [_change(part) for part in text.split(";") if part.strip()]
        except ValueError as error:
            raise InputError(
                f"{self.name} answered sample {sample} with {text[:60]!r}; answer with {ANSWER}, "
                "and print anything else to the standard error"
            ) from error

    def end(self) -> tuple[int, str]:
        """Close its input, wait for it, and return as `run` does."""
        self.program.communicate()
        return self.program.returncode, _last_words(self.log.read_bytes()[-LOG_BYTES:], self.log)

    def close(self) -> None:
        self.program.kill()
        with suppress(OSError), self.program:  # which closes the pipes, and waits
            pass


def _change(text: str) -> Change:
    fields = [field.strip() for field in text.split(",")]
    sample, kind, *buses, confidence = fields + [""] * (5 - len(fields))
    sure = float(confidence) if confidence else None
    return Change(int(sample), kind.lower() or "unknown", tuple(filter(None, buses)), sure)


def _started(
    words: Sequence[str], stdin: int, stdout: int | IO[bytes], stderr: IO[bytes]
) -> subprocess.Popen[bytes]:
    environment = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1") | os.environ
    return subprocess.Popen(words, stdin=stdin, stdout=stdout, stderr=stderr, env=environment)


def _last_words(end: bytes, log: Path) -> str:
    text = end.decode("utf-8", "replace").replace(str(log.parent), "...")
    last = " ".join(" ".join(text.strip().splitlines()[-5:]).split())[-400:]
    return f". It printed: {last}" if last else ""

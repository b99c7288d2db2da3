"""Running functions in another process, so that a hang or a crash costs one cell."""

import ctypes
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from ...feeders.errors import GridIdError, check_choice
from ...feeders.formats.scratch import remove_abandoned_scratch
from .processes import end_processes, exit_with, mark_descendants

Task = Callable[[], Any]
START_SECONDS = 600  # for starting Python and importing; a task's own timeout does not count them
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # glibc's options

# A fork copies locks but not the threads that hold them, which can deadlock the child. Background
# threads hold this lock while they do work that takes locks, and so delay any fork.
NO_FORK = threading.Lock()


class ProcessDiedError(GridIdError):
    """The process ended without an answer."""


def start_method() -> str:
    """Return how child processes start: by fork on Linux, and by spawn elsewhere.

    A fork takes milliseconds and a fresh interpreter seconds, but only Linux forks safely.
    """
    usual = "fork" if sys.platform == "linux" else "spawn"
    chosen = os.environ.get("GRIDID_START_METHOD") or usual
    offered = [m for m in ("fork", "spawn") if m in multiprocessing.get_all_start_methods()]
    check_choice("GRIDID_START_METHOD", chosen, offered)
    return chosen


class Isolated:
    """A child process that is started on demand, and replaced after a crash or a timeout.

    `method` is multiprocessing's start method. Programs that the child starts are tagged with a
    mark that begins with `mark`, so that `close` can end them too. Messages call it `name`.
    """

    def __init__(self, mark: str, method: str, name: str = "the method's process") -> None:
        self._mark, self._method, self._name = f"{mark}/{uuid.uuid4().hex}", method, name
        self._process: Any = None
        self._pipe: Any = None

    def run(self, prepare: Task, tasks: Sequence[Task], timeout: float) -> Iterator[Any]:
        """Yield each task's result in turn, or a `TimeoutError` or `ProcessDiedError` instead.

        The child first calls `prepare`, which does not count towards `timeout` (seconds for each
        task). `prepare`, the tasks and their results must be picklable.
        """
        done = 0
        while done < len(tasks):
            try:
                self._hand_over([prepare, *tasks[done:]])
                while done < len(tasks):
                    yield self._receive(timeout)
                    done += 1
            except (TimeoutError, ProcessDiedError) as error:
                self.close()
                yield error
                done += 1

    def call(self, task: Task) -> Any:
        """Return the result of one task that may take any time, or a `ProcessDiedError` instead."""
        (result,) = self.run(tuple, [task], math.inf)
        return result

    def interrupt(self) -> None:
        """Kill the child, so that a `run` in another thread ends."""
        if process := self._process:
            process.kill()

    def close(self) -> None:
        if self._process is None:
            return
        end_processes(self._mark, self._process.pid if self._process.is_alive() else None)
        self._process.kill()
        self._process.join()
        self._pipe.close()
        remove_abandoned_scratch()
        self._process = None

    def _hand_over(self, tasks: Sequence[Task]) -> None:
        if self._process is None:
            self.start()
        with suppress(OSError):  # the process has died, which receiving reports
            self._pipe.send(tasks)
        self._receive(START_SECONDS)

    def start(self, warm_up: Task = tuple) -> None:
        """Start the child now, and not only in `run`. It calls `warm_up` meanwhile."""
        context: Any = multiprocessing.get_context(self._method)
        self._pipe, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, os.getpid(), self._mark, warm_up))
        # A child is told to take on its parent's default start method. In a joblib worker that
        # is "loky", which a fresh interpreter does not know.
        default = multiprocessing.get_start_method(allow_none=True)
        multiprocessing.set_start_method(self._method, force=True)
        try:
            with NO_FORK, warnings.catch_warnings():
                warnings.simplefilter("ignore", DeprecationWarning)  # about forking beside threads
                process.start()
                self._process = process
        finally:
            multiprocessing.set_start_method(default, force=True)
            theirs.close()
        self._receive(START_SECONDS)  # sending to a process that does not read would block

    def _receive(self, timeout: float) -> Any:
        deadline = time.monotonic() + timeout
        with suppress(EOFError, OSError):
            # A process that the child forked keeps the pipe open, so look at the child as well.
            while not self._pipe.poll(min(timeout, 0.5)):
                if not self._process.is_alive() or time.monotonic() > deadline:
                    break
            else:
                return self._pipe.recv()
        if time.monotonic() > deadline:
            raise TimeoutError(f"no answer within {timeout:g} s; raise timeout to allow more")
        self._process.join(5)
        code = self._process.exitcode or 0
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        raise ProcessDiedError(f"{self._name} died ({cause})")


def _serve(pipe: Any, parent: int, mark: str, warm_up: Task) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt means
    sys.breakpointhook = _refuse_breakpoint
    mark_descendants(mark)
    exit_with(parent, mark)
    keep_freed_memory()
    with suppress(EOFError, ConnectionError):
        pipe.send("started")
        warm_up()
        while True:
            prepare, *tasks = pipe.recv()
            prepare()
            pipe.send("prepared")
            with threadpool_limits(1):  # after `prepare`, which may load another BLAS
                for task in tasks:
                    result = task()
                    sys.stdout.flush()
                    pipe.send(result)
    end_processes(mark, os.getpid())


def _refuse_breakpoint(*_: object, **__: object) -> None:
    raise GridIdError("breakpoint() needs the terminal, so use gridid run --pdb")


def keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse, as getting new pages from the system is slow."""
    with suppress(OSError, AttributeError, TypeError):
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(M_TRIM_THRESHOLD, 256 << 20)

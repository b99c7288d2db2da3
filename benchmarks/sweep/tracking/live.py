"""Sending a sweep's runs to MLflow as its cells end.

A child process does it, so that the sweep waits neither for MLflow's import, which takes seconds,
nor for its calls.
"""

import threading
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ....feeders.errors import GridIdError
from ..isolation import Isolated, start_method
from ..store import Row
from .connection import TrackingError
from .mirror import Mirror, Sent

WAIT_SECONDS = 0.5  # between two looks for new rows

_mirrors: list[Mirror] = []  # in the child: the one that is open


class LiveMirror:
    """A context in which `add` returns at once, and the runs follow. `opened` makes the mirror.

    A failure stops the sending silently. `complete` later retries, and reports any error.
    """

    def __init__(self, opened: Callable[[], Mirror]) -> None:
        self._opened = opened
        self._child = Isolated(
            uuid.uuid4().hex, start_method(), "the process that writes to MLflow"
        )
        self._waiting: deque[Row] = deque()
        self._stop = threading.Event()
        self._sender = threading.Thread(target=self._send, daemon=True)

    def __enter__(self) -> "LiveMirror":
        self._child.start()  # before there are other threads
        self._sender.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._child.interrupt()
        self._sender.join()
        self._child.close()

    def add(self, row: Row) -> None:
        if self._sender.is_alive():
            self._waiting.append(row)

    def complete(self) -> Sent:
        """Make the runs match results.csv."""
        self._stop.set()
        self._sender.join()
        answer = self._ask(partial(_complete, self._opened))
        if isinstance(answer, Exception):
            raise TrackingError(str(answer)) from answer
        return answer

    def _send(self) -> None:
        answer = self._ask(partial(_open, self._opened))
        while not isinstance(answer, Exception) and not self._stop.wait(WAIT_SECONDS):
            if rows := [self._waiting.popleft() for _ in range(len(self._waiting))]:
                answer = self._ask(partial(_add, rows))

    def _ask(self, task: Callable[[], Any]) -> Any:
        return self._child.call(partial(_answer, task))


def _answer(task: Callable[[], Any]) -> Any:
    try:
        return task()
    except GridIdError as error:
        _mirrors.clear()  # a run may be half made, which only a fresh look at the store finds
        return TrackingError(str(error))


def _open(opened: Callable[[], Mirror]) -> None:
    _mirrors[:] = [opened()]
    _add([])


def _add(rows: Sequence[Row]) -> None:
    _mirrors[0].add(rows)


def _complete(opened: Callable[[], Mirror]) -> Sent:
    return (_mirrors[0] if _mirrors else opened()).complete()

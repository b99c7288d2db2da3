"""Showing what a long fit is doing."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console

from ...methods.joint.progress import LOGGER

QUIET_SECONDS = 10  # between two lines, where there is no terminal to redraw


class _Relay(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__()
        self.show = show

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record.getMessage())


@contextmanager
def showing_progress(console: Console, first: str) -> Iterator[None]:
    """Show the latest step: by a spinner on a terminal, or else by occasional lines on stderr."""
    start = last = time.monotonic()
    with console.status(first) as status:

        def show(step: str) -> None:
            nonlocal last
            text = f"{time.monotonic() - start:.0f} s: {step}"
            status.update(text)
            if not console.is_terminal and time.monotonic() - last >= QUIET_SECONDS:
                last = time.monotonic()
                print(text, file=sys.stderr)

        relay, level = _Relay(show), LOGGER.level
        LOGGER.addHandler(relay)
        LOGGER.setLevel(logging.INFO)
        try:
            yield
        finally:
            LOGGER.removeHandler(relay)
            LOGGER.setLevel(level)

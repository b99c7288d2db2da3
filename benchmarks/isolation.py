"""Running a function in a process of its own, so that a hang or a crash costs one cell."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from ..feeders.errors import GridIdError


class ProcessDiedError(GridIdError):
    """The process ended without an answer."""


def run_isolated(function: Callable[[], Any], timeout: float) -> Any:
    """The result of `function`, or `TimeoutError`, or `ProcessDiedError`."""
    # A fork costs milliseconds and a fresh interpreter seconds, but only Linux forks safely.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_answer, args=(function, sender))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about forking beside the progress bar
        process.start()
    sender.close()
    try:
        if not receiver.poll(timeout):
            raise TimeoutError(f"no answer within {timeout:g} s; raise timeout to allow more")
        return receiver.recv()
    except EOFError:
        process.join(5)
        code = process.exitcode or 0
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        raise ProcessDiedError(f"the method's process died ({cause})") from None
    finally:
        process.kill()
        process.join()
        receiver.close()


def _answer(function: Callable[[], Any], sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt means
    exit_with(os.getppid())
    result = function()
    sys.stdout.flush()
    sender.send(result)


def exit_with(parent: int) -> None:
    """End this process soon after `parent` is no longer its parent, as when that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            threading.Event().wait(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()

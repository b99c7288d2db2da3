"""Ending a process together with every process that it started, on any operating system."""

import os
import threading
import time
from contextlib import suppress

import psutil

# A program that detaches itself, or outlives its parent, leaves the process tree. It keeps the
# environment that it was started with, so it can still be found by this variable, its "mark".
MARK = "GRIDID_STARTED_BY"


def mark_descendants(mark: str) -> None:
    """Tag every program that this process starts from now on with `mark`."""
    os.environ[MARK] = mark


def end_processes(mark: str, root: int | None = None) -> None:
    """Kill the descendants of the process `root`, and those whose mark begins with `mark`."""
    for _ in range(5):  # one of them may be starting another just now
        found = [p for p in {*_descendants(root), *_marked(mark)} if _is_alive(p)]
        if not found:
            return
        for process in found:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)


def exit_with(pid: int, mark: str) -> None:
    """When the process `pid` ends, end this one, its descendants and the processes with `mark`."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            watched = psutil.Process(pid)
            while _is_alive(watched):
                time.sleep(0.25)
        end_processes(mark, os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _descendants(root: int | None) -> list[psutil.Process]:
    if root is not None:
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(root).children(recursive=True)
    return []


def _marked(mark: str) -> list[psutil.Process]:
    """Return the other processes whose mark begins with `mark`. Older processes are skipped."""
    born, found = psutil.Process().create_time(), []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.create_time() >= born and process.environ().get(MARK, "").startswith(mark):
                found.append(process)
    return [process for process in found if process.pid != os.getpid()]

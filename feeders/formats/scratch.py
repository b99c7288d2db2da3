"""Temporary folders that do not pile up when their processes are killed."""

import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

PREFIX = f"gridid-{socket.gethostname()}-"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield a temporary folder, which is named after this process."""
    remove_abandoned_scratch()
    prefix = f"{PREFIX}{os.getpid()}-"
    with tempfile.TemporaryDirectory(prefix=prefix, ignore_cleanup_errors=True) as name:
        yield Path(name)


def remove_abandoned_scratch() -> None:
    """Remove the scratch folders of the processes that have ended."""
    for folder in Path(tempfile.gettempdir()).glob(f"{PREFIX}*-*"):
        pid = folder.name.removeprefix(PREFIX).rpartition("-")[0]
        if pid.isdigit() and not psutil.pid_exists(int(pid)):
            shutil.rmtree(folder, ignore_errors=True)

"""Progress bars. `following` polls the result files, so it works wherever the jobs run."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from .isolation import NO_FORK


@contextmanager
def following(
    paths: Iterable[Path],
    total: int,
    what: str,
    console: Console,
    arrived: Callable[[Path], None] = lambda path: None,
) -> Iterator[None]:
    """Show a bar that advances, and call `arrived`, as each of `paths` is written.

    The rest of `total` counts as already done. By the end of the context, `arrived` has been called
    for every file that was written within it.
    """
    waiting = {path: _stamp(path) for path in paths}
    bar = _bar(console)
    task, stop = bar.add_task(what, total=total, completed=total - len(waiting)), threading.Event()

    def look() -> None:
        for path in [path for path, before in waiting.items() if _stamp(path) != before]:
            arrived(path)
            del waiting[path]
        bar.update(task, completed=total - len(waiting), refresh=True)

    def follow() -> None:
        pause = 0.5
        while not stop.wait(pause):
            start = time.thread_time()
            with NO_FORK:
                look()
            pause = max(0.5, 100 * (time.thread_time() - start))  # at most 1% of a core

    follower = threading.Thread(target=follow, daemon=True)
    with bar:
        follower.start()
        try:
            yield
        finally:
            stop.set()
            follower.join()
            look()


@contextmanager
def counting(total: int, what: str, console: Console) -> Iterator[Callable[[], None]]:
    """Show a bar of `total` steps, and yield a function that advances it by one."""
    with _bar(console) as bar:
        yield partial(bar.update, bar.add_task(what, total=total), advance=1, refresh=True)


def _bar(console: Console) -> Progress:
    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn()
    return Progress(
        *columns, console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
    )


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns

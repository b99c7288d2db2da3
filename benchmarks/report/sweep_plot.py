"""Writing a sweep's summary.png, without making the user wait for matplotlib's import."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from importlib import import_module

import pandas as pd

from ...feeders.formats.writing import write_atomically
from ..sweep.fingerprint import digest
from ..sweep.isolation import Isolated, start_method
from ..sweep.store import PLOT, Store

Plotter = Callable[[Store, pd.DataFrame], None]


@contextmanager
def plotting() -> Iterator[Plotter]:
    """Yield a function that plots rows, in a process that starts up while the sweep runs."""
    with closing(Isolated(uuid.uuid4().hex, start_method(), "the process that plots")) as child:
        child.start(partial(import_module, f"{__package__}.figures.cells"))
        yield partial(_plot, child)


def _plot(child: Isolated, store: Store, rows: pd.DataFrame) -> None:
    """Draw summary.png unless it already shows these rows, as drawing is slower than many fits."""
    mark, shown = store.folder / "cells" / "plotted", digest(rows.to_csv())
    if (store.folder / PLOT).exists() and mark.exists() and mark.read_text("utf-8") == shown:
        return
    if isinstance(png := child.call(partial(_png, rows)), Exception):
        raise png
    store.out.write({PLOT: png})
    write_atomically(mark, shown, durable=False)


def _png(rows: pd.DataFrame) -> bytes:
    from .figures.cells import summary_png

    return summary_png(rows)

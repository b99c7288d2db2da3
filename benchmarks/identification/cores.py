"""Putting the machine's cores to use for one fit."""

from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  (so that its BLAS is loaded, and can be limited)
from joblib import parallel_config
from threadpoolctl import ThreadpoolController


@contextmanager
def on_all_cores() -> Iterator[None]:
    """Let joblib use every core, and keep SciPy's BLAS out of the way of NumPy's.

    The two packages' wheels each bring a BLAS, whose idle threads spin. A fit that takes turns with
    them is twice as slow on two cores as it is with one of them on a single thread.
    """
    blas = ThreadpoolController().select(user_api="blas")
    paths = [library["filepath"] for library in blas.info()]
    others = [path for path in paths if "numpy" not in path] if len(paths) > 1 else []
    with parallel_config(n_jobs=-1), blas.select(filepath=others).limit(limits=1):
        yield

"""Putting the machine's cores to use for one fit."""

from collections.abc import Iterator
from contextlib import contextmanager

import scipy.linalg  # noqa: F401  (so that its BLAS is loaded, and can be limited)
from joblib import parallel_config
from threadpoolctl import ThreadpoolController


@contextmanager
def on_all_cores() -> Iterator[None]:
    """Let joblib use every core, and limit SciPy's BLAS to one thread.

    NumPy's and SciPy's wheels each bring a BLAS whose idle threads spin. On two cores, a fit that
    alternates between the two takes twice as long without this limit.
    """
    blas = ThreadpoolController().select(user_api="blas")
    paths = [library["filepath"] for library in blas.info()]
    others = [path for path in paths if "numpy" not in path] if len(paths) > 1 else []
    with parallel_config(n_jobs=-1), blas.select(filepath=others).limit(limits=1):
        yield

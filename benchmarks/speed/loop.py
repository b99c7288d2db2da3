"""The time to run one cell, compared with the time of the unavoidable imports."""

import subprocess
import sys
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...feeders.formats.scratch import scratch_folder

IMPORTS = "import numpy, scipy, pandas, hydra, opendssdirect"
GRIDID = "import sys; from gridid.benchmarks.cli import main; sys.exit(main())"
ONE_CELL = ("run", "feeder=ieee13", "method=ols", "mlflow.uri=null")
ROUNDS = 5


class Waits(NamedTuple):
    """Seconds for the imports alone, for one cell in a new folder, and for running it again."""

    imports: float
    first: float
    again: float


def waits(with_mlflow: bool) -> Waits:
    """Return the fastest times of several rounds, which are those with warm caches."""
    imports, rounds = IMPORTS + ", mlflow" * with_mlflow, []
    with scratch_folder() as folder:
        for number in range(ROUNDS):
            settings = f"mlflow.enabled={with_mlflow}", f"output={folder / str(number)}"
            run = (GRIDID, *ONE_CELL, *settings)
            rounds.append([_seconds(words) for words in ((imports,), run, run)])
    return Waits(*np.min(rounds, axis=0).tolist())


def _seconds(words: Sequence[str]) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", *words], check=True, capture_output=True)
    return time.perf_counter() - start

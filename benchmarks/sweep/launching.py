"""Running functions through Hydra's launcher: on this machine's cores, or on a cluster."""

import gc
import os
import pickle
import shutil
import socket
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import psutil
from hydra._internal.callbacks import Callbacks
from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from joblib import effective_n_jobs
from omegaconf import DictConfig, OmegaConf
from threadpoolctl import threadpool_limits

from ...feeders.errors import InputError, check_count
from .isolation import keep_freed_memory
from .processes import end_processes, exit_with
from .registry import one_line

Task = Callable[[], object]
BATCHES_PER_WORKER = 8  # enough for all workers to end at nearly the same time


@dataclass(frozen=True)
class Launcher:
    """The launcher that Hydra's `config` chooses. The constructor checks its settings.

    When `run` returns, it ends any processes that the tasks started and tagged with `mark`.
    """

    loader: ConfigLoader
    config: DictConfig
    mark: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        if self.config.hydra.launcher.get("n_jobs") == 0:
            raise InputError("hydra.launcher.n_jobs cannot be 0; give a count, or -1 for all cores")
        if (size := self.config.hydra.sweeper.max_batch_size) is not None:
            check_count("hydra.sweeper.max_batch_size", size, 1)

    @property
    def workers(self) -> int | None:
        """How many tasks run at once; None if a scheduler decides that."""
        settings = self.config.hydra.launcher
        if "n_jobs" in settings:
            return effective_n_jobs(settings.n_jobs)
        return 1 if settings._target_.endswith(".BasicLauncher") else None

    def batch_size(self, count: int) -> int:
        """Return how many of `count` work items to put in a task. Hydra adds 0.1 s per task."""
        if self.workers is None:
            return 1
        return min(max(count // (BATCHES_PER_WORKER * self.workers), 1), 16)

    def run(self, tasks: Sequence[Task], folder: Path) -> str | None:
        """Run each task as one Hydra job. Return the error message if that fails, or else None.

        The tasks are pickled to files in `folder`, and must write their results to files.
        """
        if not tasks:
            return None
        config = deepcopy(self.config)
        settings = config.hydra.launcher
        if "n_jobs" in settings:
            settings.batch_size = 1
            settings.n_jobs = min(effective_n_jobs(settings.n_jobs), len(tasks))
        # A cluster's jobs go on when the submitting process is gone, and the next run finds them.
        owner = None if "Slurm" in settings._target_ else (socket.gethostname(), os.getpid())
        overrides: Any = OmegaConf.to_container(config.hydra.overrides.task)
        size = self.config.hydra.sweeper.max_batch_size or len(tasks)
        # joblib warns when it replaces a worker whose memory has grown, but no work is lost.
        warnings.filterwarnings("ignore", "A worker stopped while", UserWarning)
        with _spool(folder, owner) as spool:
            for number, task in enumerate(tasks):
                (spool / str(number)).write_bytes(pickle.dumps(task))
            try:
                launcher = Plugins.instance().instantiate_launcher(
                    hydra_context=HydraContext(self.loader, Callbacks(config)),
                    task_function=partial(_run_task, spool, Path.cwd(), owner, self.mark),
                    config=config,
                )
                results = []
                for first in range(0, len(tasks), size):
                    results += launcher.launch([overrides] * len(tasks[first:][:size]), first)
                for result in results:
                    _ = result.return_value  # raises what the job raised
            except Exception as error:
                return one_line(error)[:300]
            finally:
                end_processes(self.mark)
        return None


@contextmanager
def _spool(folder: Path, owner: tuple[str, int] | None) -> Iterator[Path]:
    """Yield a temporary folder for the pickled tasks.

    With no `owner`, as on a cluster, an interrupt leaves the folder for the jobs that still run.
    """
    ours = f".tasks-{socket.gethostname()}-"
    for left in folder.glob(f"{ours}*"):  # left by a process that was killed
        pid = left.name.removeprefix(ours).partition("-")[0]
        if pid.isdigit() and not psutil.pid_exists(int(pid)):
            shutil.rmtree(left, ignore_errors=True)
    prefix = f"{ours}{os.getpid()}-" if owner else ".tasks-queued-"
    spool = Path(mkdtemp(prefix=prefix, dir=folder)).resolve()
    try:
        yield spool
    except BaseException:
        if owner:
            shutil.rmtree(spool, ignore_errors=True)
        raise
    shutil.rmtree(spool, ignore_errors=True)


def _run_task(
    spool: Path, working: Path, owner: tuple[str, int] | None, mark: str, _config: DictConfig
) -> None:
    os.chdir(working)  # a launcher may reuse a worker that was started elsewhere
    if owner and owner[0] == socket.gethostname() and owner[1] != os.getpid():
        _exit_with_owner(owner[1], mark)
    keep_freed_memory()
    gc.set_threshold(20_000)  # collect rarely, as most objects made here are long-lived
    task = pickle.loads((spool / str(HydraConfig.get().job.num)).read_bytes())
    # One BLAS thread: the launcher fills the cores, and scores do not depend on how many there are.
    with threadpool_limits(1):
        task()


_exit_with_owner = cache(exit_with)

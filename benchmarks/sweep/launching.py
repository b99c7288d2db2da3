"""Running functions through Hydra's launcher: on this machine's cores, or on a cluster."""

import gc
import os
import pickle
import shutil
import socket
import time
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

from hydra._internal.callbacks import Callbacks
from hydra.core.config_loader import ConfigLoader
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.types import HydraContext
from joblib import effective_n_jobs
from omegaconf import DictConfig, OmegaConf
from threadpoolctl import threadpool_limits

from ...feeders.errors import GridIdError, InputError, check_count
from ..output.folder import OutputFolder
from .isolation import keep_freed_memory
from .processes import end_processes, exit_with
from .registry import one_line
from .submitted import submitted_in, wait_on_slurm, wait_on_this_machine

Task = Callable[[], object]
BATCHES_PER_WORKER = 8  # enough for all workers to end at nearly the same time
ARRAY_SIZE = 1000  # by default, Slurm refuses a job array of over 1,001 tasks
QUEUED_SECONDS = 14 * 86_400  # after this long, a task that Slurm has not run was cancelled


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
    def kind(self) -> str:
        """The launcher's class, such as `JoblibLauncher`, `LocalLauncher` or `SlurmLauncher`."""
        return self.config.hydra.launcher._target_.rpartition(".")[2]

    @property
    def workers(self) -> int | None:
        """How many tasks run at once; None if a scheduler decides that."""
        settings = self.config.hydra.launcher
        if self.kind == "LocalLauncher":
            return max(effective_n_jobs(-1) // (settings.cpus_per_task or 1), 1)
        if "n_jobs" in settings:
            return effective_n_jobs(settings.n_jobs)
        return 1 if self.kind == "BasicLauncher" else None

    def batch_size(self, count: int) -> int:
        """Return how many of `count` work items to put in a task. Hydra adds 0.1 s per task."""
        if self.workers is None:
            return 1
        return min(max(count // (BATCHES_PER_WORKER * self.workers), 1), 16)

    def run(self, tasks: Sequence[Task], out: OutputFolder) -> dict[int, str]:
        """Run each task as one Hydra job. Return, by position, why each that failed did so.

        The tasks are pickled to files in `out`, and must write their results to files. One that
        dies does not stop the others.
        """
        # submitit starts all of a launch's local tasks at once, and makes one array of Slurm's.
        most = {"LocalLauncher": self.workers, "SlurmLauncher": ARRAY_SIZE}.get(self.kind)
        size = self.config.hydra.sweeper.max_batch_size or most or len(tasks) or 1
        workers = min(self.workers or 1, len(tasks))
        # joblib warns when it replaces a worker whose memory has grown, but no work is lost.
        warnings.filterwarnings("ignore", "A worker stopped while", UserWarning)
        _remove_served_queues(out)
        causes = {}
        with _queued(out) if self.kind == "SlurmLauncher" else out.drafting() as spool:
            try:
                for first in range(0, len(tasks), size):
                    numbers = range(first, min(first + size, len(tasks)))
                    for number in numbers:
                        (spool / str(number)).write_bytes(pickle.dumps(tasks[number]))
                    causes |= self._launch(spool, numbers, workers)
            finally:
                end_processes(self.mark)
        return causes

    def _launch(self, spool: Path, numbers: Sequence[int], workers: int) -> dict[int, str]:
        """Launch the tasks with these `numbers` together, and wait until each has ended."""
        config = deepcopy(self.config)
        if "n_jobs" in config.hydra.launcher:
            config.hydra.launcher.update(batch_size=1, n_jobs=workers)
        # A cluster's jobs go on when the submitting process is gone, and the next run finds them.
        owner = None if self.kind == "SlurmLauncher" else (socket.gethostname(), os.getpid())
        overrides: Any = OmegaConf.to_container(config.hydra.overrides.task)
        logs = config.hydra.launcher.get("submitit_folder")
        before = submitted_in(logs) if logs else set()
        try:
            launcher = Plugins.instance().instantiate_launcher(
                hydra_context=HydraContext(self.loader, Callbacks(config)),
                task_function=partial(_run_task, spool, numbers, Path.cwd(), owner, self.mark),
                config=config,
            )
            results = launcher.launch([overrides] * len(numbers), 0)
        except Exception as error:
            cause = one_line(error)[:300]
        else:
            return {
                n: cause for n, r in zip(numbers, results, strict=True) if (cause := _raised(r))
            }

        ids, causes = submitted_in(logs) - before if logs else set(), dict.fromkeys(numbers, cause)
        if ids and self.kind == "SlurmLauncher":
            causes |= {numbers[index]: why for index, why in wait_on_slurm(logs, ids).items()}
        elif ids:
            wait_on_this_machine(ids)
        elif not any((spool / f"{number}.started").exists() for number in numbers):
            raise GridIdError(f"the jobs could not be started ({cause}); check hydra/launcher")
        unfinished = [number for number in numbers if (spool / str(number)).exists()]
        if not ids and len(numbers) > 1:
            return self._launch_again(spool, unfinished, workers)
        return {number: causes[number] for number in unfinished}

    def _launch_again(self, spool: Path, numbers: Sequence[int], workers: int) -> dict[int, str]:
        """Go on after joblib has lost a worker, for which it ends them all.

        Each task that was running gets a launch of its own, which shows if it is the one that dies.
        """
        running = [number for number in numbers if (spool / f"{number}.started").exists()]
        launches = [*([number] for number in running), sorted(set(numbers) - set(running))]
        causes = {}
        for some in filter(None, launches):
            causes |= self._launch(spool, some, workers)
        return causes


def _raised(result: JobReturn) -> str:
    try:
        _ = result.return_value
    except Exception as error:
        return one_line(error)[:300]
    return ""


@contextmanager
def _queued(out: OutputFolder) -> Iterator[Path]:
    """Yield a folder for a cluster's tasks, which an interrupt leaves for those that are queued."""
    with out.locked():
        spool = Path(mkdtemp(prefix="queued-", dir=out.state)).resolve()
        try:
            yield spool
        except GridIdError:
            shutil.rmtree(spool)
            raise
        shutil.rmtree(spool, ignore_errors=True)


def _remove_served_queues(out: OutputFolder) -> None:
    for spool in out.state.glob("queued-*"):
        is_served = all(path.suffix == ".started" for path in spool.iterdir())
        if is_served or time.time() - spool.stat().st_mtime > QUEUED_SECONDS:
            shutil.rmtree(spool, ignore_errors=True)


def _run_task(
    spool: Path,
    numbers: Sequence[int],
    working: Path,
    owner: tuple[str, int] | None,
    mark: str,
    _config: DictConfig,
) -> None:
    """Run one task. Its file stays in the `spool` until it has ended, in case it is requeued."""
    os.chdir(working)  # a launcher may reuse a worker that was started elsewhere
    if owner and owner[0] == socket.gethostname() and owner[1] != os.getpid():
        _exit_with_owner(owner[1], mark)
    keep_freed_memory()
    gc.set_threshold(20_000)  # collect rarely, as most objects made here are long-lived
    path = spool / str(numbers[HydraConfig.get().job.num])
    path.with_suffix(".started").touch()
    task = pickle.loads(path.read_bytes())
    # One BLAS thread: the launcher fills the cores, and scores do not depend on how many there are.
    with threadpool_limits(1):
        task()
    path.unlink()


_exit_with_owner = cache(exit_with)

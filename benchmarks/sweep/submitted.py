"""Waiting for the tasks that submitit has started, on Slurm or on this machine.

Hydra's launcher returns no handles to them, and raises as soon as one has died. They are found by
the files that submitit writes for each.
"""

import glob
from contextlib import suppress
from pathlib import Path

import psutil

ENDING = "_submitted.pkl"


def submitted_in(folder: str) -> set[str]:
    """Return the ids of the jobs in submitit's `folder`, in whose name %j stands for the id."""
    pattern = Path(glob.escape(folder).replace("%j", "*").replace("%A", "*"), f"*{ENDING}")
    return {Path(path).name.removesuffix(ENDING) for path in glob.glob(str(pattern))}  # noqa: PTH207


def wait_on_slurm(folder: str, ids: set[str]) -> dict[int, str]:
    """Wait for the tasks of one job array, and return how each ended, by its index."""
    from submitit import SlurmJob

    jobs = {int(name.partition("_")[2] or 0): SlurmJob(folder, name) for name in ids}
    for job in jobs.values():
        job.wait()
    return {
        index: f"Slurm job {job.job_id} is {job.state}; see {job.paths.stderr}"
        for index, job in jobs.items()
    }


def wait_on_this_machine(ids: set[str]) -> None:
    """Wait for submitit's local jobs, whose ids are those of their processes."""
    for pid in ids:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(int(pid)).wait()

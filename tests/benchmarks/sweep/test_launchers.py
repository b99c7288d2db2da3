"""A task that dies costs only its own cells, on every launcher. Slurm's commands are stand-ins."""

import os
import sys
from pathlib import Path

import pytest
from joblib import effective_n_jobs
from submitit import Job, SlurmJob

from gridid.benchmarks.sweep import launching
from gridid.benchmarks.sweep.store import read_results

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="submitit needs POSIX signals")

# Arrays have at most two tasks. The first array's first task is killed, and its other task stays in
# the queue until sacct has told of that.
SBATCH = """
import os, re, subprocess, sys, time
from pathlib import Path

here, script = Path(__file__).parent, sys.argv[-1]
if sys.argv[1] != "--work":
    tasks = 1 + int((re.findall(r"--array=0-(\\d+)", Path(script).read_text()) or [0])[0])
    if tasks > 2 or (here / "down").exists():
        sys.exit("sbatch: error: Invalid job array specification")
    array = str(1 + len(list(here.glob("*.array"))))
    (here / f"{array}.array").touch()
    (copy := here / f"{array}.sh").write_text(Path(script).read_text())
    quiet = dict.fromkeys(["stdout", "stderr"], subprocess.DEVNULL)
    subprocess.Popen([sys.executable, __file__, "--work", array, str(tasks), copy], **quiet)
    sys.exit(print(f"Submitted batch job {array}"))

array, tasks = sys.argv[2], int(sys.argv[3])
for index in range(tasks):
    job = f"{array}_{index}" if tasks > 1 else array
    if job == "1_0":
        (here / f"{job}.state").write_text("OUT_OF_MEMORY")
        deadline = time.time() + 60
        while not (here / "told").exists() and time.time() < deadline:
            time.sleep(0.05)
        continue
    names = {"SLURM_JOB_ID": array, "SLURM_PROCID": "0", "SLURM_NTASKS": "1"}
    if tasks > 1:
        names |= {"SLURM_ARRAY_JOB_ID": array, "SLURM_ARRAY_TASK_ID": str(index)}
    failed = subprocess.call(["bash", script], env=os.environ | names)
    (here / f"{job}.state").write_text("FAILED" if failed else "COMPLETED")
"""
SACCT = """
from pathlib import Path

print("JobID|State|NodeList")
for path in Path(__file__).parent.glob("*.state"):
    print(f"{path.stem}|{path.read_text() or 'RUNNING'}|node")
    path.with_name("told").touch()
"""
SRUN = """
import os, sys

command = sys.argv[sys.argv.index("-u") - 1 :]
os.execv(command[0], command)
"""
# As a kill for want of memory would, this ends the task's own process, and not only that of a fit.
DEADLY = """
    import os, signal, time
    from pathlib import Path
    from gridid.feeders import RelativeNoise

    class Noise(RelativeNoise):
        def apply(self, *arguments):
            if self.level == 0.5:
                os.kill(os.getpid(), signal.SIGKILL)
            Path(f"{os.getpid()}.running").touch()
            time.sleep(1)
            Path(f"{len(list(Path().glob('*.running')))}.at_once").touch()
            Path(f"{os.getpid()}.running").unlink()
            return super().apply(*arguments)
"""


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    (commands := tmp_path / "slurm").mkdir()
    for name, code in {"sbatch": SBATCH, "sacct": SACCT, "srun": SRUN}.items():
        (commands / name).write_text(f"#!{sys.executable}\n{code}")
        (commands / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{commands}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(Job, "_results_timeout_s", 0)
    monkeypatch.setattr(SlurmJob, "watcher", type(SlurmJob.watcher)(delay_s=1))
    return commands


@pytest.mark.slow
def test_a_slurm_task_that_dies_fails_alone(run, slurm, monkeypatch):
    monkeypatch.setattr(launching, "ARRAY_SIZE", 2)
    status, _, err = run("samples=50,40,30 hydra/launcher=submitit_slurm")
    rows = read_results(Path("out"))
    assert status == 1 and list(rows["status"]) == ["failed", "ok", "ok"]
    assert "Slurm job 1_0 is OUT_OF_MEMORY" in err and len(list(slurm.glob("*.array"))) == 2
    assert "1 computed, 2 reused" in run("samples=50,40,30")[1]
    assert not list(Path("out/.gridid").glob("queued-*"))
    run("samples=40,30 output=here")
    assert list(rows["tve_x"][1:]) == list(read_results(Path("here"))["tve_x"])


def test_a_refused_submission_spoils_no_row(run, slurm):
    run()
    before = Path("out/results.csv").read_text()
    (slurm / "down").touch()
    status, _, err = run("hydra/launcher=submitit_slurm --force")
    assert status == 2 and "could not be started" in err and "Invalid job array" in err
    assert Path("out/results.csv").read_text() == before


def test_a_queue_is_kept_until_it_has_been_served(run):
    (queue := Path("out/.gridid/queued-a")).mkdir(parents=True)
    for name in ("0.started", "1"):
        (queue / name).touch()
    assert run()[0] == 0 and (queue / "1").exists()
    (queue / "1").unlink()
    assert run()[0] == 0 and not queue.exists()


@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
@pytest.mark.slow
def test_a_local_task_that_dies_fails_alone(run, module, monkeypatch, launcher):
    monkeypatch.setattr(Job, "_results_timeout_s", 0)
    monkeypatch.setattr(launching, "effective_n_jobs", lambda n: min(effective_n_jobs(n), 2))
    module("deadly", DEADLY)
    settings = "noise._target_=deadly.Noise noise.level=0.5,0,0.1,0.2"
    status, _, err = run(f"{settings} hydra/launcher={launcher}")
    assert status == 1 and "its job ended early" in err
    assert list(read_results(Path("out"))["status"]) == ["failed", "ok", "ok", "ok"]
    if launcher == "submitit_local":  # left to itself, it starts every task at once
        assert max(int(path.stem) for path in Path().glob("*.at_once")) <= 2

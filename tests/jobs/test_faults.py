"""Signals and kills, on a run that is slow enough to be caught in the act."""

import os
import random
import signal
import subprocess
import time
from contextlib import contextmanager

import psutil
import pytest

from spca_mpi import lasso, load_result
from spca_mpi.io.checkpoints import read_checkpoint

from support import command, problem, save, solved

pytestmark = pytest.mark.slow
A, b, mu = problem()
ENDLESS = ("--step", "constant", "--step-size", 0.001, "--max-iter", 10**9)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline


@contextmanager
def running(folder, *options, ranks=3):
    """A job that has begun to iterate, and its ranks."""
    words = command("lasso", *save(folder, A=A, b=b), *ENDLESS, "--out", folder / "run", *options, ranks=ranks)
    with (
        open(folder / "log", "w") as log,
        subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as job,
    ):
        family = [psutil.Process(job.pid)]
        try:
            wait_until(lambda: "iteration" in (folder / "log").read_text())
            family += family[0].children(recursive=True)
            yield job, [process for process in family if process.cmdline()[1:3] == ["-m", "spca_mpi"]]
        finally:
            for process in family:
                if process.is_running():
                    process.kill()


@pytest.mark.parametrize("moment", ["random 1", "random 2", "during a checkpoint"])
def test_a_killed_rank_ends_the_job_and_the_run_resumes(tmp_path, moment):
    choose = random.Random(moment)
    with running(tmp_path, "--checkpoint-every", 0, "--tol", 0) as (job, ranks):
        wait_until((tmp_path / "run" / "checkpoint.npz").exists)
        time.sleep(choose.random() / 2)
        victim = choose.choice(ranks)
        if moment == "during a checkpoint":
            victim = next(
                rank for rank in ranks if "0" in map(rank.environ().get, ("PMI_RANK", "OMPI_COMM_WORLD_RANK"))
            )
            wait_until((tmp_path / "run" / ".checkpoint.npz.partial").exists)
        victim.kill()
        assert job.wait(30) != 0
        assert all(rank.status() == psutil.STATUS_ZOMBIE for rank in psutil.wait_procs(ranks, 3)[1])
    resumed = solved("lasso", *save(tmp_path, A=A, b=b), "--out", tmp_path / "run", "--resume", ranks=2)
    assert "resumed_from" in resumed and resumed["objective"] == pytest.approx(lasso(A, b, mu).objective, rel=1e-6)


def test_sigusr1_to_the_launcher_checkpoints_and_sigint_stops_cleanly(tmp_path):
    with running(tmp_path, "--tol", 0) as (job, ranks):
        job.send_signal(signal.SIGUSR1)
        wait_until((tmp_path / "run" / "checkpoint.npz").exists)
        first = read_checkpoint(tmp_path / "run" / "checkpoint.npz")[0].iteration
        time.sleep(0.2)
        for rank in ranks:
            os.kill(rank.pid, signal.SIGINT)
        assert job.wait(30) == 3
    result = load_result(tmp_path / "run")
    assert result.stop_reason == "interrupted" and result.objective < b @ b / 2
    assert read_checkpoint(tmp_path / "run" / "checkpoint.npz")[0].iteration == result.iterations > first


def test_max_time(tmp_path):
    result = solved("lasso", *save(tmp_path, A=A, b=b), *ENDLESS, "--tol", 0, "--max-time", 0.3, ranks=3, status=3)
    assert result["stop_reason"] == "max_time" and result["objective"] < b @ b / 2

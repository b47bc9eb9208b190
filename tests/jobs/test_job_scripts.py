"""The job scripts' decisions, against stand-ins for the scheduler. test_slurm.py has the real one."""

import os

import pytest

from support import ROOT, execute

STAND_INS = {
    "squeue": 'echo "${LEFT:-1:00:00}"',
    "scontrol": 'echo "$@" >requeued',
    "srun": 'echo srun "$@"; eval "$WORK"',
    "mpiexec": 'echo "$@"',
    "spca-mpi": 'if [ "$1" = doctor ]; then echo --mpi=best; else echo "$@"; eval "$WORK"; fi',
}
KINDS = [("lasso", "result.json", "checkpoint.npz"), ("scale", "points.json", "points.json")]


def stopping(file, reason, status=3):
    return f"""sleep 0.02; echo '{{"stop_reason": "{reason}"}}' >new; mv new {file}; exit {status}"""


@pytest.fixture
def job(tmp_path):
    (tmp_path / "out").mkdir()
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)

    def start(words, script="slurm.sbatch", **names):
        environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7", "WORK": "", **names}
        return execute(["bash", ROOT / "launch" / script, *words.split()], environment, cwd=tmp_path)

    return start


@pytest.mark.parametrize(("command", "outcome", "_"), KINDS)
@pytest.mark.parametrize(("reason", "status"), [("max_time", 143), ("max_time", 3), ("max_iter", 3), (None, 3)])
def test_a_job_requeues_by_its_own_outcome(tmp_path, job, command, outcome, _, reason, status):
    (tmp_path / "out" / outcome).write_text('{"stop_reason": "max_time"}\n')  # an earlier job's
    done = job(f"out {command}", WORK=stopping(f"out/{outcome}", reason, status) if reason else f"exit {status}")
    assert (tmp_path / "requeued").exists() == (reason == "max_time") and done.returncode == 3


@pytest.mark.parametrize(
    ("names", "seconds"),
    [
        ({}, "3300"),
        ({"LEFT": "1-00:08:09", "MARGIN": "9"}, "86880"),
        ({"LEFT": "4:00"}, "120"),
        ({"MAX_TIME": "50"}, "50"),
        ({"MAX_TIME": "5000"}, "3300"),
        ({"LEFT": "UNLIMITED", "MAX_TIME": "50"}, "50"),
        ({"LEFT": "UNLIMITED"}, None),
    ],
)
def test_the_time_left_limits_the_work(job, names, seconds):
    words = job("out lasso", **names).stdout.split()
    assert (words[words.index("--max-time") + 1] if "--max-time" in words else None) == seconds


@pytest.mark.parametrize(("command", "_", "progress"), KINDS)
def test_overwrite_holds_until_the_job_has_saved_its_own_progress(tmp_path, job, command, _, progress):
    (tmp_path / "out" / progress).touch()  # an earlier job's
    words = f"out {command} --overwrite"
    killed_at_once = job(words, WORK="exit 143")
    killed_later = job(words, WORK=stopping(f"out/{progress}", "interrupted", 143), SLURM_RESTART_COUNT="1")
    resumed = job(words, WORK="exit 143", SLURM_RESTART_COUNT="2")
    another = job(words, SLURM_JOB_ID="8", SLURM_RESTART_COUNT="1")
    for done in (killed_at_once, killed_later, another):
        assert "--overwrite" in done.stdout and "--resume" not in done.stdout
    assert "--overwrite" not in resumed.stdout and ("--resume" in resumed.stdout) == (command == "lasso")


def test_the_words_of_a_users_program_come_last_and_whole(job):
    own = "--out mine --overwrite"
    assert job(f"out run mine.py {own}").stdout.endswith(f"--mpi=best spca-mpi run --out out mine.py {own}\n")
    study = job(f"out scale -- ./mine {own}", SLURM_CPUS_PER_TASK="4").stdout
    assert study.endswith(f"--cpus-per-task=4 --mpi=best --distribution=block,Pack -- ./mine {own}\n")


@pytest.mark.parametrize(("out", "folder"), [("out", "out/3"), ("out-%a", "out-3")])
def test_an_arrays_task_has_its_own_folder_and_name(tmp_path, job, out, folder):
    (tmp_path / folder).mkdir()
    work = stopping(f"{folder}/result.json", "max_time")
    done = job(f"{out} lasso b%a.npy", SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="3", WORK=work)
    assert f"b3.npy --out {folder} " in done.stdout and (tmp_path / "requeued").read_text() == "requeue 7_3\n"


@pytest.mark.parametrize(
    ("words", "names", "cause"),
    [("out", {}, "usage"), ("out scale --out other", {}, "--out"), ("out lasso", {"MARGIN": "5m"}, "whole seconds")],
)
def test_bad_input_starts_nothing(job, words, names, cause):
    done = job(words, **names)
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


def test_a_pbs_subjob_resumes_in_its_own_folder(tmp_path, job):
    (tmp_path / "nodes").write_text("a\nb\n")
    (tmp_path / "out" / "1").mkdir()
    (tmp_path / "out" / "1" / "checkpoint.npz").touch()
    names = {"PBS_O_WORKDIR": ".", "PBS_NODEFILE": "nodes", "A": "A.npy", "OUT": "out"}
    first, second = (job("", "pbs.sh", PBS_ARRAY_INDEX=index, **names).stdout for index in "12")
    assert "--out out/1 " in first and "--resume" in first
    assert "--out out/2 " in second and "--resume" not in second

"""The manual's commands and the job script, on the two nodes that ``launch/slurm-on-one-machine`` makes."""

import csv
import json
import os
import re
import time

import numpy as np
import pytest

from spca_mpi import load_result
from spca_mpi.comm.cluster_file import read_cluster
from spca_mpi.comm.startup import library

from support import ROOT, assert_refused, execute, gap, problem, save

pytestmark = [
    pytest.mark.slurm,
    # So that they never go to a real cluster.
    pytest.mark.skipif("SPCA_MPI_TRIAL_SLURM" not in os.environ, reason="launch/test --slurm runs these"),
]
PLUGIN, OTHER_PLUGIN = ("pmix", "pmi2") if "Open MPI" in library() else ("pmi2", "pmix")
requeues = pytest.mark.skipif("Open MPI" in library(), reason="requeueing takes long, so it is tried with one library")
#: Notes where it runs. On three ranks it outlasts any limit, until its job has been requeued.
SLOW_AT_FIRST = """
import os, time
from mpi4py import MPI
hosts = MPI.COMM_WORLD.gather(MPI.Get_processor_name())
if hosts:
    with open("hosts.txt", "a") as log:
        print(*hosts, file=log)
if MPI.COMM_WORLD.size == 3 and "SLURM_RESTART_COUNT" not in os.environ:
    time.sleep(600)
"""


def shell(line):
    return execute(["bash", "-c", line])


def output(line):
    done = shell(line)
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    return done.stdout


def wait_until(condition):
    deadline = time.monotonic() + 150
    while not condition():
        assert time.monotonic() < deadline, output("squeue")
        time.sleep(0.2)


def wait_for_all_jobs():
    wait_until(lambda: not output("squeue --noheader"))


def submit(words, variables=""):
    return output(f"{variables} sbatch --parsable {words}").strip()


def field(job, name):
    return re.search(rf"\b{name}=(\S+)", output(f"scontrol show job {job}"))[1]


def measured_ranks(study):
    with open(f"{study}/measured.csv", encoding="utf-8-sig") as table:
        return [int(row["ranks"]) for row in csv.DictReader(table)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test starts in an empty folder with an empty queue. One that fails shows its jobs' output."""
    (tmp_path / "launch").symlink_to(ROOT / "launch")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    output("scancel --partition trial")
    wait_for_all_jobs()
    for log in sorted(tmp_path.glob("slurm-*.out")):
        print(log.name, log.read_text(), sep="\n")


def test_the_manuals_commands_work_as_written():
    page = (ROOT / "docs" / "cluster.md").read_text("utf-8")
    blocks = re.findall(r"^```console\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    lines = [line for block in blocks if re.search(r"\b(srun|sbatch) ", block) for line in block.splitlines()]
    doctor, *others = [output(line.removeprefix("$ ")) for line in lines]
    wait_for_all_jobs()
    assert f"--mpi={PLUGIN}" in doctor and "latency" in doctor
    for job in re.findall(r"batch job (\d+)", "".join(others)):
        assert set(re.findall(r"JobState=(\w+)", output(f"scontrol show job {job}"))) == {"COMPLETED"}

    A, b = np.load("A.npy"), np.load("b.npy")
    for out, ranks, ratio in [("run", 6, 0.1), ("sweep/1", 3, 0.1), ("sweep/2", 3, 0.2)]:
        result = load_result(out)
        assert result.ranks == ranks and gap(A, b, ratio * np.abs(A.T @ b).max(), result.x) < 2e-6
    assert measured_ranks("study") == [1, 4, 8]


def test_doctor_sees_unequal_nodes_and_is_content_with_one_task():
    # Fresh memory that is not zero makes MPICH's addresses as long as they can be.
    both = json.loads(output(f"MALLOC_PERTURB_=90 srun --time 1 --mpi={PLUGIN} -n 6 spca-mpi doctor --json"))
    alone = json.loads(output("srun -n 1 spca-mpi doctor --json"))
    assert {host["host"]: host["ranks"] for host in both["hosts"]} == {"n1": 4, "n2": 2}
    assert (alone["launcher"], alone["srun_plugin"], alone["problems"]) == ("srun", PLUGIN, [])


def test_doctor_describes_two_nodes():
    launcher = "srun -N 2 --ntasks-per-node 2 $(spca-mpi doctor --srun-option)"
    found = json.loads(output(f"{launcher} spca-mpi doctor --describe c.toml --json"))
    assert read_cluster("c.toml").ranks_per_node == 2 and "all ranks are on one node" not in " ".join(found["advice"])


@pytest.mark.parametrize("option", ["", f"--mpi={OTHER_PLUGIN}", "--mpi=cray_shasta"])
def test_a_wrong_plugin_is_refused_once_with_the_right_one(option):
    done = shell(f"srun {option} --nodes 2 -n 3 spca-mpi doctor")
    assert_refused(done, f"use srun --mpi={PLUGIN}")
    assert all(line.startswith(("spca-mpi: ", "srun: ")) for line in done.stderr.splitlines()) and not done.stdout


def test_a_job_with_a_wrong_plugin_starts_no_step(folder):
    job = submit("launch/slurm.sbatch out lasso A.npy b.npy", f"SLURM_MPI_TYPE={OTHER_PLUGIN}")
    wait_for_all_jobs()
    [message] = (folder / f"slurm-{job}.out").read_text().splitlines()
    assert f"needs {PLUGIN}" in message and field(job, "ExitCode") == "2:0"


def test_a_users_script_runs_on_both_nodes(folder):
    (folder / "mine.py").write_text(
        "import sys\nfrom mpi4py import MPI\n"
        "hosts = MPI.COMM_WORLD.gather(MPI.Get_processor_name())\n"
        "if hosts: print(hosts, sys.argv[1:])\n"
    )
    job = submit("--nodes 2 --ntasks 2 launch/slurm.sbatch out run mine.py --out 'two words'")
    wait_for_all_jobs()
    assert "['n1', 'n2'] ['--out', 'two words']" in (folder / f"slurm-{job}.out").read_text()
    assert load_result("out").ranks == 2


@requeues
def test_an_arrays_task_overwrites_once_and_requeues_only_itself(folder):
    """The last task, whose job id is the array's, never converges. The first waits in the queue all the while."""
    A, b, _ = problem(correlation=0.999)
    save(folder, A=A, b=b)
    assert shell("spca-mpi lasso A.npy b.npy --mu-ratio 0.5 --max-iter 1 --out out/2").returncode == 3
    endless = "--mu-ratio 1e-6 --step constant --step-size 1e-6 --max-iter 1000000000 --overwrite"
    array = submit(f"--hold --array 1-2 --ntasks 2 launch/slurm.sbatch out lasso A.npy b.npy {endless}", "MAX_TIME=1")
    output(f"scontrol release {array}_2")
    wait_until(lambda: field(f"{array}_2", "Restarts") == "2")
    result = load_result("out/2")
    assert result.stop_reason == "max_time" and 1 < result.resumed_from < result.iterations
    assert field(f"{array}_1", "Restarts") == "0" and not (folder / "out" / "1").exists()


@requeues
def test_a_study_fills_a_node_first_and_goes_on_after_its_time_limit(folder):
    """After the requeue, four ranks run in a step with the number of the one that was killed."""
    (folder / "mine.py").write_text(SLOW_AT_FIRST)
    study = "scale --overwrite --ranks 2,3,4,5 --repeats 1 --emulate 0 -- run mine.py"
    job = submit(f"--ntasks 8 launch/slurm.sbatch out {study}", "MAX_TIME=15")
    wait_for_all_jobs()
    assert field(job, "JobState") == "COMPLETED" and field(job, "Restarts") != "0"
    first, *later = (folder / "hosts.txt").read_text().splitlines()
    assert first == "n1 n1" and set(later) == {"n1 n1 n1", "n1 n1 n1 n1", "n1 n1 n1 n1 n2"}
    assert measured_ranks("out") == [2, 3, 4, 5]

"""Launchers, environments and job scripts, as clusters have them."""

import json
import os
import shlex
import sys

import pytest

from spca_mpi.comm.cluster_file import read_cluster
from spca_mpi.comm.startup import library
from spca_mpi.io.atomic import sole_writer
from spca_mpi.studies.launcher import find_mpiexec

from support import assert_refused, command, execute, problem, run, save, solved


@pytest.fixture
def lasso(tmp_path):
    A, b, _ = problem()
    return ("lasso", *save(tmp_path, A=A, b=b))


@pytest.mark.skipif("MPICH" not in library(), reason="an option of MPICH's launcher")
def test_ranks_that_reach_their_launcher_by_a_port_join_up(lasso):
    done = execute([find_mpiexec(), "-pmi-port", "-n", "2", *command(*lasso, "--json")])
    assert json.loads(done.stdout)["ranks"] == 2


def test_a_task_started_from_an_interactive_shell_never_runs_alone():
    names = {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2", "SLURM_PTY_PORT": "40000"}
    assert_refused(run("doctor", environment=names), "srun --mpi=")


def test_a_command_that_a_rank_starts_runs_alone_and_one_in_a_wrapper_does_not(lasso):
    words = command(*lasso, "--json")
    code = f"""
import json, subprocess
from mpi4py import MPI
done = subprocess.run({words}, capture_output=True, text=True)
found = MPI.COMM_WORLD.gather((json.loads(done.stdout)["ranks"], "alone" in done.stderr))
print(found or "", end="")
"""
    assert execute([find_mpiexec(), "-n", "2", sys.executable, "-c", code]).stdout == "[(1, False), (1, False)]"
    wrapped = execute([find_mpiexec(), "-n", "2", "sh", "-c", shlex.join(words) + "; true"])
    assert json.loads(wrapped.stdout)["ranks"] == 2


def test_the_switch(lasso):
    apart = run(*lasso, ranks=2, environment={"SPCA_MPI": "off"})
    assert apart.stdout.count("on one process: converged") == 2
    assert_refused(run(*lasso, environment={"SPCA_MPI": "on", "MPI4PY_LIBMPI": "/none.so"}), "/none.so: cannot open")


def test_two_jobs_never_write_one_folder(tmp_path, lasso):
    (out := tmp_path / "run").mkdir()
    with sole_writer(out):
        assert_refused(run(*lasso, "--out", out, "--overwrite", ranks=2), "another job is writing")
    (out / ".lock").touch()  # as a killed job leaves it
    assert solved(*lasso, "--out", out)["converged"] and not (out / ".lock").exists()


def test_a_whole_nodes_threads_are_capped_at_a_ranks_share(lasso):
    done = run(*lasso, "--json", "--topology", "colocated", ranks=2, environment={"OMP_NUM_THREADS": "4096"})
    threads = [rank["threads"] for rank in json.loads(done.stdout)["per_rank"]]
    assert sum(threads) <= max(os.cpu_count(), 2) and done.stderr.count("asks for 4096 threads") == 1


@pytest.mark.parametrize("names", [{"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "1"}, {"SLURM_JOB_ID": "7"}])
def test_doctor_launches_nothing_from_a_single_task(tmp_path, names):
    findings = solved("doctor", environment={"PATH": str(tmp_path), **names})
    plugin = "pmix" if "Open MPI" in library() else "pmi2"
    assert findings["srun_plugin"] == plugin and "latency_seconds" not in findings
    assert f"srun --mpi={plugin} -n 2" in findings["advice"][-1]


@pytest.mark.slow
def test_a_description_says_what_it_has_not_measured(tmp_path, lasso):
    path, crowd = tmp_path / "ours.toml", os.cpu_count() + 1
    assert_refused(run("doctor", "--describe", path), "under the launcher")
    found = solved("doctor", "--describe", path, ranks=2)
    assert read_cluster(path).ranks_per_node == found["cluster"]["ranks_per_node"] == 2
    assert "all ranks are on one node" in path.read_text() and "one node" in " ".join(found["advice"])
    assert solved(*lasso, "--emulate", 3, "--cluster", path)["cluster"]["ranks_per_node"] == 2

    assert_refused(run("doctor", "--describe", path, ranks=2), "--overwrite")
    if crowd <= 16:
        assert "too noisy to use" in run("doctor", "--describe", path, "--overwrite", ranks=crowd).stdout
        assert read_cluster(path).memory_bandwidth is None

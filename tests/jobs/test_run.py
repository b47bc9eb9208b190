"""``spca-mpi run``: scripts that know nothing of this package, on real ranks and on emulated ones."""

import json
import sys
from pathlib import Path

import pytest

from spca_mpi import load_result
from spca_mpi.studies.launcher import find_mpiexec

from support import assert_refused, execute, run

pytestmark = pytest.mark.slow
PROGRAM = Path(__file__).with_name("random_program.py")
OPENING = "import sys\nimport numpy as np\nfrom mpi4py import MPI\ncomm = MPI.COMM_WORLD\n"
NO_LIBRARY = {"MPI4PY_LIBMPI": "/nowhere/libmpi.so"}


def counts(result):
    return [
        {
            step: {**entry, "seconds": 0}
            for step, entry in rank["signaling"].items()
            if entry["calls"] or entry["bytes_received"]
        }
        for rank in result.per_rank
    ]


@pytest.fixture(params=["real", "emulated"])
def script(request, tmp_path):
    def launch(body, *arguments, ranks=3, options=(), kind=request.param):
        (tmp_path / "script.py").write_text(OPENING + body)
        words = ["--out", "out", "--overwrite", *options, "script.py", *arguments]
        if kind == "real":
            return run("run", *words, ranks=ranks, cwd=tmp_path)
        return run("run", "--emulate", ranks, *words, cwd=tmp_path, environment=NO_LIBRARY)

    return launch


@pytest.mark.parametrize(("ranks", "seed"), [(1, 0), (2, 1), (3, 2), (4, 3), (16, 4)])
def test_random_programs_give_the_same_values_and_counts(tmp_path, ranks, seed):
    arguments = (PROGRAM, seed, 30 if ranks > 4 else 60)
    plain = execute([find_mpiexec(), "-n", str(ranks), sys.executable, *map(str, arguments)])
    real = run("run", "--trace", "--out", tmp_path / "real", *arguments, ranks=ranks)
    emulated = run("run", "--emulate", ranks, "--out", tmp_path / "emulated", *arguments, environment=NO_LIBRARY)
    for done in (plain, real, emulated):
        assert done.returncode == 0, done.stderr
    logs = [[json.loads(line) for line in done.stdout.splitlines()] for done in (plain, real, emulated)]
    assert len(logs[0]) == ranks and logs[1] == logs[0] and logs[2] == logs[0]

    real, emulated = load_result(tmp_path / "real"), load_result(tmp_path / "emulated")
    assert counts(real) == counts(emulated) and not real.uncounted
    traced = [0] * ranks
    for event in real.trace["traceEvents"]:
        traced[event["pid"]] += event.get("args", {}).get("bytes_sent", 0)
    # A rank that polls for long reaches the trace's limit.
    cut_off = {event["pid"] for event in real.trace["traceEvents"] if event["name"] == "not traced"}
    for rank, own in enumerate(real.per_rank):
        sent = sum(entry["bytes"] for entry in own["signaling"].values())
        assert traced[rank] <= sent if rank in cut_off else traced[rank] == sent


def test_each_rank_is_a_process_of_its_own(script, tmp_path):
    (tmp_path / "helper.py").write_text(
        "from mpi4py import MPI\nRANKS = MPI.COMM_WORLD.allgather(MPI.COMM_WORLD.rank)\nseen = []"
    )
    body = """
import os, helper
class Point:
    x = None
point = Point()
point.x, argument = comm.rank, sys.argv.pop()
helper.seen.append(comm.rank)
if comm.rank == 1:
    sys.stdout = open(os.devnull, "w")
    os.chdir("/")
points = comm.allgather(point)
draws = comm.allgather(np.random.rand())
print(f"{helper.RANKS} {helper.seen} {argument} {[isinstance(p, Point) and p.x for p in points]} {len(set(draws))}"
      f" {os.path.exists('helper.py')} {isinstance(comm, MPI.Intracomm)}\\n", end="")
MPI.Finalize()
"""
    done = script(body, "--trace")
    assert done.returncode == 0, done.stderr
    assert sorted(done.stdout.splitlines()) == [f"[0, 1, 2] [{rank}] --trace [0, 1, 2] 3 True True" for rank in (0, 2)]
    assert "allgather" in done.stderr and load_result(tmp_path / "out").signaling["allgather"]["calls"] == 3


def test_the_exit_status_is_the_scripts(script, tmp_path):
    assert script("comm.Barrier()\nsys.exit(5 if comm.rank == 1 else None)").returncode == 5
    assert load_result(tmp_path / "out").exit_status == 5


@pytest.mark.parametrize("rest", ["", "comm.Barrier()"])
def test_an_exception_on_one_rank_ends_all(script, rest):
    done = script(f"assert comm.rank != 1, 'odd one out'\n{rest}")
    assert done.returncode == 1 and 'script.py", line 5' in done.stderr and "odd one out" in done.stderr


def test_what_is_not_counted_is_named_and_what_is_not_emulated_is_refused(script, tmp_path, request):
    done = script("window = MPI.Win.Allocate(8, comm=comm)\nwindow.Free()\ncomm.Send_init(np.ones(1), 0).Free()")
    if request.node.callspec.params["script"] == "emulated":
        assert_refused(done, "script.py, line 5, on rank 1: MPI's Win.Allocate cannot be emulated")
    else:
        assert load_result(tmp_path / "out").uncounted == ["Send_init", "Win.Allocate"]
        assert "cannot count the traffic of Send_init, Win.Allocate" in done.stderr


def test_a_deadlock_is_reported_with_each_ranks_line(tmp_path):
    (tmp_path / "script.py").write_text(OPENING + "if comm.rank == 0:\n    comm.recv(source=3, tag=7)\ncomm.Barrier()")
    done = run("run", "--emulate", 200, "script.py", cwd=tmp_path)
    assert_refused(done, "rank 0 waits in recv (from rank 3, tag 7) at script.py, line 6")
    assert "ranks 1 to 199 wait in Barrier at script.py, line 7" in done.stderr


def test_a_script_that_calls_a_solver(script, tmp_path):
    body = """
import spca_mpi
A = np.random.default_rng(comm.rank).standard_normal((20, 5))
result = spca_mpi.lasso(A, np.arange(20.0), comm=comm)
if comm.rank == 0:
    print(result.signaling["S2.2"]["bytes"])
"""
    done = script(body)
    assert load_result(tmp_path / "out").signaling["S2.2"]["bytes"] == int(done.stdout) > 0


@pytest.mark.parametrize(("content", "cause"), [(None, "No such file"), ("def f(:", "is not a Python script")])
def test_what_is_no_script(tmp_path, content, cause):
    if content:
        (tmp_path / "script.py").write_text(content)
    assert_refused(run("run", "script.py", cwd=tmp_path), cause)


def test_a_rank_that_exits_early_gives_the_job_its_status(script):
    done = script("if comm.rank == 1:\n    sys.exit(4)\ncomm.Barrier()")
    assert done.returncode == 4 and "rank 1" in done.stderr and "scheduler" not in done.stderr


def test_less_usual_ways_are_counted_or_named(script, tmp_path):
    body = """
import atexit, pickle
from mpi4py.util import dtlib
class Mine(MPI.Intracomm):
    pass
Mine(comm).Barrier()
MPI.Intracomm(comm).Bcast([np.ones(9), [5, 1], dtlib.from_numpy_dtype(np.float64)])
comm.Scan([MPI.IN_PLACE, MPI.DOUBLE], np.ones(2))
assert comm.bcast(MPI.MAX) == MPI.MAX and pickle.loads(pickle.dumps(comm)) == comm
assert dtlib.to_numpy_dtype(MPI.INT) == np.intc and MPI.Comm.Get_parent() == MPI.COMM_NULL
atexit.register(lambda: comm.Allreduce(MPI.IN_PLACE, np.ones(1)))
"""
    done = script(body)
    assert done.returncode == 0, done.stderr
    result = load_result(tmp_path / "out")
    assert [result.signaling[step]["bytes"] for step in ("Bcast", "Scan", "Allreduce")] == [80, 32, 32]
    assert result.uncounted == ["the communicator class __main__.Mine"]

"""Emulated ranks that share a node's memory and its link."""

import json

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import InputError, emulate, lasso, load_result, measure
from spca_mpi.comm.emulation.sharing import Link

from support import cluster_file, problem, run, save


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 9)), max_size=20))
def test_a_link_gives_each_moment_to_one_transfer(transfers):
    link, taken = Link(), set()
    for start, length in transfers:
        free = [moment for moment in range(start, 300) if moment not in taken][:length]
        taken.update(free)
        assert link.carry(start, length) == free[-1] + 1


@pytest.mark.parametrize(("shift", "expected"), [(1, 1), (4, 40)])
def test_messages_share_their_nodes_link_but_not_those_within_it(tmp_path, shift, expected):
    def swap(comm):
        comm.Sendrecv_replace(np.zeros(10**4, np.uint8), comm.rank ^ shift, source=comm.rank ^ shift)
        return comm.transport.now()

    cluster = cluster_file(tmp_path, within=(0, 1e4), between=(0, 1e3))
    assert max(emulate(8, swap, cluster=cluster)) == pytest.approx(expected, abs=0.2)


def test_a_communicator_is_priced_by_the_nodes_of_its_ranks(tmp_path):
    def split(comm):
        from mpi4py import MPI

        parts, seconds = (comm.Split_type(MPI.COMM_TYPE_SHARED), comm.Split(comm.rank % 4)), []
        for part in parts:
            started = comm.transport.now()
            part.Barrier()
            seconds.append(round(comm.transport.now() - started, 1))
        return [part.size for part in parts], seconds

    assert emulate(8, split, cluster=cluster_file(tmp_path, within=(0.1, 1e9), between=(1, 1e9)))[5] == (
        [4, 2],
        [0.2, 1],
    )


@pytest.mark.parametrize("layout", [np.asfortranarray, scipy.sparse.csc_array])
def test_a_pass_takes_as_long_as_the_nodes_memory_needs(tmp_path, layout):
    A, b, mu = problem(100, 800)
    size = A.nbytes * (1 if layout is np.asfortranarray else 1.5)
    blocks = [layout(block) for block in np.array_split(A, 8, axis=1)]

    def an_iteration(**figures):
        cluster = cluster_file(tmp_path, memory_bandwidth=1e5, **figures)
        result = emulate(8, lambda comm: lasso(blocks[comm.rank], b, mu, comm=comm, max_iter=4), cluster=cluster)[0]
        assert sum(result.predicted_parts.values()) == pytest.approx(result.seconds["predicted"])
        return np.diff(result.history["seconds"]).mean()

    one_node = an_iteration(ranks_per_node=8)
    assert 0.99 * size / 1e5 < one_node < 2.01 * size / 1e5  # Aᵀr reads all columns, and Ax some
    assert an_iteration(ranks_per_node=2) == pytest.approx(one_node / 4, rel=0.05)
    assert an_iteration(ranks_per_node=8, cache=3 * size) < 0.05 * one_node


def test_own_code_is_slowed_as_far_as_it_can_read_memory(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, time, numpy as np\nfrom mpi4py import MPI\nA = np.ones((int(sys.argv[1]), 1000))\n"
        "MPI.COMM_WORLD.Barrier()\nstart = MPI.Wtime()\nA @ np.ones(1000)\ntime.sleep(0.02)\nprint(MPI.Wtime() - start)"
    )
    options = ("run", "--quiet", "--emulate", 2, "--cluster", cluster_file(tmp_path, memory_bandwidth=1e8))
    large, small = (float(run(*options, tmp_path / "script.py", rows).stdout.split()[0]) for rows in (10_000, 1))
    assert 0.9 < large / (2 * 8e7 / 1e8) < 2.5 and small < 0.2


def test_a_prediction_is_split_into_its_parts():
    def late(comm):
        with measure(comm) as measured:
            measured.comm.Allreduce(np.ones(1), np.ones(1))
            if comm.rank < 2:
                measured.comm.sendrecv(0, 1 - comm.rank)
        return measured.result

    result = emulate(4, late, latency=10)[3]
    assert sum(result.predicted_parts.values()) == pytest.approx(result.seconds["predicted"])
    assert result.predicted_parts["communication"] >= 20 and result.predicted_parts["computing"] < 0.1


def test_short_exchanges_are_not_hidden_by_waiting():
    A, b, mu = problem()
    options = {"method": "quasi-newton", "topology": "colocated"}
    result = emulate(2, lambda comm: lasso(A[:, comm.rank :: 2], b, mu, comm=comm, **options), latency=1e-6)[0]
    assert result.predicted_parts["communication"] >= 4e-6 * result.iterations
    assert sum(result.predicted_parts.values()) == pytest.approx(result.seconds["predicted"])


def test_the_command_line_repeats_and_reports_once(call, tmp_path):
    A, b, _ = problem()
    save(tmp_path, A=A, b=b)
    command = f"lasso A.npy b.npy --emulate 6 --json --cluster {cluster_file(tmp_path)} --latency 0.5"
    once, thrice = json.loads(call(command)), json.loads(call(f"{command} --repeats 3 --out run"))
    assert thrice["signaling"] == once["signaling"] == load_result(tmp_path / "run").signaling
    assert thrice["cluster"]["ranks_per_node"] == 4 and thrice["network"] == {"latency": 0.5, "bandwidth": 1e12}


def test_a_scripts_imports_are_not_timed_and_its_lone_end_is_rank_0s(tmp_path):
    (tmp_path / "script.py").write_text(
        "import scipy.stats, time\nfrom mpi4py import MPI\nif MPI.COMM_WORLD.rank == 0:\n    time.sleep(0.05)"
    )
    result = json.loads(run("run", "--emulate", 4, "--json", "script.py", cwd=tmp_path).stdout)
    assert result["seconds"]["predicted"] < 0.25 and result["predicted_parts"]["central"] > 0.03


def test_a_repeated_script_is_heard_once(tmp_path):
    (tmp_path / "script.py").write_text("print('heard')\nopen('runs', 'a').write('x')")
    done = run("run", "--emulate", 2, "--repeats", 3, "script.py", cwd=tmp_path)
    assert done.stdout.count("heard") == 2 and (tmp_path / "runs").read_text() == "x" * 6


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--repeats 2", "needs it"),
        ("--cluster c.toml", "needs it"),
        ("--emulate 2 --cluster c.toml", "c.toml: No such file"),
        ("--emulate 2 --repeats 2 --out run --resume", "no --resume"),
    ],
)
def test_options_that_cannot_work(call, options, cause):
    with pytest.raises(InputError, match=cause):
        call(f"lasso A.npy b.npy {options}")

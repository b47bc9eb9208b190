import pickle
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from coupled import Columns, Misfit, members, on_ranks, ridge, ridge_solution, stela
from hypothesis import given, settings
from hypothesis import strategies as st

from spca_mpi import InputError, Request, emulate, jacobi, lasso, load_result
from spca_mpi.io.results import write_result

from support import TOPOLOGIES, bytes_sent, complex_normal, objective, problem, serial_stela, solved

topologies = st.sampled_from(TOPOLOGIES)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(4, 12), st.integers(1, 6), topologies)
def test_stela_has_the_papers_iterates(seed, columns, ranks, topology):
    A, b, mu = problem(15, columns, seed)
    options = {"tol": 0, "max_iter": 4}
    result, *_ = on_ranks(ranks, topology, columns, lambda mine, **where: stela(A[:, mine], b, mu, **options, **where))
    assert result.x == pytest.approx(serial_stela(A, b, mu, result.iterations), abs=1e-7)
    assert result.objective == pytest.approx(objective(A, b, mu, result.x), rel=1e-13)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.sampled_from([(), (1,), (2, 3)]), st.booleans(), st.integers(1, 7), topologies)
def test_any_shape_and_type(seed, row, is_complex, ranks, topology):
    A, B = complex_normal(seed, 12, 5), complex_normal(seed + 1, 12, *row)
    A, B = (A, B) if is_complex else (A.real, B.real)
    x0 = np.zeros((5, *row), A.dtype)
    results = on_ranks(ranks, topology, 5, lambda mine, **where: jacobi(*ridge(A[:, mine], B, 2), x0[mine], **where))
    assert results[0].converged and results[0].x == pytest.approx(ridge_solution(A, B, 2), abs=1e-4)
    assert np.array_equal(np.concatenate([result.x_local for result in results]), results[0].x)


def test_unlike_blocks_join_flattened_and_are_stored(tmp_path):
    starts = [np.zeros((2, 3), int), 0.0, np.zeros((1, 2), complex)]
    coupling = SimpleNamespace(value=lambda z: abs(z - 10 - 3j) ** 2 / 2, gradient=lambda z: z - 10 - 3j)

    def solve(comm):
        def respond(x, z):
            pull = (x - coupling.gradient(z)) / 2
            return pull if comm.rank == 2 else pull.real

        block = SimpleNamespace(image=np.sum, best_response=respond, penalty=lambda x: np.vdot(x, x) / 2)
        return jacobi(coupling, block, starts[comm.rank], comm=comm, tol=1e-9, trace=True)

    results = emulate(3, solve)
    assert [result.x_local.shape for result in results] == [(2, 3), (), (1, 2)]
    write_result(tmp_path, results[0], {})
    assert load_result(tmp_path).x == pytest.approx([1] * 7 + [1 + 1j] * 2)
    assert load_result(tmp_path).trace["traceEvents"]


@pytest.mark.parametrize(
    "rule",
    [{"step": "armijo"}, {"step": "unit"}, {"step": "constant", "step_size": 0.5}, {"step": "decreasing", "rate": 0.1}],
)
def test_step_rules(rule):
    A, b, mu = problem(200, 8)
    early, built_in = (solve(A, b, mu, max_iter=3, **rule) for solve in (stela, lasso))
    assert early.x == pytest.approx(built_in.x, abs=1e-12)
    result = stela(A, b, mu, tol=1e-10, **rule)
    assert result.converged and result.x == pytest.approx(lasso(A, b, mu, tol=1e-13).x, abs=1e-8)


def test_an_iteration_costs_one_call_of_each_product():
    A, b, mu = problem()
    calls, block, coupling = Counter(), Columns(A, b, mu), Misfit(b)

    def counted(owner, *names):
        def wrap(name):
            return lambda *arguments: calls.update([name]) or getattr(owner, name)(*arguments)

        return members(owner, **{name: wrap(name) for name in names})

    result = jacobi(counted(coupling, "gradient"), counted(block, "image", "best_response"), np.zeros(70))
    assert calls["best_response"] == result.iterations + 1
    assert calls["image"] == result.iterations + 3  # the first and the last sum are fresh
    assert calls["gradient"] <= 2 * result.iterations + 5


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_traffic_is_that_of_the_built_in(topology):
    A, b, mu = problem(100, 150)
    own, built_in = (
        on_ranks(8, topology, 150, lambda mine, solve=solve, **where: solve(A[:, mine], b, mu, **where))[0]
        for solve in (stela, lasso)
    )
    assert own.objective == pytest.approx(built_in.objective, rel=1e-9)
    assert bytes_sent(own) <= 1.1 * bytes_sent(built_in)
    rounds = sum(entry["calls"] for step, entry in own.signaling.items() if step != "setup")
    assert rounds <= (2 if topology == "decentralized" else 3) * own.iterations + 7


@settings(max_examples=15)
@given(st.integers(1, 5), st.integers(1, 5), topologies, st.sampled_from(["exact", "decreasing"]))
def test_a_snapshot_resumes_on_any_ranks(before, after, topology, step):
    A, B, kept = complex_normal(0, 9, 6), complex_normal(1, 9, 2), []

    def keep(seen):
        if seen.snapshot:
            kept.append(pickle.dumps(seen.snapshot))
        return Request.SNAPSHOT if seen.iteration == 3 else None

    def solve(ranks, **options):
        def on_rank(mine, **where):
            x0 = np.zeros((6, 2), complex)[mine]
            return jacobi(*ridge(A[:, mine], B, 1), x0, step=step, max_iter=9, **options, **where)

        return on_ranks(ranks, topology, 6, on_rank)[0]

    straight = solve(before, callback=keep)
    resumed = solve(after, resume=pickle.loads(kept[0]))
    assert resumed.resumed_from == 3 and resumed.x == pytest.approx(straight.x, abs=1e-10)
    assert resumed.history["objective"] == pytest.approx(straight.history["objective"])
    with pytest.raises(InputError, match="another problem"):
        jacobi(*ridge(A[:, :4], B, 1), np.zeros((4, 3), complex), resume=pickle.loads(kept[0]))
    with pytest.raises(InputError, match="snapshot is complex"):
        jacobi(*ridge(A, B, 1), np.zeros((6, 2)), resume=pickle.loads(kept[0]))


def test_limits():
    A, b, mu = problem()
    assert stela(A, b, mu, max_time=0).stop_reason == "max_time"
    result = stela(A, b, mu, callback=lambda seen: seen.iteration == 2)
    assert (result.stop_reason, result.iterations) == ("interrupted", 2)


def test_functions_may_spoil_their_arguments_and_reuse_their_answers():
    A, b, mu = problem()
    x0 = np.ones(70)

    def careless(owner):
        def wrap(function):
            buffers = {}

            def call(*arguments):
                answer = np.array(function(*arguments))
                for argument in arguments:
                    argument[...] = np.nan
                buffers.setdefault("out", answer)[...] = answer
                return buffers["out"]

            return call

        return SimpleNamespace(**{name: wrap(function) for name, function in vars(members(owner)).items()})

    result = jacobi(careless(Misfit(b)), careless(Columns(A, b, mu)), x0)
    assert np.array_equal(result.x, stela(A, b, mu, x0).x) and (x0 == 1).all()


def test_a_central_rank_is_the_default_where_rank_0_has_no_block():
    A, b, mu = problem()

    def solve(comm):
        if comm.rank == 0:
            return jacobi(Misfit(b), None, None, comm=comm)
        return jacobi(None, Columns(A, b, mu), np.zeros(70), comm=comm)

    centre, _ = emulate(2, solve)
    assert centre.topology == "central" and centre.x == pytest.approx(stela(A, b, mu).x)
    assert emulate(2, lambda comm: stela(A, b, mu, comm=comm, max_iter=1))[0].topology == "colocated"


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_blocks_may_share_a_budget_through_their_own_collectives(topology):
    """One block's slope is then positive at times, and that is no fault."""
    target = np.array([3.0, -1.0, 0.5])

    def solve(comm):
        def respond(x, z):
            wanted = x - 0.3 * (z - target)[comm.rank]
            return wanted - (comm.allreduce(wanted) - 1) / 3

        block = SimpleNamespace(image=lambda x: x * np.eye(3)[comm.rank], best_response=respond)
        return jacobi(Misfit(target), block, 1 / 3, comm=comm, topology=topology, tol=1e-11)

    if topology == "central":
        with pytest.raises(InputError, match="rank 0 passes an empty block"):
            emulate(3, solve)
    else:
        result = emulate(3, solve)[0]
        assert result.converged and result.x == pytest.approx(target - 0.5, abs=1e-9)


@pytest.mark.slow
def test_the_benchmark():
    rows = solved("compare", "--problem", "jacobi", "--only", "density", "--ranks", 4, "--repeats", 1)["rows"]
    assert [row["topology"] for row in rows] == list(TOPOLOGIES)
    assert all(0.5 < row["bytes ratio"] <= 1.1 and row["time ratio"] > 0 for row in rows)

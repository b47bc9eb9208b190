import pickle

import numpy as np
import pytest
from sklearn.base import clone

from spca_mpi import InputError, basis_pursuit, estimators, lasso, lasso_path
from spca_mpi.comm import transport
from spca_mpi.comm.group import Group
from spca_mpi.studies.generators import PaperLasso, chain_lasso, pursuit_problem

from pairings import METHODS, duality_gap, pairing
from support import TOPOLOGIES, complex_normal, gap, problem, serial_stela, stored, uneven

pytestmark = pytest.mark.mpi
INNER = ("gram", "sweeps", "conjugate")
COMPACT = [
    {"method": "quasi-newton", "wire": "compact"},
    {"method": "working-set", "inner": "sweeps", "wire": "compact"},
]
EVERY = pytest.mark.parametrize("topology", TOPOLOGIES)


def spread(solver, A, *arguments, comm, topology, kind="dense", **options):
    """Solve on uneven blocks. Returns the result and the whole x, on every rank."""
    result = solver(
        stored(A[:, uneven(A.shape[1], comm, topology)], kind), *arguments, comm=comm, topology=topology, **options
    )
    x = comm.bcast(result.x)
    assert np.array_equal(np.concatenate(comm.allgather(result.x_local)), x)
    assert len(set(comm.allgather((result.objective, result.iterations, result.stop_reason)))) == 1
    return result, x


@EVERY
@pytest.mark.parametrize("kind", ["dense", "csc32"])
def test_iterates_equal_the_serial_formulas(comm, topology, kind):
    A, b, mu = problem(fill=0.6)
    _, x = spread(lasso, A, b, mu, comm=comm, topology=topology, kind=kind, max_iter=15)
    np.testing.assert_allclose(x, serial_stela(A, b, mu, 15), atol=1e-12)


@pytest.mark.parametrize("kind", ["dense", "csc32"])
def test_odd_blocks_change_no_verdict(comm, kind):
    usual, b, _ = problem(columns=3)
    blocks = [usual, np.full((40, 1), 0.3), 1e-200 * usual[:, :1], usual[:, :0]][: comm.size]
    A, weights = np.hstack(blocks), np.arange(40) % 5
    options = {"intercept": True, "cv": 2, "points": 4, "sample_weight": weights, "tol": 1e-10}
    options["penalty_weight"] = np.resize([1, 1, np.inf, 1, 1], A.shape[1])
    alone = lasso_path(stored(A, kind), b, **options)
    usual[0], b[0] = 1e300, -1e300  # in a row without weight
    result = lasso_path(stored(blocks[comm.rank], kind), b, comm=comm, **options)
    assert result.converged and result.cv_errors == pytest.approx(alone.cv_errors, rel=1e-5)
    with pytest.raises(InputError, match="A is too small"):
        lasso(stored(1e-200 * blocks[comm.rank][1:], kind), b[1:], comm=comm)


def test_the_ledger_is_the_papers_count(comm):
    A, b, mu = problem()
    result, _ = spread(lasso, A, b, mu, comm=comm, topology="central", max_iter=10)
    local, crossing = comm.size - 1, comm.size > 1
    expected = {
        "S1.1": 11 * local * 40,
        "S1.2": 11 * 70 * crossing,
        "S2.1": 10 * 70 * crossing,
        "S2.2": 10 * local * 40,
    }
    assert {step: result.signaling[step]["bytes"] // 8 for step in expected} == expected
    assert result.predicted_bytes == {step: 8 * count for step, count in expected.items()}
    assert result.signaling["S1.1"]["messages"] == 11 * local
    for step, entry in result.signaling.items():
        assert entry["bytes"] == sum(
            rank["signaling"].get(step, {}).get("bytes_received", 0) for rank in result.per_rank
        )


def test_a_mutual_sum_is_booked_as_the_least_that_must_move(comm):
    result, _ = spread(lasso, *problem(), comm=comm, topology="decentralized", max_iter=10)
    others, size = comm.size - 1, 8 * (40 + 1)
    assert result.signaling["S2.2"] == {
        "calls": 10 * (others > 0),
        "messages": 10 * 2 * others,
        "bytes": 10 * 2 * others * size,
        "pairwise_bytes": 10 * comm.size * others * size,
    }
    assert result.predicted_bytes["S2.2"] == 10 * 2 * others * 8 * 40
    for name in ("bytes", "pairwise_bytes") if comm.rank == 0 else ():
        assert np.ptp(np.diff(result.history[name])) == 0
        assert result.history[name][-1] >= result.signaling["S2.2"][name]
    if comm.rank == 0:  # the sum, the certificate's maximum and sum, and the verdict
        assert np.diff(result.history["rounds"]).tolist() == [4 * (others > 0)] * 10


@EVERY
def test_the_line_search_sends_not_one_byte_more(comm, topology):
    def traffic(**options):
        result, _ = spread(lasso, *problem(), comm=comm, topology=topology, max_iter=10, **options)
        return {step: entry for step, entry in result.signaling.items() if step != "setup"}

    assert traffic() == traffic(step="constant") == traffic(step="armijo")


@EVERY
@pytest.mark.parametrize("method", ["quasi-newton", "fista", "admm", "sparsa", "greedy-bcd", "flexa"])
def test_other_methods_have_the_same_iterates_on_any_ranks(comm, topology, method):
    A, b, mu = problem()
    _, x = spread(lasso, A, b, mu, comm=comm, topology=topology, method=method, max_iter=15)
    np.testing.assert_allclose(x, lasso(A, b, mu, method=method, max_iter=15).x, atol=1e-9)


@EVERY
@pytest.mark.parametrize("kind", ["dense", "csc32"])
@pytest.mark.parametrize("solver", [{}, *({"method": "working-set", "inner": name} for name in INNER), *COMPACT])
def test_the_whole_model(comm, topology, kind, solver):
    A, b, mu = problem(fill=0.6, correlation=0.5)
    result, x = spread(lasso, A, b, mu, comm=comm, topology=topology, kind=kind, **solver)
    assert result.converged and gap(A, b, mu, x) <= 1e-6
    options = {
        "intercept": True,
        "standardize": True,
        "ridge": 0.5,
        "positive": kind == "dense",
        "tol": 1e-10,
        "sample_weight": np.linspace(0, 2, 40),
        "penalty_weight": np.arange(70) % 25 / 10,
        "x0": np.ones(70),
    }
    result, x = spread(lasso, A, b, comm=comm, topology=topology, kind=kind, **solver, **options)
    alone = lasso(A, b, **options)
    assert result.converged and (result.objective, result.mu) == pytest.approx((alone.objective, alone.mu))
    assert result.intercept == pytest.approx(alone.intercept, abs=1e-4)


@pytest.mark.parametrize("correlation", [0, 0.95])
def test_large_blocks_with_quantized_copies(comm, correlation):
    A, b = chain_lasso(400, 6000, correlation, 50, 0)
    result, x = spread(lasso, A, b, comm=comm, topology="colocated", method="working-set", mu_ratio=0.03)
    assert result.converged and result.gap == pytest.approx(gap(A, b, result.mu, x), abs=1e-12)
    assert (np.diff(result.history.get("objective", [0])) <= 1e-12 * result.objective).all()


@EVERY
@pytest.mark.parametrize("method", ["stela", "working-set"])
def test_more_ranks_than_columns(comm, topology, method):
    _, x = spread(lasso, np.array([[2.0], [0.0]]), [3.0, 1.0], 1.0, comm=comm, topology=topology, method=method)
    assert x == pytest.approx([1.25])


@EVERY
def test_complex_data(comm, topology):
    A, b = complex_normal(0, 20, 30), complex_normal(1, 20)
    result, x = spread(lasso, A, b, comm=comm, topology=topology)
    assert result.converged and gap(A, b, result.mu, x) <= 1e-6


@EVERY
@pytest.mark.parametrize("method", ["stela", "working-set"])
def test_paths_and_basis_pursuit(comm, topology, method):
    A, b, _ = problem(40, 20)
    options = {"points": 5, "cv": 3, "intercept": True, "tol": 1e-9}
    result, x = spread(lasso_path, A, b, comm=comm, topology=topology, method=method, **options)
    alone = lasso_path(A, b, **options)
    assert (
        result.converged
        and result.cv_mean == pytest.approx(alone.cv_mean, rel=1e-5)
        and x == pytest.approx(alone.x, abs=1e-6)
    )

    A, b = pursuit_problem("gaussian", 30, 60, 4, 1, 0)
    result, x = spread(basis_pursuit, A, b, comm=comm, topology=topology, method=method)
    assert result.converged and x == pytest.approx(basis_pursuit(A, b).x, abs=1e-4)
    assert (
        spread(basis_pursuit, A[:, :5], b, comm=comm, topology=topology, method=method)[0].stop_reason == "infeasible"
    )


@pytest.mark.parametrize("own_columns", [False, True])
def test_estimators(comm, own_columns):
    A, b, _ = problem()
    X, private = A[:, uneven(70, comm, "colocated")] if own_columns else A, comm.Dup()
    for kind, options in ((estimators.Lasso, {"alpha": 0.1}), (estimators.LassoCV, {"alphas": 5, "eps": 0.1, "cv": 2})):
        fitted, alone = clone(kind(**options, comm=private)).fit(X, b), kind(**options).fit(A, b)
        assert fitted.coef_ == pytest.approx(alone.coef_, abs=1e-6)
        assert fitted.predict(X) == pytest.approx(alone.predict(A), abs=1e-5)
        assert pickle.loads(pickle.dumps(fitted)).predict(A) == pytest.approx(alone.predict(A), abs=1e-5)
    private.Free()


@pytest.mark.parametrize("fault", ["nan", "rows", "mu", "b", "method", "central"])
def test_one_ranks_bad_input_raises_the_same_error_on_all(comm, fault):
    if comm.size == 1 and fault in ("mu", "b", "central"):
        return pytest.skip("needs two ranks to disagree")
    A, b, mu = problem()
    arguments = {"A": A, "b": b, "mu": mu, "topology": "central" if fault == "central" else None}
    if comm.rank == comm.size - 1:
        faults = {
            "nan": {"A": A * np.nan},
            "rows": {"A": A[1:]},
            "mu": {"mu": 2 * mu},
            "b": {"b": b + 1},
            "method": {"method": "?"},
        }
        arguments |= faults.get(fault, {})
    with pytest.raises(InputError) as caught:
        lasso(**arguments, comm=comm)
    assert len(set(comm.allgather(str(caught.value)))) == 1


@EVERY
def test_complex_operators_on_the_compact_wire(comm, topology):
    A, b = complex_normal(0, 70, 90), complex_normal(1, 70)
    options = {"method": "quasi-newton", "wire": "compact", "tol": 1e-11}
    result, x = spread(lasso, A, b, comm=comm, topology=topology, kind="operator", **options)
    assert result.converged and result.gap == pytest.approx(gap(A, b, result.mu, x), abs=1e-13)


def test_b_on_rank_0_alone(comm):
    A, b, mu = problem()
    result = lasso(A[:, uneven(70, comm, "central")], None if comm.rank else b, mu, comm=comm)
    assert result.topology == "central" and gap(A, b, mu, comm.bcast(result.x)) <= 1e-6


@EVERY
def test_the_generator_gives_the_same_bits_on_any_ranks(comm, topology):
    whole, part = PaperLasso(30, 101, 0.1, 5), PaperLasso(30, 101, 0.1, 5, Group(comm), topology)
    assert np.array_equal(whole.block()[:, part.mine], part.block()) and np.array_equal(whole.b, part.b)


def test_messages_past_the_count_limit_go_in_pieces(comm, monkeypatch):
    monkeypatch.setattr(transport, "MAX_COUNT", 7)
    group, values = Group(comm), np.arange(30.0)
    assert np.array_equal(group.allreduce("sum", values.copy()), comm.size * values)
    assert np.array_equal(group.broadcast("all", values + comm.rank), values)


@EVERY
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("loss", "penalty", "kind"),
    [("logistic", "groups", "csc32"), ("poisson", "l1", "dense"), ("squared", "tasks", "dense")],
)
def test_other_losses_and_penalties(comm, topology, method, loss, penalty, kind):
    A, b, options = pairing(loss, penalty)
    options |= {"method": method, "intercept": True}
    result, x = spread(lasso, A, b if comm.rank == 0 else None, comm=comm, topology=topology, kind=kind, **options)
    assert result.converged
    assert duality_gap(A, b, result.mu, x, loss, result.intercept, options.get("groups")) < 1.1e-6

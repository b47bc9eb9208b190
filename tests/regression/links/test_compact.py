import numpy as np
import pytest
import scipy.sparse
from hypothesis import example, given
from hypothesis import strategies as st

from spca_mpi import basis_pursuit, lasso, lasso_path
from spca_mpi.studies.generators import chain_lasso, paper_lasso, pursuit_problem

from support import TOPOLOGIES, bytes_sent, complex_normal, gap, on_emulated_ranks, problem, real_set

EVERY = pytest.mark.parametrize("topology", TOPOLOGIES)
SOLVERS = [
    {"method": "stela"},
    {"method": "quasi-newton"},
    {"method": "working-set", "inner": "sweeps"},
    {"method": "working-set", "inner": "conjugate"},
]


def compact(ranks, solver, *arguments, **options):
    return on_emulated_ranks(ranks, solver, *arguments, **{"wire": "compact", "method": "quasi-newton", **options})


@example(solver=SOLVERS[0], topology="central", ranks=5, shape=(2, 1), scales=(1, 1), tol=1e-12, seed=3)
@given(
    solver=st.sampled_from(SOLVERS),
    topology=st.sampled_from(TOPOLOGIES),
    ranks=st.integers(2, 5),
    shape=st.sampled_from([(30, 50), (1200, 10), (2, 1), (20, 3)]),
    scales=st.tuples(*[st.sampled_from([1e-60, 1, 1e60])] * 2),
    tol=st.sampled_from([1e-2, 1e-6, 1e-12]),
    seed=st.integers(0, 1000),
)
def test_the_certificate_is_true_at_any_tolerance_and_scale(solver, topology, ranks, shape, scales, tol, seed):
    A, b, mu = problem(*shape, seed)
    a, c = scales
    result = compact(ranks, lasso, a * A, c * b, a * c * mu, topology=topology, tol=tol, **solver)
    assert result.converged and result.gap == pytest.approx(gap(A, b, mu, result.x * a / c), abs=1e-13)


@given(
    solver=st.sampled_from(SOLVERS),
    topology=st.sampled_from(TOPOLOGIES),
    options=st.fixed_dictionaries(
        {},
        optional={
            **dict.fromkeys(["intercept", "standardize", "positive"], st.just(True)),
            "ridge": st.just(2.0),
            "sample_weight": st.just(np.linspace(0, 2, 30)),
            "penalty_weight": st.just(np.arange(20) % 8 / 4),
            "x0": st.just(np.ones(20)),
        },
    ),
    seed=st.integers(0, 1000),
)
@example(  # the centre must not move an unpenalised column that its owner has left out
    solver={"method": "quasi-newton"},
    topology="central",
    options={
        **dict.fromkeys(["intercept", "positive"], True),
        **{
            "ridge": 2.0,
            "sample_weight": np.linspace(0, 2, 30),
            "penalty_weight": np.arange(20) % 8 / 4,
            "x0": np.ones(20),
        },
    },
    seed=6,
)
def test_every_model_has_the_exact_wires_optimum(solver, topology, options, seed):
    A, b, _ = problem(30, 20, seed)
    A *= np.geomspace(0.01, 100, 20)
    result = compact(3, lasso, A, b, topology=topology, tol=1e-10, **solver, **options)
    expected = lasso(A, b, method="working-set", tol=1e-10, **options)
    assert result.converged and result.objective == pytest.approx(expected.objective, rel=1e-9)


@EVERY
@pytest.mark.parametrize("method", ["stela", "quasi-newton"])
def test_hardly_more_iterations_and_a_falling_objective(topology, method):
    A, b = paper_lasso(1000, 2000, 0.1, 1)
    exact, result = (compact(9, lasso, A, b, topology=topology, method=method, wire=w) for w in ("exact", "compact"))
    assert result.iterations <= 1.1 * exact.iterations and bytes_sent(result) < bytes_sent(exact) / 2
    assert (np.diff(result.history["objective"]) <= 1e-13 * result.objective).all()
    assert np.array_equal(result.x != 0, exact.x != 0)


@pytest.mark.parametrize("inner", ["sweeps", "conjugate"])
def test_the_working_sets_sweeps_shrink(inner):
    A, b = chain_lasso(500, 1000, 0.6, 50, 0)
    options = {"method": "working-set", "inner": inner}
    exact, result = (compact(4, lasso, A, b, wire=wire, **options) for wire in ("exact", "compact"))
    assert result.converged and result.iterations <= exact.iterations
    assert result.signaling["sweep"]["bytes"] < 0.35 * exact.signaling["sweep"]["bytes"]


@pytest.mark.parametrize(("name", "factor"), [("paper", 10), ("riboflavin", 50)])
def test_bytes_against_literal_stela_on_17_ranks(request, name, factor):
    A, b = paper_lasso(1000, 2000, 0.1, 0) if name == "paper" else real_set(request.getfixturevalue("data"), name)
    literal = on_emulated_ranks(17, lasso, A, b, topology="central", max_iter=200)
    assert factor * bytes_sent(compact(17, lasso, A, b, topology="central")) <= bytes_sent(literal)


def test_entries_that_do_not_matter_are_not_sent():
    A, b, mu = problem()
    wide = scipy.sparse.hstack([A[:, :35], scipy.sparse.csc_array((40, 100_000)), A[:, 35:]], format="csc")
    result = compact(3, lasso, wide, b, mu, topology="central")
    assert result.converged and gap(wide, b, mu, result.x) <= 1e-6
    assert result.signaling["S1.2"]["bytes"] < 1000 * result.iterations


@EVERY
def test_complex_data_paths_and_basis_pursuit(topology):
    A, b = complex_normal(0, 30, 10), complex_normal(1, 30)
    path = compact(3, lasso_path, A, b, points=5, cv=2, tol=1e-9, topology=topology)
    assert path.converged and path.cv_mean == pytest.approx(
        lasso_path(A, b, points=5, cv=2, tol=1e-9).cv_mean, rel=1e-4
    )
    assert gap(A, b, path.mus[-1], path.coefficients.toarray()[:, -1]) <= 1.01e-9
    A, b = pursuit_problem("gaussian", 30, 60, 4, 1, 0)
    result = compact(3, basis_pursuit, A, b, topology=topology)
    assert result.converged and result.x == pytest.approx(basis_pursuit(A, b).x, abs=1e-4)


@EVERY
@pytest.mark.parametrize("method", ["stela", "quasi-newton"])
def test_a_run_that_cannot_converge_ends(topology, method):
    result = compact(3, lasso, *problem(40, 20), topology=topology, method=method, stop="kkt", tol=0)
    assert result.stop_reason == "stalled" and result.kkt < 1e-11


@EVERY
def test_divergence_is_reported(topology):
    A, b, mu = problem(correlation=0.9)
    result = compact(3, lasso, A, b, mu, topology=topology, method="stela", step="unit")
    assert result.stop_reason == "diverged" and result.objective <= b @ b / 2

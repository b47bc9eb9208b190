import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from spca_mpi import InputError, basis_pursuit, emulate, lasso, lasso_path
from spca_mpi.studies.generators import partial_dct, pursuit_problem

from support import TOPOLOGIES, complex_normal, gap, on_emulated_ranks, problem

QUASI_NEWTON = {"method": "quasi-newton"}


@given(
    rows=st.sampled_from([30, 90]),  # the norms are computed, or estimated
    complex_parts=st.sampled_from(["", "b", "Ab"]),
    given_norms=st.booleans(),
    options=st.fixed_dictionaries(
        {},
        optional={
            **dict.fromkeys(["intercept", "standardize", "sample_weight"], st.just(True)),
            "ridge": st.just(2.0),
            "penalty_weight": st.just(np.arange(70) % 30 / 10),
        },
    ),
    seed=st.integers(0, 1000),
)
def test_an_operator_has_its_matrixs_optimum(rows, complex_parts, given_norms, options, seed):
    A, b = complex_normal(seed, rows, 70) * np.geomspace(0.1, 10, 70), complex_normal(seed + 1, rows)
    A[:, 3], A[:, 4] = 0, 2
    A, b = (value if name in complex_parts else value.real for name, value in (("A", A), ("b", b)))
    if "sample_weight" in options:
        options["sample_weight"] = np.linspace(0, 2, rows)
    if "penalty_weight" in options:
        options["penalty_weight"] = np.where(np.arange(70) == 4, 1, options["penalty_weight"])
    norms = np.linalg.norm(A, axis=0) if given_norms else None
    result = lasso(aslinearoperator(A), b, column_norms=norms, tol=1e-10, **options, **QUASI_NEWTON)
    expected = lasso(A, b, tol=1e-10, **options, **QUASI_NEWTON)
    assert result.converged and (result.mu, result.objective) == pytest.approx((expected.mu, expected.objective))
    assert result.intercept == pytest.approx(expected.intercept, abs=1e-3)


@pytest.mark.parametrize("topology", TOPOLOGIES)
def test_estimated_norms_do_not_depend_on_the_ranks(topology):
    A, b, _ = problem(100, 150)
    A *= np.geomspace(0.1, 10, 150)
    alone = lasso(aslinearoperator(A), b, **QUASI_NEWTON)
    result = on_emulated_ranks(4, lasso, A, b, wrap=aslinearoperator, topology=topology, **QUASI_NEWTON)
    assert result.history["objective"] == pytest.approx(alone.history["objective"])
    assert alone.iterations <= 1.5 * lasso(A, b, **QUASI_NEWTON).iterations


@pytest.mark.parametrize("method", ["stela", "fista", "sparsa"])
def test_other_methods_that_need_only_products(method):
    A, b, mu = problem(100, 150)
    assert gap(A, b, mu, lasso(aslinearoperator(A), b, mu, method=method).x) <= 1e-6


def test_paths_and_basis_pursuit():
    A, b = pursuit_problem("dct", 80, 200, 6, 1, 0)
    path, expected = (lasso_path(one, b, points=5, cv=2, tol=1e-10) for one in (aslinearoperator(A), A))
    assert path.method == "quasi-newton" and path.cv_mean == pytest.approx(expected.cv_mean, rel=1e-4)
    result = basis_pursuit(aslinearoperator(A), b)
    assert result.converged and result.x == pytest.approx(basis_pursuit(A, b).x, abs=1e-4)


def test_a_partial_dct_needs_a_few_vectors_of_memory():
    lasso(*partial_dct(100, 400, 5, 0), **QUASI_NEWTON)
    A, b = partial_dct(25_000, 100_000, 2000, 0)
    tracemalloc.start()
    result = lasso(A, b, **QUASI_NEWTON)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    r = A @ result.x - b
    assert result.converged and np.abs(A.H @ r).max() == pytest.approx(result.mu, rel=1e-5)
    assert peak < 30 * 8 * 100_000


def test_an_operator_may_reuse_its_argument_and_its_result():
    buffer = np.empty(100)

    def double(x):
        x *= 2
        buffer[:] = x
        return buffer

    b = complex_normal(0, 100)
    result = lasso(LinearOperator((100, 100), double, double, dtype=float), b, 1.0, tol=1e-12, **QUASI_NEWTON)
    assert result.x == pytest.approx(np.sign(b) * np.maximum(2 * np.abs(b) - 1, 0) / 4)


def test_a_pylops_operator():
    pylops = pytest.importorskip("pylops")
    A = pylops.Restriction(128, np.arange(0, 128, 3), dtype=complex) @ pylops.signalprocessing.FFT(128)
    b = complex_normal(0, 43)
    result = lasso(A, b, **QUASI_NEWTON)
    assert result.converged and gap(A.todense(), b, result.mu, result.x) <= 1e-6


M, Z = problem()[0], complex_normal(0, 40, 70)


@pytest.mark.parametrize(
    ("matvec", "rmatvec", "dtype", "cause"),
    [
        (M.dot, (1.001 * M).T.dot, float, "not the adjoint.*scale factor"),
        (Z.dot, Z.T.dot, complex, "not the adjoint.*conjugate"),
        (M.dot, None, float, "both matvec and its adjoint"),
        (M.dot, M.dot, float, "rmatvec raises ValueError"),
        (Z.dot, Z.T.conj().dot, float, "dtype is real"),
        ((M * np.nan).dot, M.T.dot, float, "NaN"),
    ],
)
def test_a_wrong_operator_is_refused(matvec, rmatvec, dtype, cause):
    with pytest.raises(InputError, match=cause):
        lasso(LinearOperator((40, 70), matvec, rmatvec, dtype=dtype), np.ones(40), **QUASI_NEWTON)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "working-set"}, "needs the columns"),
        ({"method": "admm"}, "needs the columns"),
        ({"column_norms": np.ones(3)}, "column_norms has 3 entries"),
        ({"column_norms": -1.0}, "negative"),
        ({"column_norms": 7.0 * (np.arange(70) != 5)}, "has 0 for column 5"),
    ],
)
def test_what_cannot_work_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        lasso(aslinearoperator(M), np.ones(40), **options)


def test_operators_and_matrices_do_not_mix():
    with pytest.raises(InputError, match="operator on some ranks"):
        emulate(2, lambda comm: lasso(aslinearoperator(M) if comm.rank else M, np.ones(40), comm=comm))

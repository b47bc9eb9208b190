import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from spca_mpi import basis_pursuit
from spca_mpi.studies.generators import pursuit_problem

from support import complex_normal, problem


@given(
    kind=st.sampled_from(["gaussian", "dct", "coherent"]),
    decades=st.sampled_from([0.5, 5]),
    nonzeros=st.sampled_from([3, 10, 35]),
    scales=st.tuples(*[st.sampled_from([1e-5, 1, 1e5])] * 2),
    seed=st.integers(0, 1000),
)
def test_agrees_with_highs_at_any_scale(kind, decades, nonzeros, scales, seed):
    A, b = pursuit_problem(kind, 40, 120, nonzeros, decades, seed)
    best = linprog(np.ones(240), A_eq=np.hstack([A, -A]), b_eq=b, method="highs").fun * scales[1] / scales[0]
    A, b = scales[0] * A, scales[1] * b
    result = basis_pursuit(A, b)
    assert result.converged and np.abs(result.x).sum() == pytest.approx(best, rel=3e-6)
    assert np.linalg.norm(A @ result.x - b) <= 1e-6 * np.linalg.norm(b)
    assert np.abs(A.T @ result.dual).max() <= 1 + 1e-7 and b @ result.dual == pytest.approx(result.objective, rel=1e-6)


@pytest.mark.parametrize("method", ["stela", "quasi-newton", "working-set"])
@pytest.mark.parametrize("distance", [1, 1e-4])
def test_an_infeasible_system_is_reported(method, distance):
    A, b, _ = problem(30, 10)
    result = basis_pursuit(A, A @ np.ones(10) + distance * b, method=method)
    assert (result.converged, result.stop_reason) == (False, "infeasible")
    assert basis_pursuit(A, A @ np.ones(10), method=method).x == pytest.approx(np.ones(10), abs=1e-5)


def test_degenerate_right_hand_sides():
    assert basis_pursuit(np.eye(3), np.zeros(3)).converged
    assert basis_pursuit(np.eye(3)[:, :2], [0, 0, 1]).stop_reason == "infeasible"


def test_complex_recovery():
    A, x = complex_normal(0, 30, 60), np.append(complex_normal(1, 4), np.zeros(56))
    result = basis_pursuit(A, A @ x)
    assert result.method == "quasi-newton"
    assert result.converged and result.x == pytest.approx(x, abs=1e-5)

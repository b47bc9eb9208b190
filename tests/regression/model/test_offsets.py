"""Shifting a column changes only the intercept, and with `standardize` scaling it changes only its coefficient."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import lasso, lasso_path
from spca_mpi.regression.methods import names

from support import TOPOLOGIES, on_emulated_ranks, stored

OURS = ["stela", "quasi-newton", "working-set"]


def whole_numbers(seed, rows=50):
    """Any whole offset below 2⁵³ leaves these exact."""
    random = np.random.default_rng(seed)
    A = random.integers(-9, 10, (rows, 6)).astype(float)
    return A, np.rint(A[:, :3] @ [2, -1.5, 1] + 3 * random.standard_normal(rows))


@given(
    method=st.sampled_from(names()),
    kind=st.sampled_from(["dense", "csc32"]),
    offset=st.sampled_from([1e3, -1.7e9, 1e15, 9e15]),
    scale=st.sampled_from([None, 2.0**-60, 2.0**60]),
    weighted=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_offsets_and_scales_change_nothing_else(method, kind, offset, scale, weighted, seed):
    A, b = whole_numbers(seed)
    options = {"intercept": True, "standardize": bool(scale), "sample_weight": np.arange(50) % 4 if weighted else None}
    expected, factors = lasso(A, b, tol=1e-12, **options), np.array([scale or 1, 1, 1, 1, 1, 1])
    A[:, 0] += offset
    result = lasso(stored(A * factors, kind), b + offset, method=method, tol=1e-8, **options)
    assert result.converged and (result.mu, result.objective) == pytest.approx((expected.mu, expected.objective))
    assert result.x * factors == pytest.approx(expected.x, abs=1e-3)
    shift = offset * (1 - result.x[0] * factors[0])
    assert result.intercept == pytest.approx(expected.intercept + shift, rel=1e-12, abs=1e-2)


@pytest.mark.parametrize("kind", ["dense", "csc32"])
@pytest.mark.parametrize("method", OURS)
def test_offsets_in_folds(kind, method):
    A, b = whole_numbers(0)
    options = {"points": 5, "cv": 3, "intercept": True, "method": method, "tol": 1e-10}
    path = lasso_path(stored(A + 1e15, kind), b, **options)
    assert path.converged and path.cv_errors == pytest.approx(lasso_path(A, b, **options).cv_errors, rel=1e-5)


@pytest.mark.parametrize("method", OURS)
def test_a_free_constant_column_beside_an_intercept_stays_zero(method):
    A, b = whole_numbers(0, 200_000)
    A[:, 5] = 0.1
    result = lasso(stored(A, "csc32"), b, intercept=True, penalty_weight=[1] * 5 + [0], method=method)
    assert result.converged and result.x[5] == 0


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("method", OURS)
@pytest.mark.parametrize("scale", [2.0**20, 2.0**44])
def test_a_very_long_column_is_certified(topology, method, scale):
    A, b = whole_numbers(1)
    expected = lasso(A, b, 50, intercept=True, penalty_weight=[1 / scale, 1, 1, 1, 1, 1], ridge=0, tol=1e-9)
    A[:, 0] = (A[:, 0] + 1e5) * scale
    options = {"intercept": True, "method": method, "topology": topology}
    result = on_emulated_ranks(3, lasso, A, b, 50, tol=1e-11, **options)
    assert result.converged and result.objective == pytest.approx(expected.objective, rel=1e-9)
    early = on_emulated_ranks(3, lasso, A, b, 50, max_iter=1, **options)
    assert early.objective * (1 - early.gap) <= result.objective * (1 + 1e-12)


def exact_objective(A, b, mu, x):
    misfits = np.array(
        [sum(map(lambda a, c: Fraction(a) * Fraction(c), row, x)) - Fraction(y) for row, y in zip(A, b, strict=True)]
    )
    return float(((misfits - misfits.sum() / len(b)) ** 2).sum() / 2) + mu * np.abs(x).sum()


@pytest.mark.parametrize("seed", range(3))
def test_more_raw_powers_never_fit_worse(seed):
    t = np.linspace(1, 5.2, 60)
    b, A = 1 + np.sin(t) + 0.1 * np.random.default_rng(seed).standard_normal(60), t[:, None] ** np.arange(1, 16)
    small, large = (lasso(A[:, :degree], b, 0.6, intercept=True, method="working-set") for degree in (12, 15))
    assert small.converged and exact_objective(A, b, 0.6, large.x) <= small.objective * (1 + 1e-6)


def test_where_rounding_forbids_a_certificate_the_column_is_named():
    A, b = whole_numbers(0)
    A[:, 2] *= 1e12
    result = lasso(A, b, 1.0, method="working-set", tol=1e-30)
    assert result.stop_reason == "stalled" and result.stiff_column == 2 and "standardize" in result.notes[0]

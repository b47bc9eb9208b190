import numpy as np
import pytest
from sklearn.linear_model import LassoCV

from spca_mpi import InputError, lasso, lasso_path

from support import complex_normal, gap, problem, stored


@pytest.mark.parametrize("method", ["stela", "working-set", "sparsa"])
@pytest.mark.parametrize("kind", ["dense", "csc32"])
def test_every_point_is_certified(method, kind):
    A, b, mu = problem(correlation=0.5)
    result = lasso_path(stored(A, kind), b, points=20, method=method)
    assert result.converged and result.mus[[0, -1]] == pytest.approx([10 * mu, mu / 10])
    assert max(gap(A, b, mu, x) for mu, x in zip(result.mus, result.coefficients.toarray().T, strict=True)) <= 1.01e-6
    assert result.coefficients.nnz == result.support_sizes.sum()


def test_an_elastic_net_path_equals_single_solves():
    A, b, _ = problem()
    result = lasso_path(A, b, points=8, l1_ratio=0.5, tol=1e-10)
    assert result.objectives == pytest.approx([lasso(A, b, mu, l1_ratio=0.5, tol=1e-10).objective for mu in result.mus])


@pytest.mark.parametrize("kind", ["dense", "csc32"])
def test_cross_validation_agrees_with_scikit_learn(kind):
    A, b, _ = problem(50, 30, fill=0.5)
    A[10:, 0], A[10:, 1], A[:, 2] = 0, 7, 0  # empty or constant in the first fold, and empty in all
    result = lasso_path(stored(A, kind), b, points=15, cv=5, intercept=True, tol=1e-10, choice="1se")
    expected = LassoCV(alphas=result.mus / 50, cv=5, tol=1e-13, max_iter=10**5).fit(A, b)
    np.testing.assert_allclose(result.cv_errors.T, expected.mse_path_, rtol=1e-6)
    assert result.mu_best == pytest.approx(50 * expected.alpha_)
    limit = (result.cv_mean + expected.mse_path_.std(axis=1, ddof=1) / np.sqrt(5))[result.index_best]
    assert result.mu == result.mu_1se == result.mus[result.cv_mean <= limit].max()


def test_a_constant_b():
    result = lasso_path(problem()[0], np.full(40, 0.1), points=5, cv=3, intercept=True, standardize=True)
    assert result.converged and not result.x.any() and result.intercept == 0.1


def test_complex_data_picks_a_method_that_suits():
    A, b = complex_normal(0, 20, 30), complex_normal(1, 20)
    result = lasso_path(A, b, points=4, min_ratio=0.1, cv=2)
    assert result.converged and gap(A, b, result.mu, result.x) <= 1e-6


def test_a_point_that_fails_is_not_hidden():
    result = lasso_path(*problem()[:2], points=5, method="stela", max_iter=2)
    assert not result.converged and result.stop_reason == "max_iter" and result.gap > 1e-6


@pytest.mark.parametrize("options", [{"cv": 1}, {"cv": 41}, {"cv": "five"}, {"mus": [1, -1]}, {"points": 0}])
def test_bad_options(options):
    with pytest.raises(InputError):
        lasso_path(*problem()[:2], **options)


def test_as_many_pairs_as_rows_leave_one_out():
    A, b, _ = problem(8, 3)
    pairs = [(np.delete(np.arange(8), row), [row]) for row in range(8)]
    assert lasso_path(A, b, points=3, cv=pairs).cv_mean == pytest.approx(lasso_path(A, b, points=3, cv=8).cv_mean)

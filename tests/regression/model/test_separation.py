"""Unpenalised terms that leave no best fit."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from spca_mpi import InputError, lasso, lasso_path

from pairings import METHODS, pairing
from support import on_emulated_ranks

FIRST_IS_FREE = {"intercept": True, "penalty_weight": np.arange(24) > 0}


def has_best_fit(columns, b, loss):
    """By Stiemke's alternative: slopes with the signs that the loss allows can be orthogonal to the columns."""
    if loss == "logistic":
        bounds = [(1, None) if label > 0 else (None, -1) for label in b]
    else:
        bounds = [(None, None) if count else (1, None) for count in b]
    zeros = np.zeros(columns.shape[1])
    return scipy.optimize.linprog(np.zeros(len(b)), A_eq=columns.T, b_eq=zeros, bounds=bounds).success


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6), loss=st.sampled_from(["logistic", "poisson"]), intercept=st.booleans())
def test_converged_means_that_there_is_a_best_fit(seed, loss, intercept):
    random = np.random.default_rng(seed)
    A = random.integers(-1, 4, (16, 3)) * (random.random((16, 3)) < 0.3)
    b = np.append([1, 0], random.integers(2, size=14))
    exists = has_best_fit(np.column_stack((A, np.full(16, intercept))), b, loss)
    try:
        units = 10.0 ** random.integers(-6, 7, 3)
        result = lasso(A * units, b, loss=loss, intercept=intercept, penalty_weight=np.zeros(3))
    except InputError as error:
        assert not exists and "no best fit" in str(error)
    else:
        assert result.converged == exists == ("notes" not in result.details)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalty", ["l1", "grouped tasks"])
def test_an_indicator_of_rows_without_counts_is_named(method, penalty):
    A, b, options = pairing("poisson", penalty)
    A[:, 13] = b.reshape(60, -1)[:, -1] == 0
    factors = ~np.isin(np.arange(24), (2, 13))
    result = on_emulated_ranks(3, lasso, A, b, method=method, intercept=True, penalty_weight=factors, **options)
    assert not result.converged and "columns (13, counting from 0)" in result.notes[0]


def test_confident_predictions_are_no_separation(monkeypatch):
    A, b, _ = pairing("logistic", "l1")
    A[:, 0] = b * np.geomspace(0.1, 1e3, 60)
    A[:12, 0] *= -1
    monkeypatch.delattr(scipy.optimize, "milp")
    assert lasso(A, b, loss="logistic", method="working-set", **FIRST_IS_FREE).converged


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("complete", [False, True])
def test_separation_in_one_fold(ranks, complete):
    A, b, _ = pairing("logistic", "l1")
    A[:, 0] = b if complete else (b > 0) * (np.arange(60) < 30)
    A[[1, 4], 0] = -b[[1, 4]]
    A[np.flatnonzero((b < 0) & (np.arange(60) % 3 == 1))[0], 0] = 1
    path = on_emulated_ranks(ranks, lasso_path, A, b, loss="logistic", points=3, cv=np.arange(60) % 3, **FIRST_IS_FREE)
    assert not path.converged and "fold 1" in path.notes[0] and "no best fit" in path.notes[0]
    assert np.isfinite(path.cv_mean).all() and path.points == 3


def test_a_fold_with_one_class_is_left_out():
    A, b = pairing("logistic", "l1")[0], np.arange(60) == 0
    options = {"loss": "logistic", "intercept": True, "points": 3}
    path = lasso_path(A, b, cv=np.arange(60) % 3, **options)
    others = [(np.arange(60) % 3 != fold, np.arange(60) % 3 == fold) for fold in (1, 2)]
    assert not path.converged and path.notes[0].startswith("fold 0 cannot be fitted")
    assert path.cv_mean == pytest.approx(lasso_path(A, b, cv=others, **options).cv_mean)

"""The choice of μ from the folds' errors, and the notes on it."""

from datetime import date

import numpy as np
import pytest

from spca_mpi import lasso_path
from spca_mpi.regression.folds import choose, split_rows

from pairings import pairing
from support import problem

MUS = np.array([4.0, 2.0, 1.0])


def test_an_error_that_is_not_a_number_is_infinite():
    choices, arrays = choose(MUS, np.array([[9, 2, np.nan], [9, 4, 0]]))
    assert choices["index_best"] == choices["index_1se"] == 1
    assert arrays["cv_mean"].tolist() == [9, 3, np.inf]
    assert arrays["cv_standard_error"] == pytest.approx([0, 1, np.inf])


@pytest.mark.parametrize("unit", [1e-250, 1e250])
def test_the_standard_error_in_any_units(unit):
    choices, _ = choose(MUS, unit * np.array([[9, 3, 2], [9, 4, 4]]))
    assert (choices["index_best"], choices["index_1se"]) == (2, 1)


def test_no_finite_error():
    A, b, _ = pairing("poisson", "l1")
    offset = np.where(np.arange(60) == 0, 800, 0)
    A[:, 0] = offset  # it cancels the offset only where that row is fitted
    options = {"loss": "poisson", "points": 3, "cv": [(np.arange(1, 60), [0])], "intercept": True}
    path = lasso_path(A, b, offset=offset, penalty_weight=np.arange(24) > 0, **options)
    assert path.index == 0 and any("no point has a finite test error" in note for note in path.notes)


@pytest.mark.parametrize(
    ("shares", "cure"), [([1, 0.7, 0.5], "downwards"), ([0.02, 1e-4], "upwards"), ([1, 0.02, 1e-4], None)]
)
def test_an_end_of_the_grid_is_noted(shares, cure):
    A, b, mu = problem(60, 40)
    noisy = b + np.random.default_rng(1).standard_normal(60)
    notes = lasso_path(A, noisy, 10 * mu * np.array(shares), cv=4).details.get("notes", [])
    assert [f"extend the grid {cure}" in note for note in notes] == [True] * (cure is not None)


@pytest.mark.parametrize("label", [str, np.array, lambda month: date(2020, month, 1)])
def test_a_label_for_each_row_may_be_of_any_kind(label):
    folds = split_rows([label(month) for month in (2, 1, 2, 1)], None, np.ones(4))
    assert [test.tolist() for _, test in folds] == [[1, 3], [0, 2]]

"""Data on which the losses and the groups are apt to fail: each gives a right answer or a clear reason."""

import numpy as np
import pandas as pd
import pytest

from spca_mpi import InputError, emulate, lasso, lasso_path

from pairings import METHODS, duality_gap, pairing
from support import on_emulated_ranks, stored

FAST = ("quasi-newton", "working-set")


def assert_certified(A, b, result, groups=None):
    assert result.converged
    assert duality_gap(A, b, result.mu, result.x, result.loss, result.intercept, groups) < 1.1e-6


@pytest.mark.parametrize("method", FAST)
@pytest.mark.parametrize("ratio", [1e-2, 1e-7])
def test_separable_classes(method, ratio):
    A = pairing("logistic", "l1")[0]
    b = np.sign(A[:, 0] - A[:, 1])
    result = lasso(A, b, mu_ratio=ratio, loss="logistic", intercept=True, method=method)
    assert_certified(A, b, result)
    assert (np.sign(A @ result.x + result.intercept) == b).all()


def test_classes_that_unpenalised_columns_separate():
    A = pairing("logistic", "l1")[0]
    with pytest.raises(InputError, match="unpenalised terms separate the classes"):
        lasso(A, A[:, 0] > 0, loss="logistic", penalty_weight=np.arange(24) > 0)


def test_an_unpenalised_indicator_that_only_one_class_has():
    A, b, _ = pairing("logistic", "l1")
    A[:, 0] = (b > 0) & (np.arange(60) < 20)
    options = {"loss": "logistic", "method": "working-set", "intercept": True}
    result, rest = lasso(A, b, 3, penalty_weight=np.arange(24) > 0, **options), A[:, 0] == 0
    assert not result.converged and "no best fit" in result.notes[0]
    assert result.objective == pytest.approx(lasso(A[rest], b[rest], 3, **options).objective)


def test_a_single_class():
    A, b = pairing("logistic", "l1")[0], np.array(["ill"] + ["well"] * 59)
    with pytest.raises(InputError, match="two classes, and b holds 1: 'well'"):
        lasso(A[1:], b[1:], loss="logistic")
    with pytest.raises(InputError, match="rows to fit hold only 'well'"):
        lasso(A, b, loss="logistic", sample_weight=np.arange(60))
    with pytest.raises(InputError, match=r"no fold can be fitted.*only 'well'"):
        lasso_path(A, b, loss="logistic", cv=[(np.arange(1, 60), [0])])


def test_folds_get_their_share_of_each_class():
    A, b = pairing("logistic", "l1")[0], np.arange(60) < 6
    path = lasso_path(A, b, [1e3], loss="logistic", intercept=True, cv=3)
    assert path.cv_errors[:, 0] == pytest.approx([-2 * (0.1 * np.log(0.1) + 0.9 * np.log(0.9))] * 3)


@pytest.mark.parametrize("labels", [["no", "yes"], [False, True], [2, 7.5], [b"a", b"b"]])
@pytest.mark.parametrize("container", [list, np.array, pd.Series, pd.Categorical])
def test_any_two_labels(labels, container):
    A, b, _ = pairing("logistic", "l1")
    result = lasso(A, container([labels[int(one > 0)] for one in b]), loss="logistic", method="working-set")
    assert result.classes == (["a", "b"] if labels[0] == b"a" else labels)
    assert_certified(A, b, result)


@pytest.mark.parametrize("method", METHODS)
def test_one_positive_in_ten_thousand(method):
    A = np.random.default_rng(0).standard_normal((10_000, 8))
    b = np.where(np.arange(10_000) == 77, 1.0, -1.0)
    assert_certified(A, b, lasso(A, b, mu_ratio=0.3, loss="logistic", intercept=True, method=method))


@pytest.mark.parametrize("method", FAST)
@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_margins_that_overflow_exp(method, loss):
    A, b, _ = pairing(loss, "l1")
    A[:2] *= 2000
    assert_certified(A, b, lasso(A, b, 2, loss=loss, intercept=True, method=method))


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_a_start_or_an_offset_that_overflows_exp(loss):
    A, b, _ = pairing(loss, "l1")
    options = {"loss": loss, "intercept": True, "method": "working-set"}
    assert_certified(A, b, lasso(A, b, x0=np.full(24, 500.0), **options))
    shifted, plain = lasso(A, b, offset=np.full(60, 900.0), **options), lasso(A, b, **options)
    assert shifted.converged and shifted.intercept + 900 == pytest.approx(plain.intercept, abs=1e-4)


@pytest.mark.parametrize("intercept", [False, True])
def test_counts_of_millions(intercept):
    A, b, _ = pairing("poisson", "l1")
    assert_certified(A, 1e6 * b, lasso(A, 1e6 * b, loss="poisson", intercept=intercept, method="working-set"))


def test_counts_that_are_all_equal():
    A = pairing("poisson", "l1")[0]
    with pytest.raises(InputError, match="counts to fit are all zero"):
        lasso(A, np.zeros(60), loss="poisson", intercept=True)
    assert_certified(A, np.zeros(60), lasso(A, np.zeros(60), loss="poisson", method="working-set"))
    with pytest.raises(InputError, match="overflows at x = 0"):
        lasso(A, np.ones(60), loss="poisson", offset=np.full(60, 900))
    result = lasso(A, np.full(60, 7), loss="poisson", intercept=True)
    assert result.converged and not result.x.any() and result.intercept == pytest.approx(np.log(7))


@pytest.mark.parametrize("method", FAST)
def test_hubers_loss_with_hardly_a_row_inside_its_threshold(method):
    A, b, _ = pairing("huber", "l1")
    assert_certified(A, 1000 * b, lasso(A, 1000 * b, loss="huber", intercept=True, method=method))


@pytest.mark.parametrize("method", METHODS)
def test_groups_of_one_and_of_duplicate_columns(method):
    A, b, _ = pairing("squared", "l1")
    plain = lasso(A, b, 5, method=method, tol=1e-10)
    assert lasso(A, b, 5, groups=np.arange(24), method=method, tol=1e-10).x == pytest.approx(plain.x, abs=1e-5)
    names = [f"gene {k % 24}" for k in range(72)]
    copies = lasso(np.tile(A, 3), b, 5, groups=names, method=method, tol=1e-10)
    assert copies.converged and copies.x == pytest.approx(np.tile(plain.x, 3) / 3, abs=1e-4)


@pytest.mark.parametrize("kind", ["dense", "csc"])
def test_groups_that_straddle_ranks(kind):
    A, b, options = pairing("squared", "groups")
    A[:, 5], start = 0, np.linspace(0, 1, 24)
    alone = lasso(A, b, x0=start, max_iter=5, **options)

    def solve(comm):
        mine = slice(*[0, 0, 3, 20, 24][comm.rank : comm.rank + 2])
        return lasso(stored(A[:, mine], kind), b, groups=options["groups"][mine], x0=start, max_iter=5, comm=comm)

    results = emulate(4, solve)
    assert results[0].x == pytest.approx(alone.x)
    assert np.concatenate([result.x_local for result in results]) == pytest.approx(alone.x)
    with pytest.raises(InputError, match="give each rank whole groups"):
        on_emulated_ranks(3, lasso, A, b, wrap=lambda block: stored(block, "operator"), **options)

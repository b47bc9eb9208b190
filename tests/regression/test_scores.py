"""What folds and held-out rows are judged by."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, softmax
from sklearn import metrics

from spca_mpi import InputError, lasso, lasso_path
from spca_mpi.regression.folds import split_rows
from spca_mpi.regression.model.losses.registry import loss_for
from spca_mpi.regression.model.risk_sets import concordance

from models import model


def harrell(b, z, sample_weight):
    (times, events), order = b.T, np.sign(z[:, None] - z)
    pairs = (events[:, None] > 0) & ((times[:, None] < times) | ((times[:, None] == times) & (events == 0)))
    pairs = pairs * np.outer(sample_weight, sample_weight)
    return (pairs * (1 + order) / 2).sum() / pairs.sum() if pairs.any() else np.nan


def of_counts(b, z, sample_weight):
    return metrics.roc_auc_score(np.repeat([1, 0], len(z)), np.tile(z, 2), sample_weight=(b.T * sample_weight).ravel())


PEERS = {
    ("logistic", "auc"): metrics.roc_auc_score,
    ("logistic", "accuracy"): lambda b, z, **w: metrics.accuracy_score(b, z > 0, **w),
    ("logistic", "absolute"): lambda b, z, **w: metrics.mean_absolute_error(b, expit(z), **w),
    ("multinomial", "auc"): lambda b, z, **w: metrics.roc_auc_score(b, softmax(z, axis=1), multi_class="ovr", **w),
    ("multinomial", "accuracy"): lambda b, z, **w: metrics.accuracy_score(b, np.array(list("abc"))[z.argmax(1)], **w),
    ("binomial", "auc"): of_counts,
    ("squared", "absolute"): metrics.mean_absolute_error,
    ("gamma", "r2"): lambda b, z, **w: metrics.r2_score(b, np.exp(z), **w),
    ("cox", "concordance"): harrell,
}


@pytest.mark.parametrize(("loss", "score"), PEERS)
def test_folds_and_rows_held_out_are_scored_as_peers_do(loss, score):
    (A, b), folds, w = model(loss, rows=90), np.arange(90) % 3, np.random.default_rng(0).uniform(0.5, 2, 90)
    options, test = {"loss": loss, "intercept": True, "tol": 1e-10}, folds == 0
    path = lasso_path(A, b, points=4, min_ratio=0.1, cv=folds, score=score, sample_weight=w, **options)
    counts = w * b.sum(axis=1) if loss == "binomial" else w
    mu = path.mus[3] * counts[~test].sum() / counts.sum()
    fit = lasso(A[~test], b[~test], mu, sample_weight=w[~test], **options)
    expected = PEERS[loss, score](b[test], A[test] @ fit.x + fit.intercept, sample_weight=w[test])
    assert path.cv_errors[0, 3] == pytest.approx(expected, rel=1e-6) and path.score == score
    assert path.index_best == (path.cv_mean.argmin() if score == "absolute" else path.cv_mean.argmax())
    assert path.index_1se <= path.index_best

    held = lasso_path(A, b, [1e9, mu], validate=test, score=score, sample_weight=w, **options)
    found = held.arrays[f"validation_{score}"]
    assert found[1] == pytest.approx(expected, rel=1e-6)
    assert held.index_best == (found.argmin() if score == "absolute" else found.argmax())


@given(st.lists(st.tuples(st.integers(0, 4), st.booleans(), st.integers(0, 4), st.integers(0, 3)), min_size=2))
def test_the_concordance_counts_all_pairs(rows):
    rows = np.array(rows, float)
    b, z, weights = rows[:, :2], rows[:, 2], rows[:, 3]
    assert concordance(z, loss_for("cox").read(b), weights) == pytest.approx(harrell(b, z, weights), nan_ok=True)


@pytest.mark.parametrize("seed", [None, 1])
def test_every_fold_gets_its_share_of_every_class(seed):
    loss, labels = loss_for("multinomial"), np.repeat([0, 1, 2, 3], [40, 4, 8, 12])
    for _, test in split_rows(4, seed, np.ones(64), loss.strata(loss.read(labels))):
        assert np.bincount(labels[test]).tolist() == [10, 1, 2, 3]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"score": "auc", "cv": 2}, "with the squared loss, score must be one of deviance, r2, absolute"),
        ({"score": "absolute"}, "needs cv or validate"),
        ({"score": "auc", "loss": "logistic", "cv": [0, 0, 1, 1, 1, 1]}, "the test rows of fold 0 lack a class"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(InputError, match=cause):
        lasso_path(np.eye(6), [0, 0, 1, 1, 0, 1], **options)


def test_folds_of_one_row_have_no_r2():
    with pytest.raises(InputError, match="fold 0 lack two different targets, so they have no r2"):
        lasso_path(*model("squared", rows=10), cv=10, score="r2")

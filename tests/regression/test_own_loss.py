"""A user's own loss."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit

from spca_mpi import InputError, lasso, lasso_path

from pairings import METHODS, duality_gap, pairing
from support import on_emulated_ranks

LOGISTIC = SimpleNamespace(value=lambda z, b: np.logaddexp(0, -b * z), gradient=lambda z, b: -b * expit(-b * z))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalty", ["l1", "groups", "tasks"])
def test_its_gap_bounds_the_true_one(method, penalty):
    A, b, options = pairing("logistic", penalty)
    result = on_emulated_ranks(3, lasso, A, b, method=method, intercept=True, **options | {"loss": LOGISTIC})
    assert result.converged and result.loss == "custom"
    assert duality_gap(A, b, result.mu, result.x, "logistic", result.intercept, options.get("groups")) <= result.gap


def test_it_cross_validates_like_the_built_in_one():
    A, b, _ = pairing("logistic", "l1")
    own, built_in = (lasso_path(A, b, loss=loss, points=4, cv=np.arange(60) % 2) for loss in (LOGISTIC, "logistic"))
    assert own.cv_errors == pytest.approx(built_in.cv_errors, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_total_of_z_alone_that_couples_the_rows(method):
    A, b, _ = pairing("squared", "l1")
    mixing = np.eye(60) + 0.3 * np.eye(60, k=1)
    loss = SimpleNamespace(
        value=lambda z: np.sum((mixing @ (z - b)) ** 2) / 2, gradient=lambda z: mixing.T @ (mixing @ (z - b))
    )
    result = lasso(A, b, loss=loss, method=method)
    assert result.converged and duality_gap(mixing @ A, mixing @ b, result.mu, result.x, "squared") < 1e-6
    with pytest.raises(InputError, match="an entry for each row"):
        lasso_path(A, b, loss=loss, cv=2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gradient": None}, "methods value and gradient"),
        ({"gradient": lambda z, b: 2 * LOGISTIC.gradient(z, b)}, "gradient is not that of its value"),
        ({"gradient": lambda z, b: z[:3]}, "b's shape"),
        ({"value": lambda z, b: np.log(z)}, "NaN or infinity at z = 0"),
        ({"value": lambda z, b: {}["key"]}, "the loss raises KeyError"),
    ],
)
def test_a_faulty_one_is_named(change, cause):
    A, b, _ = pairing("logistic", "l1")
    with pytest.raises(InputError, match=cause):
        lasso(A, b, loss=SimpleNamespace(**vars(LOGISTIC) | change))


def squares_with(arguments, target, b):
    """Least squares, whose methods take these arguments and find b in the expression `target`."""
    names = {"known": b}
    return SimpleNamespace(
        value=eval(f"lambda {arguments}: (z - {target}) ** 2 / 2", names),
        gradient=eval(f"lambda {arguments}: z - {target}", names),
    )


@pytest.mark.parametrize(
    ("arguments", "target"),
    [
        ("z, counts", "counts"),
        ("z, b=None", "b"),
        ("z, y=None, power=1", "y**power"),
        ("z, power=1, b=None", "b**power"),
        ("z, *, y", "y"),
        ("z, *rest", "rest[0]"),
        ("z, power=1", "known**power"),
        ("z, *, shift=None", "(known + (shift or 0))"),
        ("z, **options", "known"),
    ],
)
def test_b_goes_only_where_it_is_asked_for(arguments, target):
    A, b, _ = pairing("squared", "l1")
    result = lasso(A, b, loss=squares_with(arguments, target, b), method="quasi-newton")
    assert result.converged and duality_gap(A, b, result.mu, result.x, "squared") < 1e-6


@pytest.mark.parametrize("arguments", ["z, w=None", "z, b=2.0"])
def test_an_argument_that_may_or_may_not_be_b(arguments):
    A, b, _ = pairing("squared", "l1")
    with pytest.raises(InputError, match=f"not clear whether {arguments[3:]} stands for b"):
        lasso(A, b, loss=squares_with(arguments, "known", b))

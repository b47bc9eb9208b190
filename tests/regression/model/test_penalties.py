"""The group penalty's members, against CVXPY and against differences."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spca_mpi.regression.model.penalties.base import Form
from spca_mpi.regression.model.penalties.grouping import Grouping
from spca_mpi.regression.model.penalties.groups import Groups

from support import complex_normal

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
LABELS = np.array([4, 0, 4, 9, 0, 4])


def drawn(seed, share, kind):
    random = np.random.default_rng(seed)
    grouping = Grouping(LABELS, (1 - share) * np.sqrt(np.bincount(LABELS)[LABELS]), share)
    penalty = Groups(random.uniform(0.2, 1.5, 6), random.random(6), Form(kind == "positive", grouping))
    x, g = 2 * complex_normal(seed, 2, 6, 2)
    return penalty, *((x, g) if kind == "complex" else (np.abs(x), g.real.copy())), 10 ** random.uniform(-1, 1, 6)


def value(penalty, x):
    scaled, share = cp.multiply(penalty.l1[:, None], x), penalty.grouping.share
    groups = [np.flatnonzero(label == LABELS) for label in set(LABELS)]
    whole = sum(np.sqrt(len(own)) * cp.norm(cp.vec(scaled[own], order="C")) for own in groups)
    ridge = cp.sum(penalty.l2 @ cp.square(cp.abs(x))) / 2
    return (1 - share) * whole + share * cp.sum(cp.norm(scaled, 2, axis=1)) + ridge


CASES = given(st.integers(0, 999), st.sampled_from([0.0, 0.3]), st.sampled_from(["real", "complex", "positive"]))


@settings(max_examples=12)
@CASES
def test_the_best_response_is_the_minimiser(seed, share, kind):
    penalty, x, g, curvature = drawn(seed, share, kind)
    y = cp.Variable(x.shape, **{"complex": kind == "complex", "nonneg": kind == "positive"})
    linear = cp.sum(cp.multiply(g.conj(), y))
    model = (cp.real(linear) if kind == "complex" else linear) + cp.sum(curvature @ cp.square(cp.abs(y - x))) / 2
    cp.Problem(cp.Minimize(model + value(penalty, y))).solve(cp.CLARABEL)
    best = penalty.best_response(x, g, curvature)
    assert best == pytest.approx(y.value, abs=2e-3)
    assert penalty.change(x, best) == pytest.approx(value(penalty, best).value - value(penalty, x).value)


@CASES
def test_a_group_leaves_zero_where_its_pull_passes_one(seed, share, kind):
    penalty, x, g, curvature = drawn(seed, share, kind)
    dual_norms = penalty.dual_norms(g)
    for factor, moves in ((0.999999, False), (1.000001, True)):
        best = penalty.best_response(0 * x, g * factor / np.where(dual_norms > 0, dual_norms, 1)[:, None], curvature)
        assert (penalty.in_use(best) == (moves & (dual_norms > 0))).all()


@CASES
def test_the_sensitivity_is_the_best_responses_derivative(seed, share, kind):
    penalty, x, g, curvature = drawn(seed, share, kind)
    vectors = complex_normal(seed + 1, x.size, 3)
    vectors = vectors if kind == "complex" else vectors.real.copy()
    best = penalty.best_response(x, g, curvature)
    moved = [penalty.best_response(x, g + 1e-7 * one.reshape(x.shape), curvature) - best for one in vectors.T]
    expected = -(vectors.conj().T @ np.reshape(moved, (3, -1)).T).real / 1e-7
    assert penalty.sensitivity(best, curvature, vectors) == pytest.approx(expected, abs=1e-4)

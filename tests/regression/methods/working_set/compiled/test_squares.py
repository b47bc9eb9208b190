"""The compiled iterations, against the general one and against independent answers."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from spca_mpi import lasso, lasso_path
from spca_mpi.regression.blocks.dense.block import DenseBlock
from spca_mpi.regression.methods.working_set.outer import WorkingSet

from support import gap, on_both_routes, problem, stored

SWITCHES = st.sets(
    st.sampled_from(["intercept", "standardize", "positive", "sample_weight", "penalty_weight", "l1_ratio"])
)


def drawn(seed, shape, switches):
    random, (A, b, _) = np.random.default_rng(seed), problem(*shape, seed, correlation=0.8)
    A[:, 0], A[:, 1], A[:, 2] = 3.0, A[:, 3], np.arange(len(b)) < 3  # constant, a copy, and constant in a fold
    values = {
        "sample_weight": random.random(len(b)) * (np.arange(len(b)) % 7 > 0),
        "penalty_weight": 0.5 + random.random(shape[1]),
        "l1_ratio": 0.7,
    }
    return A + 2, b + 5, {"tol": 1e-9, **{name: values.get(name, True) for name in switches}}


@given(st.integers(0, 999), st.sampled_from([(20, 300), (30, 60), (200, 12)]), SWITCHES, st.booleans())
def test_a_small_solve_is_the_general_ones(seed, shape, switches, warm):
    A, b, options = drawn(seed, shape, switches)
    options |= {"mu_ratio": 0.02, "method": "working-set", "x0": np.eye(1, shape[1], 7)[0] if warm else None}
    assume(not ("l1_ratio" in switches and shape[1] > 2 * shape[0] + 64))  # its support could outgrow the slots
    compiled, general = on_both_routes(lasso, A, b, options)
    assert compiled.converged and compiled.objective == pytest.approx(general.objective, rel=2e-9)
    assert A @ compiled.x + compiled.intercept == pytest.approx(A @ general.x + general.intercept, abs=1e-4)


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from([(20, 150), (200, 12)]), SWITCHES, st.booleans())
def test_a_cross_validation_is_the_general_ones(seed, shape, switches, overlapping):
    A, b, options = drawn(seed, shape, switches)
    rows = np.arange(len(b))
    options |= {"points": 5, "cv": [(rows[:15].repeat(2), rows[10:]), (rows[4:], rows[:9])] if overlapping else 3}
    assume(not ("l1_ratio" in switches and shape[1] > 2 * shape[0] + 64))
    compiled, general = on_both_routes(lasso_path, A, b, options)
    assert compiled.converged and compiled.objectives == pytest.approx(general.objectives, rel=2e-9)
    assert compiled.cv_errors == pytest.approx(general.cv_errors, rel=1e-4)
    assert A @ compiled.x + compiled.intercept == pytest.approx(A @ general.x + general.intercept, abs=1e-4)
    assert compiled.history["iteration"] == general.history["iteration"]
    assert compiled.history["objective"] == pytest.approx(general.history["objective"])


@settings(max_examples=30)
@given(st.integers(0, 999), st.sampled_from([0.02, 0.4]), st.sampled_from(["csc32", "csc64"]), SWITCHES, st.booleans())
def test_a_sparse_tall_cross_validation_is_the_general_ones(seed, fill, kind, switches, overlapping):
    A, b, options = drawn(seed, (400, 20), switches)
    A[:, 4:] *= np.random.default_rng(seed).random((400, 16)) < fill
    rows = np.arange(len(b))
    options |= {"points": 5, "cv": [(rows[:300].repeat(2), rows[250:]), (rows[4:], rows[:9])] if overlapping else 3}
    compiled, general = on_both_routes(lasso_path, stored(A, kind), b, options)
    assert compiled.route == "working-set-gram"
    assert compiled.converged and compiled.objectives == pytest.approx(general.objectives, rel=2e-9)
    assert compiled.cv_errors == pytest.approx(general.cv_errors, rel=1e-4)
    assert A @ compiled.x + compiled.intercept == pytest.approx(A @ general.x + general.intercept, abs=1e-4)


@pytest.mark.parametrize(("kind", "fill"), [("dense", 1.0), ("csc32", 0.2)])
def test_no_point_of_a_tall_path_touches_the_rows(kind, fill, monkeypatch):
    A, b, _ = problem(3000, 40, correlation=0.5, fill=fill)
    for owner, name in ((WorkingSet, "__init__"), (DenseBlock, "_combine"), (DenseBlock, "_dots")):
        monkeypatch.setattr(owner, name, None)
    path = lasso_path(stored(A, kind), b, cv=5, min_ratio=1e-3, tol=1e-8)
    assert path.converged and path.route == "working-set-gram"
    for mu, x, claimed in zip(path.mus, path.coefficients.T.toarray(), path.gaps, strict=True):
        assert gap(A, b, mu, x) <= claimed + 1e-14 <= 1e-8


@pytest.mark.parametrize("shape", [(400, 300), (300, 700)])
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_a_medium_cross_validation_runs_on_gram_matrices_though_they_are_singular(shape, l1_ratio, monkeypatch):
    A, b, _ = problem(*shape, correlation=0.5)
    options = {"cv": 3, "points": 30, "min_ratio": 1e-3, "intercept": True, "l1_ratio": l1_ratio}
    general = lasso_path(A, b, inner="gram", **options)
    monkeypatch.setattr(WorkingSet, "__init__", None)
    path = lasso_path(A, b, **options)
    assert (path.route, general.route) == ("working-set-gram", "working-set")
    assert path.converged and path.objectives == pytest.approx(general.objectives, rel=2e-6)
    assert path.cv_errors == pytest.approx(general.cv_errors, rel=1e-3)


def test_what_a_gram_matrix_cannot_certify_goes_back_to_the_rows():
    A = problem(500, 10)[0]
    b = A @ np.arange(10.0)
    path = lasso_path(A, b, min_ratio=1e-5, points=12, tol=1e-9)
    assert path.converged and path.route == "working-set-gram"
    assert all(gap(A, b, mu, x) <= 1e-9 for mu, x in zip(path.mus, path.coefficients.T.toarray(), strict=True))


@pytest.mark.parametrize("correlation", [0.999, 0.99999])
def test_more_columns_near_their_threshold_than_there_are_slots(correlation):
    A, b, mu = problem(12, 3000, correlation=correlation)
    result = lasso(A, b, mu / 5, method="working-set")
    assert result.route == "working-set-compiled"
    assert result.converged and gap(A, b, mu / 5, result.x) <= 1e-6

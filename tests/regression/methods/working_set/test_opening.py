"""The short cut of the first rounds, against the Gram solver (which skips it) and recomputed gaps."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from spca_mpi import lasso
from spca_mpi.regression.blocks.dense import gram_of_few
from spca_mpi.regression.methods.working_set import opening, solvers
from spca_mpi.runtime.threads import Team
from spca_mpi.studies.designs import regression

from support import gap, problem, stored

SEEDS = st.integers(0, 999)
SWITCHES = st.sets(
    st.sampled_from(["intercept", "standardize", "positive", "sample_weight", "penalty_weight", "l1_ratio", "x0"])
)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([(301, 20), (150, 90), (60, 200)]), st.sampled_from(["dense", "csc32"]), SWITCHES)
def test_every_model_gets_the_gram_solvers_answer(seed, shape, kind, switches):
    random, (A, b, _) = np.random.default_rng(seed), problem(*shape, seed, 0.3, 1.0 if kind == "dense" else 0.08)
    A[:, 0], A[:, 1] = 3.0, A[:, 2]
    A += 0.2 * (A != 0)
    values = {
        "sample_weight": random.random(len(b)) * (np.arange(len(b)) % 7 > 0),
        "penalty_weight": (0.5 + random.random(shape[1])) * ((np.arange(shape[1]) != 5) | ("positive" in switches)),
        "l1_ratio": 0.7,
        "x0": random.standard_normal(shape[1]),
    }
    options = {"mu_ratio": 0.05, "method": "working-set", "tol": 1e-9, **{on: values.get(on, True) for on in switches}}
    opened, usual = (lasso(stored(A, kind), b + 1, inner=inner, **options) for inner in ("auto", "gram"))
    assert opened.converged and opened.objective == pytest.approx(usual.objective, rel=2e-9)
    assert (np.diff(opened.history["objective"]) <= 1e-12 * opened.history["objective"][0]).all()


def thin(rows, columns, fill):
    random = np.random.default_rng(0)
    A = scipy.sparse.random(rows, columns, fill, "csc", random_state=random, data_rvs=random.standard_normal)
    return A, A[:, :50] @ random.standard_normal(50) + 0.1 * random.standard_normal(rows)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda: regression("chain 0", 500, 300, 0),
        lambda: regression("chain 0.5", 2000, 200, 0),
        lambda: regression("chain 0", 30_000, 80, 0),
        lambda: (np.ascontiguousarray((pair := regression("heavy", 30_000, 80, 0))[0]), pair[1]),
        lambda: thin(20_000, 4000, 0.005),
    ],
)
def test_an_easy_problem_is_solved_before_any_census(make, intercept, monkeypatch):
    monkeypatch.setattr(solvers, "take_census", None)
    A, b = make()
    result = lasso(A, b, mu_ratio=0.1, method="working-set", intercept=intercept)
    assert result.converged and result.iterations <= 2
    assert gap(A, b - result.intercept, result.mu, result.x) <= 1.01e-6


def test_sweeps_that_would_take_long_give_way_within_the_round():
    A, b = regression("chain 0.999", 400, 1000, 0)
    opened, usual = (lasso(A, b, mu_ratio=0.01, method="working-set", inner=inner) for inner in ("auto", "gram"))
    assert opened.converged and gap(A, b, opened.mu, opened.x) <= 1.01e-6
    assert opened.iterations <= usual.iterations + 1


@given(SEEDS, st.sampled_from([1, 7, 1024, 2051, 70_001]), st.integers(0, 7), st.sampled_from([np.float64, np.float32]))
def test_the_gram_matrix_of_a_few_columns_is_numpys(seed, rows, count, dtype):
    random = np.random.default_rng(seed)
    columns, places = random.standard_normal((9, rows)).astype(dtype), random.permutation(9)[:count]
    chosen = columns[places].astype(float)
    assert gram_of_few(columns, places, Team(2)) == pytest.approx(chosen @ chosen.T, abs=1e-12 * rows)


def test_columns_that_violate_by_chance_do_not_end_the_opening(monkeypatch):
    monkeypatch.setattr(solvers, "take_census", None)
    A, b = regression("chain 0", 20_000, 400, 0)
    pulls = np.abs(A.T @ b)
    mu = 0.025 * pulls.max()
    assert (pulls > mu).sum() > 60
    result = lasso(A, b, mu, method="working-set")
    assert result.converged and gap(A, b, mu, result.x) <= 1.01e-6


def test_an_opening_that_gains_nothing_cannot_stall_the_run(monkeypatch):
    monkeypatch.setattr(opening, "_solve_few", lambda problem, reduction: problem.x)
    A, b = regression("chain 0", 30_000, 80, 0)
    result = lasso(A, b, mu_ratio=0.1, method="working-set")
    assert result.converged and gap(A, b, result.mu, result.x) <= 1.01e-6

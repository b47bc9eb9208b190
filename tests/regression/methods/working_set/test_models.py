"""The inner solvers agree on every kind of model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spca_mpi import lasso

from support import problem, stored

SEEDS = st.integers(0, 999)
SWITCHES = st.sets(
    st.sampled_from(["intercept", "standardize", "positive", "sample_weight", "penalty_weight", "l1_ratio", "x0"])
)


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([(301, 20), (150, 90), (60, 200)]), st.sampled_from(["dense", "csc32"]), SWITCHES)
def test_sweeps_get_the_gram_solvers_answer(seed, shape, kind, switches):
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
    swept, usual = (lasso(stored(A, kind), b + 1, inner=inner, **options) for inner in ("sweeps", "gram"))
    assert swept.converged and swept.objective == pytest.approx(usual.objective, rel=2e-9)
    assert (np.diff(swept.history["objective"]) <= 1e-12 * swept.history["objective"][0]).all()

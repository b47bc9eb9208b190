import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi.regression.blocks.dense.block import DenseBlock
from spca_mpi.regression.model.penalties.base import Form
from spca_mpi.regression.model.penalties.l1 import L1


@given(st.integers(0, 10**6), st.integers(0, 30), st.booleans(), st.booleans(), st.booleans())
def test_both_products_are_right_whether_or_not_the_step_was_foreseen(seed, width, weighted, centred, positive):
    random = np.random.default_rng(seed)
    block = DenseBlock(random.standard_normal((9, width)) + 1).view(random.random(9) if weighted else None, centred)
    A, r = block.columns(block.all_columns).T, random.standard_normal(9)
    x, norms = random.random(width) * (random.random(width) < 0.5), np.square(A).sum(axis=0)
    penalty = L1(np.ones(width), np.full(width, 0.1), Form(positive))
    local = block.fused(norms, lambda: (x, penalty.thresholds))
    g = local.rmatvec(r)
    assert g == pytest.approx(A.T @ r)
    for delta in (penalty.best_response(x, g, norms) - x, random.standard_normal(width)):
        assert local.matvec(delta) == pytest.approx(A @ delta)

"""Products with a column for each task, against NumPy's."""

import numpy as np
import pytest

from spca_mpi.regression.blocks import as_block
from spca_mpi.runtime.threads import Team

from support import complex_normal, stored


@pytest.mark.parametrize("kind", ["dense", "csc", "operator"])
@pytest.mark.parametrize(("complex_A", "complex_x"), [(False, False), (False, True), (True, True)])
def test_weighted_centred_products(kind, complex_A, complex_x):
    A, x, r = complex_normal(0, 300, 700), complex_normal(1, 700, 5), complex_normal(2, 300, 5)
    A = A if complex_A else A.real.astype(np.float32 if kind == "dense" else float)
    x, r = (x, r) if complex_x else (x.real.copy(), r.real.copy())
    x[::3], weights = 0, np.random.default_rng(0).random(300)
    block = as_block(stored(A, kind))
    block.team = Team(2)
    view = block.view(weights, True)
    meant = np.sqrt(weights)[:, None] * (A - np.average(A, axis=0, weights=weights))
    assert view.matvec(x) == pytest.approx(meant @ x)
    assert view.rmatvec(r) == pytest.approx(meant.conj().T @ r)
    some = np.array([5, 3, 4, 699])
    assert view.rmatvec(r, some) == pytest.approx(meant[:, some].conj().T @ r)

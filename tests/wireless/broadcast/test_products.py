import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi.runtime.threads import Team
from spca_mpi.wireless.broadcast.products import hermitian_product, product, triangular_product

from support import complex_normal


@given(st.integers(0, 1000), st.integers(0, 200), st.sampled_from([1, 5, 64, 65, 150]), st.integers(1, 3))
def test_products_agree_with_numpy(seed, count, antennas, threads):
    rows, matrix, team = complex_normal(seed, count, antennas), complex_normal(seed, antennas, antennas), Team(threads)
    upper, weighted = np.triu(matrix), np.arange(count)[:, None] * rows
    np.testing.assert_allclose(product(team, rows, matrix), rows @ matrix, atol=1e-10)
    np.testing.assert_allclose(triangular_product(team, rows, upper, np.empty_like(rows)), rows @ upper, atol=1e-10)
    np.testing.assert_allclose(hermitian_product(team, rows, weighted), rows.conj().T @ weighted, atol=1e-9)

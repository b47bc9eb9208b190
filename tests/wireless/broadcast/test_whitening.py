import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigvalsh

from spca_mpi.wireless.broadcast.whitening import whiten

from support import complex_normal


@given(st.integers(0, 1000), st.integers(1, 14), st.integers(1, 20), st.sampled_from([0, 1e-90, 1e-3, 1, 1e4]))
def test_every_way_to_whiten_agrees_with_scipy(seed, antennas, streams, scale):
    rows, others = complex_normal(seed, 2, streams, antennas)
    signal = scale * rows.conj().T @ rows
    S, change = np.eye(antennas) + signal, scale * others.conj().T @ others - signal
    whitening, powers = whiten(signal), scale * np.linalg.svd(rows, compute_uv=False) ** 2
    np.testing.assert_allclose(whitening.W.conj().T @ S @ whitening.W, np.eye(antennas), atol=1e-9)
    assert whitening.rate == pytest.approx(np.log1p(powers).sum(), rel=1e-9, abs=0)
    assert whitening.used == pytest.approx((powers / (1 + powers)).sum(), rel=1e-9, abs=0)
    expected = eigvalsh(change, S)
    np.testing.assert_allclose(np.sort(whitening.eigenvalues(change)), expected, atol=1e-9 * np.abs(expected).max())
    if whitening.factor is not None:
        assert whitening.trace(change) == pytest.approx(expected.sum(), abs=1e-9 * np.abs(expected).max())

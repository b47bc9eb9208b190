import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi.runtime.threads import Team
from spca_mpi.wireless.broadcast.products import adjoint
from spca_mpi.wireless.broadcast.receivers import receivers

from support import complex_normal


@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(1, 40), st.integers(1, 4), st.integers(1, 70)),
    power=st.sampled_from([1e-3, 1e2, 9e5, 2e6]),
)
def test_quiet_and_loud_users_get_the_filters_of_the_definition(seed, shape, power):
    H, factors = complex_normal(seed, *shape), complex_normal(seed + 1, shape[0], shape[1], 1)
    roots = factors @ adjoint(factors)  # of rank one, as most covariances are
    roots *= np.sqrt(power) / np.linalg.norm(roots @ H)
    filters, gains = receivers(Team(2), H, roots)
    for user, channel in enumerate(H):
        later = (roots @ H)[user + 1 :].reshape(-1, shape[2])
        expected = channel @ np.linalg.inv(np.eye(shape[2]) + adjoint(later) @ later)
        assert np.linalg.norm(filters[user] - expected) <= 1e-8 * np.linalg.norm(expected)
        assert np.linalg.norm(gains[user] - expected @ adjoint(channel)) <= 1e-8 * np.linalg.norm(gains[user])


def test_very_loud_users_keep_their_digits():
    """With one antenna each, user k's gain is 1/(1 + the power of the later ones)."""
    users, power = 60, 1e12
    _, gains = receivers(Team(1), np.ones((users, 1, 1), complex), np.full((users, 1, 1), np.sqrt(power), complex))
    assert gains.ravel().real == pytest.approx(1 / (1 + power * np.arange(users)[::-1]), rel=1e-8, abs=0)

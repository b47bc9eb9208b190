"""Weights, subcarriers, unequal users and the order of H's axes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from spca_mpi import InputError, Request, mimo_bc
from spca_mpi.studies.compare.broadcast import cvxpy_capacity
from spca_mpi.wireless.broadcast.cholesky import invert_factor, relative_eigenvalues

from support import complex_normal, weighted_certificate

WIDE = "subcarrier,user,receive,transmit"


def adjoint(M):
    return M.conj().swapaxes(-1, -2)


def downlink_rates(H, precoders, order):
    """On one subcarrier. A user hears those that are encoded after it."""
    rates, later = np.zeros(len(H)), np.zeros((H.shape[2],) * 2, complex)
    for user in order[::-1]:
        h, own = H[user], precoders[user] @ adjoint(precoders[user])
        with_own, without = (np.linalg.slogdet(np.eye(len(h)) + h @ S @ adjoint(h))[1] for S in (later + own, later))
        rates[user], later = with_own - without, later + own
    return rates


@given(
    seed=st.integers(0, 1000),
    weights=st.lists(st.sampled_from([0, 1, 1, 2.5, 0.3, 1e-3]), min_size=1, max_size=7).filter(any),
    sizes=st.tuples(st.integers(1, 4), st.integers(1, 3), st.integers(1, 5)),
    power=st.sampled_from([1e-20, 0.1, 10, 1e4]),
    unit=st.sampled_from([1e-9, 1, 1e9]),
)
def test_certificate_and_downlink(seed, weights, sizes, power, unit):
    weights, (subcarriers, receive, transmit) = unit * np.array(weights), sizes
    H = complex_normal(seed, subcarriers, len(weights), receive, transmit)
    result = mimo_bc(H, power, weights=weights, axes=WIDE)
    assert result.converged and result.x.shape == (subcarriers, len(weights), receive, receive)
    objective, slack = weighted_certificate(H, result.x, power, weights)
    assert result.objective == pytest.approx(objective, rel=1e-9, abs=0) and slack <= 1.01e-6 * objective
    assert result.upper_bound == pytest.approx(objective + slack, rel=1e-8, abs=0)
    assert weights @ result.rates == pytest.approx(objective, rel=1e-8, abs=0)
    assert np.einsum("nkii", result.downlink).sum().real == pytest.approx(power, rel=1e-5, abs=0)
    assert (np.diff(weights[result.encoding_order]) <= 0).all() and not result.rates[weights == 0].any()
    for h, precoders, rates in zip(H, result.precoders, result.subcarrier_rates, strict=True):
        np.testing.assert_allclose(downlink_rates(h, precoders, result.encoding_order), rates, atol=1e-8)


@pytest.mark.parametrize("method", ["spca", "fixed-step"])
def test_unequal_users_on_subcarriers_agree_with_cvxpy(method):
    users, weights = [complex_normal(k, 2, antennas, 3) for k, antennas in enumerate((1, 3, 2, 2))], [2, 1, 0, 2]
    result = mimo_bc(users, 5, weights=weights, axes="user,subcarrier,receive,transmit", method=method)
    expected = cvxpy_capacity(list(zip(*users, strict=True)), 5, weights)
    assert result.converged and result.objective == pytest.approx(expected, rel=2e-6)
    assert result.antennas.tolist() == [1, 3, 2, 2] and not result.x[:, 0, 1:].any()


@pytest.mark.parametrize("method", ["spca", "regularized"])
def test_unequal_users_agree_with_cvxpy(method):
    users = [complex_normal(k, antennas, 3) for k, antennas in enumerate((2, 1, 4))]
    assert mimo_bc(users, 10, method=method).objective == pytest.approx(cvxpy_capacity([users], 10), rel=2e-6)


def test_one_user_water_fills_over_space_and_frequency():
    H = complex_normal(0, 9, 1, 2, 3)
    gains = np.linalg.svd(H, compute_uv=False).ravel() ** 2
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() - 2, 0, 100)
    expected = 3 * np.log(np.maximum(level * gains, 1)).sum()
    assert mimo_bc(H, 2, weights=[3], axes=WIDE).objective == pytest.approx(expected)


def test_two_single_antennas_lie_on_the_degraded_region():
    """The weaker user has the higher weight, and the stronger one's power is where their marginal rates cross."""
    result = mimo_bc(np.array([2.0, 1.0]).reshape(2, 1, 1), 10, weights=[1, 1.5], tol=1e-12)
    strong = (1 - 1.5 / 4) / 0.5
    assert result.rates == pytest.approx([np.log1p(4 * strong), np.log(11 / (1 + strong))], rel=1e-5)


def test_equal_weights_take_the_papers_steps():
    H = complex_normal(0, 8, 2, 4)
    plain, weighted = mimo_bc(H, 10), mimo_bc(H, 10, weights=np.full(8, 2))
    np.testing.assert_allclose(weighted.history["objective"], 2 * np.array(plain.history["objective"]), rtol=1e-9)


@given(order=st.permutations(range(4)))
def test_any_order_of_the_axes(order):
    H, names = complex_normal(0, 2, 3, 1, 4), np.array(WIDE.split(","))[order].tolist()
    result = mimo_bc(H.transpose(order), 3, axes=names)
    np.testing.assert_array_equal(result.x, mimo_bc(H, 3, axes=WIDE).x)
    assert list(result.axes.items()) == list(zip(names, H.transpose(order).shape, strict=True))


def test_a_resumed_run_repeats_no_iteration():
    H, options, seen = complex_normal(0, 3, 5, 2, 4), {"weights": range(5), "axes": WIDE}, []
    whole = mimo_bc(H, 10, **options)
    mimo_bc(H, 10, **options, max_iter=4, callback=lambda now: seen.append(now.snapshot) or Request.SNAPSHOT)
    resumed = mimo_bc(H, 10, **options, resume=seen[-1])
    np.testing.assert_allclose(resumed.history["objective"], whole.history["objective"], rtol=1e-10)


def test_noise_that_is_lost_in_rounding_is_not_called_converged():
    assert mimo_bc(complex_normal(0, 2, 1, 8), 1e14, weights=[1, 2]).stop_reason == "stalled"


def test_ray_traced_channels(data):
    H = np.load(data / "wireless" / "factory_60ghz_H.npy")
    weights = np.random.default_rng(0).integers(0, 30, len(H))
    result = mimo_bc(H, 10, weights=weights)
    objective, slack = weighted_certificate(H[None], result.x[None], 10, weights)
    assert result.converged and slack <= 1.01e-6 * objective
    assert weights @ downlink_rates(H, result.precoders, result.encoding_order) == pytest.approx(objective)


@given(seed=st.integers(0, 1000), size=st.integers(1, 9), rank=st.integers(0, 9))
def test_the_factor_and_the_eigenvalues_agree_with_lapack(seed, size, rank):
    rows, other = complex_normal(seed, 2, rank, size)
    signal, change, W = (
        adjoint(rows) @ rows,
        adjoint(other) @ other - adjoint(rows) @ rows,
        np.zeros((size, size), complex),
    )
    assert invert_factor(signal, W) == pytest.approx(np.linalg.slogdet(np.eye(size) + signal)[1])
    values = np.empty(size)
    relative_eigenvalues(change, W, values, np.empty((2, size, size), complex), np.empty(size))
    expected = np.linalg.eigvals(np.linalg.solve(np.eye(size) + signal, change)).real
    np.testing.assert_allclose(np.sort(values), np.sort(expected), atol=1e-10)


@pytest.mark.parametrize(
    ("H", "options", "cause"),
    [
        (np.ones((2, 1, 1)), {"weights": [0, 0]}, "all zero"),
        (np.ones((2, 1, 1)), {"weights": [1, -1]}, "weights.*negative"),
        (np.ones((2, 1, 1)), {"weights": [1, np.nan]}, "weights holds NaN"),
        (np.ones((2, 1, 1)), {"weights": [1, 2, 3]}, "3 entries, and there are 2 users"),
        (np.ones((2, 1, 1)), {"weights": [1, 2], "method": "regularized"}, "neither weights nor"),
        (np.ones((2, 1, 1)), {"axes": "user,user,transmit"}, "user twice"),
        (np.ones((2, 1, 1)), {"axes": "draw,user,transmit"}, "lack receive"),
        (np.ones((2, 1, 1)), {"axes": "users,rx,tx"}, "must be one of"),
        (np.ones((2, 2, 1, 1)), {}, "Name its axes"),
        (np.ones((0, 2, 1, 1)), {"axes": WIDE}, "no subcarriers"),
        ([np.ones((1, 2)), np.ones((2, 3))], {}, "user 1 has 3 transmit antennas, and user 0 has 2"),
        ([np.ones((1, 2)), np.ones(2)], {}, "user 1 needs the axes receive,transmit"),
    ],
)
def test_bad_input(H, options, cause):
    with pytest.raises(InputError, match=cause):
        mimo_bc(H, 1, **options)

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from spca_mpi import InputError, mimo_bc
from spca_mpi.studies.compare.broadcast import cvxpy_capacity

from support import complex_normal


def log_det(M):
    return np.linalg.slogdet(M)[1]


@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(1, 12), st.integers(1, 5), st.integers(1, 5))
    | st.sampled_from([(40, 2, 32), (5, 3, 20)]),
    power=st.sampled_from([1e-6, 0.1, 10, 1e4]),
    scale=st.sampled_from([1e-8, 1, 1e8]),
    deficient=st.booleans(),
)
def test_certificate_and_duality(seed, shape, power, scale, deficient):
    H, power = scale * complex_normal(seed, *shape), power / scale**2
    if deficient:
        H[:, -1], H[1:2] = H[:, 0], 0
    result, adjoint = mimo_bc(H, power), H.conj().swapaxes(1, 2)
    Q, downlink = result.x, result.downlink
    S = np.eye(shape[2]) + (adjoint @ Q @ H).sum(axis=0)
    G = H @ np.linalg.solve(S, adjoint)
    assert result.converged and result.objective == pytest.approx(log_det(S), rel=1e-8)
    assert power * np.linalg.eigvalsh(G).max() - np.einsum("kij,kji", G, Q).real <= 1.01e-6 * result.objective
    for covariances in (Q, downlink):
        assert np.einsum("kii", covariances).sum().real == pytest.approx(power, rel=1e-5)
        assert np.linalg.eigvalsh(covariances).min() >= -1e-12 * power
    heard = np.cumsum(downlink, axis=0)
    rates = [log_det(np.eye(shape[1]) + H @ part @ adjoint) for part in (heard, heard - downlink)]
    np.testing.assert_allclose(result.rates, rates[0] - rates[1], atol=1e-7 * result.objective)
    assert result.rates.sum() == pytest.approx(result.objective) and result.bits == pytest.approx(
        result.objective / np.log(2)
    )


def test_the_covariances_are_formed_only_when_they_are_read():
    H = complex_normal(0, 300, 1, 64)
    tracemalloc.start()
    result = mimo_bc(H, 10)
    assert result.precoders.shape == (300, 64, 1) and tracemalloc.get_traced_memory()[1] < 300 * 64 * 64 * 16
    tracemalloc.stop()
    np.testing.assert_allclose(result.downlink, result.precoders @ result.precoders.conj().swapaxes(1, 2), atol=1e-15)
    assert result.arrays["downlink"] is result.downlink
    assert set(pickle.loads(pickle.dumps(mimo_bc(H[:3], 10))).arrays) == {"downlink", "precoders", "rates"}
    assert set(mimo_bc(H[:3], 10, downlink=False).arrays) == {"precoders", "rates"}


@pytest.mark.parametrize("shape", [(20, 2, 70), (90, 2, 130), (60, 3, 40)])
@pytest.mark.parametrize("step", ["exact", "armijo"])
def test_trying_the_whole_step_first_changes_no_iterate(shape, step, monkeypatch):
    H = complex_normal(0, *shape)
    tried = mimo_bc(H, 10, step=step)
    monkeypatch.setattr("spca_mpi.wireless.broadcast.capacity._MANY_ANTENNAS", 1000)
    plain = mimo_bc(H, 10, step=step)
    for name in ("step", "objective", "ascent"):
        np.testing.assert_allclose(tried.history[name], plain.history[name], rtol=1e-6, atol=1e-12)


def test_precoders_reach_the_rates_across_batches():
    H = complex_normal(0, 120, 3, 200)
    result = mimo_bc(H, 100)
    links = np.einsum("kit,jts->kjis", H, result.precoders)
    powers = links @ links.conj().swapaxes(2, 3)
    noise = np.eye(3) + np.einsum("kj,kjab->kab", np.tri(120, k=-1), powers)
    rates = log_det(noise + np.einsum("kkab->kab", powers)) - log_det(noise)
    np.testing.assert_allclose(result.rates, rates, atol=1e-9)
    assert np.linalg.norm(result.precoders) ** 2 == pytest.approx(100) and rates.sum() == pytest.approx(
        result.objective
    )


def test_one_user_is_water_filling():
    H = complex_normal(0, 1, 4, 3)
    gains = np.linalg.svd(H[0], compute_uv=False) ** 2
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() - 0.7, 0, 100)
    assert mimo_bc(H, 0.7).objective == pytest.approx(np.log(np.maximum(level * gains, 1)).sum())


@pytest.mark.parametrize("method", ["spca", "fixed-step", "regularized"])
def test_agrees_with_cvxpy(method):
    H = complex_normal(1, 5, 2, 3)
    result = mimo_bc(H, 10, method=method)
    assert result.converged and result.objective == pytest.approx(cvxpy_capacity([H], 10), rel=2e-6)


@pytest.mark.parametrize("users", [20, 100])
def test_within_a_thousandth_in_under_ten_iterations(users):
    runs = [mimo_bc(complex_normal(seed, users, 4, 5), 10) for seed in range(10)]
    assert np.mean([np.argmax(np.array(run.history["objective"]) >= 0.999 * run.upper_bound) for run in runs]) < 10


def test_tight_tolerances_and_silent_channels():
    assert mimo_bc(complex_normal(0, 20, 4, 5), 10, tol=1e-11).converged
    silent = mimo_bc(np.zeros((3, 2, 2)), 1)
    assert silent.converged and silent.objective == 0


def test_ray_traced_channels(data):
    H = np.load(data / "wireless" / "factory_60ghz_H.npy")
    result = mimo_bc(H, 10)
    assert result.converged and result.objective == pytest.approx(
        log_det(np.eye(16) + (H.conj().swapaxes(1, 2) @ result.x @ H).sum(axis=0))
    )


@pytest.mark.parametrize(
    ("H", "power", "cause"),
    [
        (np.ones((2, 2)), 1, "shape"),
        (np.full((1, 2, 2), np.nan), 1, "NaN"),
        (np.ones((1, 2, 2)), -1, "power"),
        (np.ones((0, 2, 2)), 1, "no users"),
    ],
)
def test_bad_input(H, power, cause):
    with pytest.raises(InputError, match=cause):
        mimo_bc(H, power)


@pytest.mark.parametrize("method", ["spca", "fixed-step"])
@pytest.mark.parametrize("scale", [1e-40, 1e-8])
def test_faint_channels_give_all_power_to_the_strongest_mode(method, scale):
    H = complex_normal(0, 5, 2, 3)
    result = mimo_bc(scale * H, 1, method=method)
    assert result.converged and result.objective / scale**2 == pytest.approx(np.linalg.norm(H, 2, (1, 2)).max() ** 2)


def test_a_regularisation_that_overflows_stalls():
    assert mimo_bc(1e-100 * complex_normal(0, 3, 2, 2), 1e201, method="regularized").stop_reason == "stalled"

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, minimize, minimize_scalar

from spca_mpi import InputError, energy_efficiency
from spca_mpi.studies.generators import paper_network

from support import efficiency


def network(users=6, seed=0, **changes):
    return paper_network(users, slice(0, users), seed) | changes


@given(
    seed=st.integers(0, 1000),
    users=st.integers(1, 12),
    changes=st.fixed_dictionaries(
        {}, optional={"phi": st.just(0.0), "p_min": st.just(0.0), "circuit_power": st.sampled_from([1e-4, 1.0])}
    ),
    step=st.sampled_from(["armijo", "exact"]),
)
def test_scipy_cannot_improve_the_result(seed, users, changes, step):
    problem = network(users, seed, **changes)
    result = energy_efficiency(**problem, step=step)
    assert result.converged and result.objective == pytest.approx(efficiency(result.x, **problem))
    assert (np.diff(result.history["objective"]) >= -1e-12 * result.objective).all()
    bounds = Bounds(100 * problem["p_min"], 100 * problem["p_max"])
    polished = minimize(lambda u: -efficiency(u / 100, **problem), 100 * result.x, method="L-BFGS-B", bounds=bounds)
    assert -polished.fun <= result.objective * (1 + 1e-7)


def test_two_users_against_a_grid():
    problem, grid = network(2), np.linspace(1e-4, 1e-2, 150)
    best = max(efficiency(np.array([p, q]), **problem) for p in grid for q in grid)
    assert best <= energy_efficiency(**problem).objective <= best * 1.001


@pytest.mark.parametrize("phi", [0.0, 0.5])
def test_one_user_is_solved_by_one_closed_form_step(phi):
    result = energy_efficiency([[4.0]], phi, 0.5, 1.0, 0, 10)
    best = minimize_scalar(
        lambda p: -np.log1p(4 * p / (0.5 + phi * p)) / (1 + p), bounds=(0, 10), options={"xatol": 1e-12}
    )
    assert result.iterations == 1 and result.x[0] == pytest.approx(best.x, rel=1e-6)


def test_the_unit_of_power_makes_no_difference():
    watts = network()
    milliwatts = watts | {name: 1e3 * watts[name] for name in ("noise", "circuit_power", "p_min", "p_max")}
    first, second = energy_efficiency(**watts), energy_efficiency(**milliwatts)
    assert first.iterations == second.iterations and 1e3 * first.x == pytest.approx(second.x)


def test_slbm_and_a_start_at_zero_reach_the_same_value():
    expected = energy_efficiency(**network()).objective
    assert energy_efficiency(**network(), method="slbm").objective == pytest.approx(expected, rel=1e-8)
    assert energy_efficiency(**network(p_min=0), x0=0).objective == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"w": np.ones((6, 5))}, "square"),
        ({"w": -np.ones((6, 6))}, "negative"),
        ({"phi": np.nan}, "NaN"),
        ({"phi": np.ones(4)}, "4 entries"),
        ({"noise": 0}, "noise"),
        ({"circuit_power": -1}, "circuit_power"),
        ({"p_min": 1}, "above p_max"),
        ({"p_min": 0, "method": "slbm"}, "p_min > 0"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(InputError, match=cause):
        energy_efficiency(**network(**changes))


@given(
    seed=st.integers(0, 100),
    noise=st.sampled_from([1e-14, 1e-2, 1e12]),
    circuit_power=st.sampled_from([1e-12, 1.0, 1e8, 1e15]),
    p_max=st.sampled_from([1.0, 1e12, 1e30]),
)
def test_no_user_gains_by_another_power_at_extremes(seed, noise, circuit_power, p_max):
    w = np.random.default_rng(seed).exponential(size=(4, 4))
    result = energy_efficiency(w, 0, noise, circuit_power, 0, p_max)
    own, cross = np.diag(w), w - np.diag(np.diag(w))
    assert result.converged
    for factors in [*(1 + 0.05 * np.eye(4)), *(1 - 0.05 * np.eye(4)), 0.95, 1.05]:
        p = np.minimum(factors * result.x, p_max)
        assert np.log1p(own * p / (noise + cross @ p)).sum() / (circuit_power + p.sum()) <= result.objective * (
            1 + 1e-5
        )


@pytest.mark.parametrize("method", ["spca", "slbm"])
@pytest.mark.parametrize("noise", [0.1, 1e13])
@pytest.mark.parametrize("x0", [None, 0])
def test_a_huge_circuit_power_leaves_the_sum_rate_to_maximise(method, noise, x0):
    """Users who do not hear each other then all send at full power."""
    result = energy_efficiency(np.diag([1.0, 2.0, 3.0]), 0, noise, 1e22, 1e-3, 2.0, method=method, x0=x0)
    assert result.converged and result.x == pytest.approx(np.full(3, 2.0))


@given(st.sampled_from(["spca", "slbm"]), st.sampled_from([1e-12, 1e12]), st.sampled_from([1e-12, 1.0, 1e12]))
def test_powers_and_gains_in_other_units(method, power, gain):
    plain = network(3)
    scaled = {name: plain[name] * power for name in ("circuit_power", "p_min", "p_max")}
    scaled |= {"w": plain["w"] * gain, "phi": plain["phi"] * gain, "noise": plain["noise"] * gain * power}
    result = energy_efficiency(**scaled, method=method)
    assert result.converged and result.x / power == pytest.approx(energy_efficiency(**plain).x, rel=1e-3)


def test_slbm_looks_at_the_clock_inside_an_iteration(monkeypatch):
    whole = energy_efficiency(**network(), method="slbm", max_iter=1)
    monkeypatch.setattr("spca_mpi.core.monitor.Monitor.deadline", 0.0)
    assert energy_efficiency(**network(), method="slbm", max_iter=1).objective < whole.objective

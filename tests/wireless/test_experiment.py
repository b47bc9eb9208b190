"""Many draws and powers, for both problems."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import InputError, Request, emulate, energy_efficiency, mimo_bc
from spca_mpi.wireless import experiment

from support import complex_normal, weighted_certificate

DRAWS = "draw,user,receive,transmit"


@given(
    seed=st.integers(0, 1000),
    weights=st.lists(st.sampled_from([0, 1, 1, 2.5, 0.3]), min_size=1, max_size=6).filter(any),
    sizes=st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(1, 5)),
    powers=st.lists(st.sampled_from([1e-20, 0.1, 10, 1e4]), min_size=1, max_size=3),
)
def test_every_solve_has_its_certificate(seed, weights, sizes, powers):
    weights, (subcarriers, receive, transmit) = np.array(weights), sizes
    H = complex_normal(seed, 3, subcarriers, len(weights), receive, transmit)
    result = mimo_bc(H, powers, weights=weights, axes="draw,subcarrier,user,receive,transmit")
    assert result.converged and result.iterations == 3 * len(powers)
    for draw, point in np.ndindex(result.status.shape):
        objective, slack = weighted_certificate(H[draw], result.x[draw, point], powers[point], weights)
        assert result.objectives[draw, point] == pytest.approx(objective, rel=1e-9, abs=0)
        assert weights @ result.rates[draw, point] == pytest.approx(objective, rel=1e-8, abs=0)
        assert slack <= 1.01e-6 * objective


@pytest.mark.parametrize(("transmit", "options"), [(3, {}), (30, {}), (3, {"step": "armijo", "weights": [1, 3, 2]})])
def test_a_sweep_agrees_with_single_solves(transmit, options):
    H = complex_normal(0, 4, 3, 2, transmit)
    result = mimo_bc(H, [1, 10], axes=DRAWS, tol=1e-10, **options)
    singles = [[mimo_bc(h, power, tol=1e-10, **options) for power in (1, 10)] for h in H]
    np.testing.assert_allclose(result.objectives, [[one.objective for one in row] for row in singles], rtol=1e-9)
    np.testing.assert_allclose(result.rates, [[one.rates for one in row] for row in singles], atol=1e-4)


@pytest.mark.parametrize("step", ["exact", "armijo"])
def test_each_power_starts_from_the_last(step):
    result = mimo_bc(complex_normal(0, 5, 2, 3), [10, 10], step=step)
    assert result.draws == 1 and result.solve_iterations[0, 0] > 3 and result.solve_iterations[0, 1] == 0


def test_the_mean_and_its_interval_for_one_antenna():
    H = complex_normal(0, 200, 1, 1, 1)
    (point,), capacities = mimo_bc(H, 10, axes=DRAWS).experiment, np.log1p(10 * np.abs(H.ravel()) ** 2)
    low, high = scipy.stats.ttest_1samp(capacities, 0).confidence_interval()
    assert [point[key] for key in ("power_db", "mean", "low", "high")] == pytest.approx(
        [10, capacities.mean(), low, high]
    )


def test_no_draw_creeps():
    assert mimo_bc(complex_normal(0, 3000, 4, 2, 4), 10, axes=DRAWS, max_iter=300).converged


@pytest.mark.parametrize("step", ["exact", "armijo"])
def test_bad_and_unconverged_draws_are_counted_and_left_out(step):
    H = complex_normal(0, 5, 4, 2, 3)
    H[1, 0, 0, 0], H[2], H[3], H[4, 1:] = np.nan, 1e9, 0, 0
    result = mimo_bc(H, 10, axes=DRAWS, max_iter=3, step=step)
    assert result.status.ravel().tolist() == ["max_iter", "bad", "bad", "converged", "converged"]
    assert not result.converged and result.stop_reason == "incomplete"
    (point,) = result.experiment
    assert (point["converged"], point["unconverged"], point["bad"]) == (2, 1, 2)
    assert result.objective == point["mean"] == pytest.approx(mimo_bc(H[4], 10).objective / 2)
    assert "2 of 5 solves" in result.notes[0] and "draw 1: H holds NaN" in result.notes[0]


def test_a_stopped_experiment_resumes_on_other_ranks(monkeypatch):
    monkeypatch.setattr(experiment, "_FIRST_SPELL", 0)
    H, options, seen = complex_normal(0, 5, 3, 2, 2), {"axes": DRAWS, "step": "armijo"}, []

    def stop_at_three(now):
        seen.append(now.snapshot)
        return (Request.STOP | Request.SNAPSHOT) * (now.iteration == 3)

    stopped = mimo_bc(H, [1, 10], **options, callback=stop_at_three)
    assert stopped.stop_reason == "interrupted" and (stopped.status == "not_run").sum() == 7
    blocks = (H[:2], None, H[2:])
    seen[-1].arrays["solve_iterations"][0, 0] = 999  # it is done, and must not be solved again
    resumed, *_ = emulate(3, lambda comm: mimo_bc(blocks[comm.rank], [1, 10], **options, comm=comm, resume=seen[-1]))
    np.testing.assert_array_equal(resumed.objectives, mimo_bc(H, [1, 10], **options).objectives)
    assert resumed.solve_iterations[0, 0] == 999
    other = mimo_bc(H, [2, 20], **options, resume=seen[-1])
    np.testing.assert_array_equal(other.objectives, mimo_bc(H, [2, 20], **options).objectives)


def test_a_large_draw_heeds_the_time_limit():
    result = mimo_bc(complex_normal(0, 200, 2, 32), [100], weights=range(200), max_time=0.05, tol=1e-13)
    assert result.stop_reason == "max_time" and result.status.item() == "not_run"


def test_tight_tolerances():
    assert mimo_bc(complex_normal(0, 60, 8, 2, 6), 10, axes=DRAWS, tol=1e-12).converged


def test_a_forgotten_slice_is_noted():
    result, _ = emulate(2, lambda comm: mimo_bc(complex_normal(0, 3, 2, 1, 2), 1, axes=DRAWS, comm=comm))
    assert "the same draws" in result.notes[-1]


def test_a_column_is_one_number_for_each_user():
    w, noise = np.abs(complex_normal(0, 4, 2, 2)), np.array([[1.0], [9.0]])
    result, _ = emulate(2, lambda comm: energy_efficiency(w[2 * comm.rank :][:2], 0, noise, 1, 0, 1, comm=comm))
    assert result.objectives[3, 0] == energy_efficiency(w[3], 0, [1, 9], 1, 0, 1).objective


@pytest.mark.parametrize("starts", ["paper", "auto"])
def test_draws_of_a_network(starts):
    random = np.random.default_rng(0)
    w, noise = 100 * random.exponential(size=(12, 3, 3)), random.uniform(0.5, 2, (12, 3))
    w[5, 0, 1] = -1
    result = energy_efficiency(w, 0, noise, 1, 0, [1, 2, 3], starts=starts)
    assert result.status[5, 0] == "bad" and "draw 5: w" in result.notes[0]
    singles = [energy_efficiency(w[d], 0, noise[d], 1, 0, [1, 2, 3], starts=starts) for d in range(12) if d != 5]
    np.testing.assert_array_equal(np.delete(result.x[:, 0], 5, axis=0), [one.x for one in singles])
    assert result.objective == pytest.approx(np.mean([one.objective for one in singles]))
    assert any("--starts auto" in note for note in result.notes) == (starts == "paper")


@pytest.mark.parametrize(
    ("solve", "cause"),
    [
        (lambda: mimo_bc(np.full((2, 1, 1, 1), np.nan), 1, axes=DRAWS), "no draw can be solved; draw 0"),
        (lambda: mimo_bc(np.ones((0, 1, 1, 1)), 1, axes=DRAWS), "no draws"),
        (lambda: mimo_bc(np.ones((1, 1, 1)), []), "empty list"),
        (lambda: mimo_bc(np.ones((1, 1, 1)), [1, 0]), "power must be a positive"),
        (lambda: mimo_bc(np.ones((1, 1, 1)), [1, 2], step="constant", step_size=7), "^the step size"),
        (lambda: energy_efficiency(np.ones((2, 2, 5)), 0, 1, 1, 0, 1), r"\(draws, users, users\)"),
        (lambda: energy_efficiency(np.ones((5, 2, 2)), 0, np.ones((4, 2)), 1, 0, 1), "noise must be a number"),
        (lambda: energy_efficiency(np.ones((5, 2, 2)), 0, 1, 1, 2, 1), "p_min is above p_max"),
    ],
)
def test_bad_input(solve, cause):
    with pytest.raises(InputError, match=cause):
        solve()

import math
import pickle
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, minimize, minimize_scalar

from spca_mpi import InputError, Request, emulate, energy_efficiency
from spca_mpi.studies.compare.starts import fading_network
from spca_mpi.studies.generators import paper_network

from support import efficiency


def network(users=8, seed=0, **changes):
    return fading_network(users, seed) | changes


def equal_users(users, **changes):
    return network(users, w=np.ones((users, users)), circuit_power=1.0, **changes)


def best_of_one(noise=0.01):
    """The optimum of `equal_users`, at which one user sends."""
    return -minimize_scalar(lambda p: -np.log1p(p / noise) / (1 + p), bounds=(0, 1), options={"xatol": 1e-10}).fun


def best_among(points, w, phi, noise, circuit_power, **bounds):
    disturbance = noise + phi * points + points @ (w - np.diag(np.diag(w))).T
    return (np.log1p(np.diag(w) * points / disturbance).sum(axis=1) / (circuit_power + points.sum(axis=1))).max()


def assert_stationary(p, problem):
    bounds = Bounds(problem["p_min"], problem["p_max"])
    value = efficiency(p, **problem)
    near = Bounds(np.maximum(bounds.lb, p - 1e-3), np.minimum(bounds.ub, p + 1e-3))
    assert -minimize(lambda q: -efficiency(q, **problem) / value, p, bounds=near).fun <= 1 + 1e-6


def assert_honest(result, problem):
    assert (problem["p_min"] <= result.x).all() and (result.x <= problem["p_max"]).all()
    assert result.objective == pytest.approx(efficiency(result.x, **problem), rel=1e-10)
    assert result.objective == result.history["objective"][-1]
    assert result.rates.sum() == pytest.approx(result.sum_rate)
    assert result.objective >= max(result.history["objective"]) * (1 - 2e-6)
    if result.converged:
        assert_stationary(result.x, problem)


#: From the paper's start this ends well below the optimum, and "auto" runs several starts.
TRAP = network(8, 5, p_min=1e-4)
CHANGES = st.fixed_dictionaries(
    {
        "noise": st.sampled_from([1e-3, 1e-2, 1.0]),
        "circuit_power": st.sampled_from([0.1, 1.0, 1e3]),
        "phi": st.sampled_from([0.0, 0.02, 0.5]),
        "p_min": st.sampled_from([0.0, 1e-3, 0.05]),
    }
)


@given(seed=st.integers(0, 10_000), users=st.integers(1, 3), changes=CHANGES)
def test_auto_is_as_good_as_a_grid(seed, users, changes):
    problem = network(users, seed, **changes)
    levels = problem["p_min"] + (1 - problem["p_min"]) * np.linspace(0, 1, 30) ** 2
    grid = np.stack(np.meshgrid(*[levels] * users), axis=-1).reshape(-1, users)
    result = energy_efficiency(**problem, starts="auto")
    assert result.converged and result.objective >= best_among(grid, **problem) * (1 - 1e-3)
    assert_honest(result, problem)


@pytest.mark.parametrize("changes", [{}, {"phi": 0.05}, {"p_min": 1e-3}])
def test_auto_is_as_good_as_any_choice_of_users_at_full_power(changes):
    on, missed = np.array(list(product((False, True), repeat=12))), 0
    for seed in range(20):
        problem = network(12, seed, **changes)
        best = best_among(np.where(on, 1.0, problem["p_min"]), **problem)
        missed += energy_efficiency(**problem).objective < 0.99 * best
        assert energy_efficiency(**problem, starts="auto").objective >= 0.999 * best
    assert missed >= 3


@given(seed=st.integers(0, 10_000), users=st.sampled_from([2, 7, 20, 40]), changes=CHANGES)
def test_a_better_point_is_real_and_auto_reaches_it(seed, users, changes):
    problem = network(users, seed, **changes)
    paper, auto = energy_efficiency(**problem), energy_efficiency(**problem, starts="auto")
    assert auto.history["objective"][: paper.iterations + 1] == pytest.approx(paper.history["objective"], rel=0, abs=0)
    assert auto.objective >= (paper.better_objective or paper.objective) * (1 - 1e-6)
    assert bool(paper.details.get("notes")) == (paper.better_objective is not None)
    if paper.better_objective:
        assert paper.objective < paper.better_objective == pytest.approx(efficiency(paper.better_powers, **problem))
        assert problem["p_min"] <= paper.better_powers.min() and paper.better_powers.max() <= 1


@pytest.mark.parametrize("users", [2, 5, 100])
def test_equal_users_leave_the_saddle(users):
    paper, auto = (energy_efficiency(**equal_users(users), starts=starts) for starts in ("paper", "auto"))
    assert paper.converged and np.ptp(paper.x) < 1e-9 and "--starts auto" in paper.notes[0]
    assert paper.better_objective == pytest.approx(best_of_one(), rel=0.01)
    assert auto.converged and auto.objective == pytest.approx(best_of_one()) and np.count_nonzero(auto.x) == 1
    assert auto.optima_spread == pytest.approx(1 - paper.objective / best_of_one())


def test_the_papers_network_has_one_optimum_and_no_warning():
    problem = paper_network(10, slice(0, 10), 0)
    paper, several = energy_efficiency(**problem), energy_efficiency(**problem, starts=6)
    assert paper.better_objective is None and not paper.details.get("notes")
    assert (several.starts, several.start, several.optima, several.optima_spread) == (6, 0, 1, 0)
    np.testing.assert_array_equal(several.x, paper.x)


@pytest.mark.parametrize(("method", "starts"), [("spca", "auto"), ("spca", 25), ("slbm", "auto"), ("slbm", 3)])
def test_the_optima_are_different_stationary_points(method, starts):
    result = energy_efficiency(**TRAP, method=method, starts=starts)
    assert result.converged and starts in ("auto", result.starts) and 2 <= result.optima <= result.starts
    assert result.objective >= best_among(np.array(list(product((1e-4, 1.0), repeat=8))), **TRAP) * (1 - 1e-6)
    values = [efficiency(p, **TRAP) for p in result.optima_powers]
    assert result.optima_objectives == pytest.approx(sorted(values, reverse=True))
    assert result.optima_spread == pytest.approx(1 - values[-1] / values[0])
    assert len(np.unique(result.optima_powers.round(2), axis=0)) == result.optima
    np.testing.assert_array_equal(result.optima_powers[0], result.x)
    for p in result.optima_powers:
        assert_stationary(p, TRAP)


def test_a_network_beyond_the_shortlist(monkeypatch):
    monkeypatch.setattr("spca_mpi.wireless.efficiency.candidates._SEARCHED", 40)
    problem = network(60, 1)
    result = energy_efficiency(**problem, starts="auto")
    assert result.converged and result.objective > 1.01 * energy_efficiency(**problem).objective
    assert_honest(result, problem)


def test_a_start_on_a_narrow_ridge_takes_few_iterations():
    """Unpolished, the best candidate takes hundreds."""
    w = np.random.default_rng([20, 3]).exponential(size=(20, 20))
    paper, auto = (energy_efficiency(w, 0, 1e-4, 10, 0, 1, starts=starts) for starts in ("paper", "auto"))
    assert auto.converged and auto.objective > 1.05 * paper.objective and auto.iterations < 5 * paper.iterations


@pytest.mark.parametrize("starts", ["auto", 3])
@pytest.mark.parametrize("changes", [{"w": np.zeros((8, 8))}, {"p_min": 1.0}])
def test_nothing_to_choose(starts, changes):
    result = energy_efficiency(**network(**changes), starts=starts)
    assert result.converged and (result.start, result.optima_spread) == (0, 0)


@pytest.mark.parametrize("starts", ["auto", 4])
def test_a_run_cut_short_anywhere_returns_its_best_point(starts):
    whole = energy_efficiency(**TRAP, starts=starts)
    for limit in range(whole.iterations + 1):
        result = energy_efficiency(**TRAP, starts=starts, max_iter=limit)
        assert result.iterations == limit and result.converged == (limit == whole.iterations)
        assert_honest(result, TRAP)


def test_max_time_and_the_callback_end_all_starts():
    assert energy_efficiency(**TRAP, starts=10**9, max_time=0.05).stop_reason == "max_time"
    last, seen = energy_efficiency(**TRAP).iterations, []
    result = energy_efficiency(**TRAP, starts=9, callback=lambda now: seen.append(now) or now.iteration == last)
    assert result.stop_reason == "interrupted" and [now.iteration for now in seen] == list(range(last + 1))
    assert seen[-1].error == math.inf and result.stationarity <= 1e-6


def test_an_unreachable_tolerance_stalls_at_the_best_point():
    problem = TRAP | {"circuit_power": 1.0}
    result = energy_efficiency(**problem, starts=3, tol=0)
    assert result.starts == 3 and result.stop_reason == ("stalled" if result.stationarity else "converged")
    assert_honest(result, problem)


def snapshots(**options):
    kept = []

    def keep(now):
        kept.append(now.snapshot)
        return Request.SNAPSHOT

    return energy_efficiency(**TRAP, **options, callback=keep), pickle.loads(pickle.dumps(kept[1::2]))


@pytest.mark.parametrize("options", [{"starts": "auto"}, {"starts": 4}, {"starts": 2, "step": "exact"}])
def test_a_run_resumed_anywhere_ends_alike(options):
    whole, kept = snapshots(**options)
    for snapshot in kept:
        result = energy_efficiency(**TRAP, **options, resume=snapshot)
        assert result.converged and list(result.history["objective"]) == list(whole.history["objective"])
        np.testing.assert_array_equal(result.optima_powers, whole.optima_powers)


def test_one_start_resumes_as_several_but_not_the_reverse():
    whole, kept = snapshots(starts="auto")
    assert energy_efficiency(**TRAP, starts="auto", resume=snapshots()[1][1]).objective == whole.objective
    with pytest.raises(InputError, match="several starts"):
        energy_efficiency(**TRAP, resume=kept[-1])


def test_more_ranks_than_users():
    problem = network(40, 1)
    blocks, alone = np.array_split(problem["w"], 50), energy_efficiency(**problem, starts="auto")
    result = emulate(50, lambda comm: energy_efficiency(**problem | {"w": blocks[comm.rank]}, starts="auto", comm=comm))
    assert result[0].optima_objectives == pytest.approx(alone.optima_objectives, rel=1e-9)


@pytest.mark.parametrize("starts", [0, -1, 2.5, True, None, "best", "3"])
def test_bad_starts(starts):
    with pytest.raises(InputError, match="starts must be"):
        energy_efficiency(**TRAP, starts=starts)

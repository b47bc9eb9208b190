from types import SimpleNamespace

import numpy as np
import pytest
from coupled import FAULTS, FUNCTIONS, Columns, Misfit, broken_stela, members, on_ranks, ridge, stela
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import InputError, Request, emulate, jacobi, lasso

from support import TOPOLOGIES, problem

A, b, MU = problem(30, 20)
ALWAYS = range(10**9)


def errors(topology, culprit, name, spoil, calls, **options):
    """What each of four ranks raises."""

    def solve(mine, comm, topology):
        own = name if comm.rank == culprit else None
        with pytest.raises(InputError) as caught:
            broken_stela(A[:, mine], b, MU, own, spoil, calls, comm=comm, topology=topology, **options)
        return caught

    caught = on_ranks(4, topology, 20, solve)
    assert len({str(one.value) for one in caught}) == 1
    return caught[0]


@given(
    st.sampled_from(TOPOLOGIES),
    st.integers(1, 3),
    st.sampled_from(FUNCTIONS),
    st.sampled_from(list(FAULTS)),
    st.integers(1, 12),
    st.sampled_from(["exact", "armijo", "constant"]),
)
def test_one_bad_call_raises_on_all_ranks(topology, culprit, name, kind, call, step):
    culprit = 0 if name.startswith("coupling") and topology != "decentralized" else culprit
    spoil, cause = FAULTS[kind]

    def watch(seen):
        assert np.isfinite(seen.objective)
        return Request.SNAPSHOT

    errors(topology, culprit, name, spoil, [call], step=step, callback=watch).match(f"{name} on rank {culprit} {cause}")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_call_of_a_run_goes_unchecked(name):
    calls = []
    broken_stela(A, b, MU, name, lambda answer, x: calls.append(len(calls)) or answer, ALWAYS, max_iter=3)
    for call in calls:
        with pytest.raises(InputError, match=f"{name} on rank 0 returned NaN"):
            broken_stela(A, b, MU, name, FAULTS["nan"][0], [call], max_iter=3)


@pytest.mark.parametrize("topology", TOPOLOGIES)
@pytest.mark.parametrize("step", ["exact", "armijo", "constant"])
@pytest.mark.parametrize("spoil", [lambda best, x: 2 * x - best, lambda best, x: best + 1, lambda best, x: best[::-1]])
def test_no_descent(topology, step, spoil):
    caught = errors(topology, 2, "block.best_response", spoil, range(3, 10**9), step=step, max_iter=2000)
    caught.match("block.best_response on rank 2 gives no descent")


@pytest.mark.parametrize(
    "spoil", [lambda image, x: image + 1, lambda image, x: np.abs(image), lambda image, x: image + 0.01 * image**2]
)
def test_an_image_that_is_not_linear(spoil):
    errors("colocated", 1, "block.image", spoil, ALWAYS, max_iter=300).match("block.image on rank 1 is not linear")


@pytest.mark.parametrize("mu", [0.0, MU])
@pytest.mark.parametrize("spoil", [lambda slope, z: 2 * slope, lambda slope, z: -slope, lambda slope, z: z])
def test_a_wrong_gradient(mu, spoil):
    with pytest.raises(InputError, match="gradient on rank 0 is not the gradient"):
        broken_stela(A, b, mu, "coupling.gradient", spoil, ALWAYS)


@pytest.mark.parametrize("start", [-0.5, 0.2, 3.0])
def test_a_start_outside_the_set_is_left_or_refused(start):
    block = Columns(A, b, MU)
    boxed = members(block, best_response=lambda x, z: np.clip(block.best_response(x, z), 0, 0.1))
    try:
        result = jacobi(Misfit(b), boxed, np.full(20, start))
    except InputError as error:
        assert "x0 must lie in the block's set" in str(error)
    else:
        assert result.converged and result.x == pytest.approx(jacobi(Misfit(b), boxed, np.zeros(20)).x, abs=1e-5)


def test_a_faint_ascent_is_not_convergence():
    block = Columns(A, b, MU)
    faint = members(block, best_response=lambda x, z: x - 1e-7 * (block.best_response(x, z) - x))
    with pytest.raises(InputError, match="gives no descent"):
        jacobi(Misfit(b), faint, np.ones(20))


def test_zero_outside_the_set_is_not_a_solution():
    block = SimpleNamespace(image=lambda x: x, best_response=lambda x, z: np.ones(2))
    with pytest.raises(InputError, match="x0 must lie in"):
        jacobi(Misfit(np.zeros(2)), block, np.zeros(2))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"coupling": None}, "coupling on rank 0 needs a method value"),
        ({"block": Misfit(b)}, "block on rank 0 needs a method image"),
        ({"block": None}, "both block and x0"),
        ({"block": None, "x0": None}, "no rank has any variables"),
        ({"x0": np.full(20, np.nan)}, "x0 on rank 0 holds NaN"),
        ({"block": members(Columns(A, b, MU), penalty=lambda x: np.inf)}, "penalty on rank 0 is infinite at x0"),
        ({"coupling": members(Misfit(b), value=lambda z: np.inf)}, "infinite at the sum of the images of x0"),
        ({"coupling": members(Misfit(b), value=lambda z: 1j)}, "a real number is needed"),
        ({"block": ridge(A * 1j, b * (1 + 1j), 1)[1]}, "complex numbers, and x0 is real"),
        ({"resume": "file"}, "must be a Snapshot"),
        ({"topology": "ring"}, "topology must be one of"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(InputError, match=cause):
        jacobi(**{"coupling": Misfit(b), "block": Columns(A, b, MU), "x0": np.zeros(20), **changes})


def test_an_integer_start_loses_nothing():
    assert stela(A, b, MU, np.zeros(20, int)).objective == pytest.approx(lasso(A, b, MU).objective, rel=1e-9)


def test_ranks_that_disagree():
    with pytest.raises(InputError, match=r"on rank 1 returned shape \(29,\), and on rank 0 shape \(30,\)"):
        emulate(2, lambda comm: stela(A[comm.rank :], b, MU, comm=comm))
    with pytest.raises(InputError, match="coupling on rank 1 differs"):
        emulate(2, lambda comm: stela(A, b + comm.rank, MU, comm=comm, topology="decentralized"))

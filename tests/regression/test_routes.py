"""Which engine runs: by the problem's facts alone, from Python and from the command line."""

import json

import numpy as np
import pytest
import scipy.sparse

from spca_mpi import basis_pursuit, lasso, lasso_path

from support import on_emulated_ranks, problem, save

A, b, _ = problem(30, 60)
TALL = problem(600, 20)[:2]


@pytest.mark.parametrize(
    ("options", "route"),
    [
        ({"method": "stela"}, "stela"),
        ({"method": "admm"}, "admm"),
        ({}, "working-set-compiled"),
        ({"inner": "auto", "root_budget": 2**30, "stop": "gap", "step": "exact"}, "working-set-compiled"),
        ({"inner": "gram"}, "working-set"),
        ({"stop": "kkt"}, "working-set"),
        ({"loss": "huber"}, "working-set"),
        ({"groups": np.arange(60) // 2}, "working-set"),
        ({"penalty_weight": np.arange(60)}, "working-set"),
        ({"mu_ratio": 1e-9, "max_iter": 3}, "working-set"),
    ],
)
def test_a_solve_names_its_engine(options, route):
    assert lasso(A, b, **{"method": "working-set", **options}).route == route


def test_the_matrix_and_the_ranks_decide_too():
    assert lasso(scipy.sparse.csc_array(A), b, method="working-set").route == "working-set"
    assert on_emulated_ranks(2, lasso, A, b, method="working-set").route == "working-set"
    assert lasso_path(*TALL, points=5).route == "working-set-gram"
    assert lasso_path(A, b, points=5).route == "working-set-compiled"
    assert lasso_path(*TALL, points=5, penalty_weight=np.arange(20)).route == "working-set"
    assert lasso_path(A + 1j, b, points=2).route == "quasi-newton"
    assert basis_pursuit(A, b, max_iter=1).route == "working-set"


def test_passing_the_defaults_changes_nothing():
    for solver in (lasso, lasso_path):
        plain = solver(A, b, method="working-set")
        spelled = solver(A, b, method="working-set", inner="auto", root_budget=float(2**30))
        assert (plain.x == spelled.x).all() and plain.history["objective"] == spelled.history["objective"]


@pytest.mark.parametrize("flags", ["", "--inner auto --root-budget 1GiB"])
@pytest.mark.parametrize(("name", "solver"), [("lasso", lasso), ("path", lasso_path)])
def test_the_command_line_chooses_as_python_does(call, tmp_path, name, solver, flags):
    save(tmp_path, A=A, b=b)
    found = json.loads(call(f"{name} A.npy b.npy --method working-set --json --quiet {flags}"))
    assert found["route"] == solver(A, b, method="working-set").route

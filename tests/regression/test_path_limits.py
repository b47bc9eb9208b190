"""Paths that are cut short, and resumed."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from spca_mpi import lasso_path
from spca_mpi.core import stopwatch
from spca_mpi.core.monitor import Request
from spca_mpi.regression import nested
from spca_mpi.regression.methods.working_set.compiled import grams, paths, workspace

from pairings import pairing
from support import on_emulated_ranks, problem, stored

ROUTES = {
    "gram": (*problem(90, 12)[:2], {}),
    "gram of a sparse matrix": (stored(problem(90, 12)[0], "csc32"), problem(90, 12)[1], {}),
    "rows": (*problem()[:2], {}),
    "logistic": pairing("logistic", "l1"),
}


@pytest.fixture
def short_stretches(monkeypatch):
    monkeypatch.setattr(workspace, "_STRETCH_ENTRIES", 1)
    monkeypatch.setattr(grams, "_BATCH_PRODUCTS", 14 * 14 * 30)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("callback", [None, lambda seen: False])
def test_the_kernels_stop_at_max_time_and_keep_their_points(route, callback, short_stretches, monkeypatch):
    A, b, options = ROUTES[route]
    whole = lasso_path(A, b, points=50, **options)
    monkeypatch.setattr(stopwatch, "working", itertools.count().__next__)  # a second at each look
    cut = lasso_path(A, b, points=50, cv=2, max_time=20, callback=callback, **options)
    assert cut.stop_reason == "max_time" and 5 < cut.points == cut.iterations <= 20
    assert cut.objectives == pytest.approx(whole.objectives[: cut.points]) and "unfinished" in cut.notes[0]
    assert {len(column) for column in cut.history.values()} == {cut.points + 1}


def test_a_callback_stops_the_gram_matrix(short_stretches, monkeypatch):
    monkeypatch.setattr(nested, "_POLL_SECONDS", 0)
    calls = itertools.count()
    cut = lasso_path(*ROUTES["gram"][:2], callback=lambda seen: next(calls) == 2)
    assert cut.stop_reason == "interrupted" and cut.points == cut.iterations == 0


@pytest.mark.parametrize("route", ROUTES)
def test_pauses_change_nothing(route, monkeypatch):
    A, b, options = ROUTES[route]
    whole = lasso_path(A, b, points=10, cv=2, **options)
    monkeypatch.setattr(workspace, "_STRETCH_ENTRIES", 1)
    monkeypatch.setattr(paths, "_LONGEST_STRETCH", -1)
    paused = lasso_path(A, b, points=10, cv=2, **options)
    assert np.array_equal(paused.objectives, whole.objectives) and paused.cv_errors == pytest.approx(whole.cv_errors)


def snapshot_after(solves, A, b, **options):
    kept = []

    def keep(seen):
        kept.append(seen.snapshot)
        return Request.SNAPSHOT | Request.STOP if seen.iteration >= solves else 0

    lasso_path(A, b, callback=keep, **options)
    return kept[-1]


@pytest.mark.parametrize("first", [{"method": "stela", "max_iter": 2}, {"method": "stela", "tol": 0.1}], ids=str)
@pytest.mark.parametrize("solves", [3, 6, 12])
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_resumed_path_finishes_its_points(first, solves, ranks):
    A, b, _ = problem()
    options = {"points": 4, "cv": 2, "intercept": True}
    snapshot = snapshot_after(solves, A, b, **options, **first)
    arrays = {name: array for name, array in snapshot.arrays.items() if name != "endless_folds"}  # it is optional
    resumed = on_emulated_ranks(ranks, lasso_path, A, b, resume=replace(snapshot, arrays=arrays), tol=1e-9, **options)
    whole = lasso_path(A, b, tol=1e-9, **options)
    assert resumed.converged and resumed.gap <= 1e-9
    assert resumed.coefficients.toarray() == pytest.approx(whole.coefficients.toarray(), abs=1e-5)
    assert resumed.intercepts == pytest.approx(whole.intercepts, abs=1e-5)
    assert resumed.cv_errors == pytest.approx(whole.cv_errors, rel=1e-4)


def test_finished_points_are_not_solved_again():
    A, b, _ = problem()
    snapshot = snapshot_after(3, A, b, points=5)
    assert lasso_path(A, b, points=5, resume=snapshot).iterations == 5
    assert lasso_path(A, b, points=5, resume=snapshot, stop="kkt").iterations == 8

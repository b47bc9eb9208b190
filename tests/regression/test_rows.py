"""Blocks of rows, against one process with all rows."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import Lasso
from sklearn.metrics import roc_auc_score

from spca_mpi import InputError, Request, emulate, lasso, lasso_path
from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.regression.scoring import area_under_curve

from support import bytes_sent, complex_normal, gap, on_emulated_ranks, problem

OF_ROWS = ("sample_weight", "offset", "validate")
A, b, MU = problem(160, 24, correlation=0.6, fill=0.6)
RANDOM = np.random.default_rng(3)
TASKS = np.column_stack((b, b[::-1], A[:, 3]))
#: With a rank that has no rows, and one that has one.
EDGES = (0, 0, 1, 70, 160)


def by_rows(solver, A, b, *arguments, edges=EDGES, **options):
    def solve(comm):
        mine = slice(*edges[comm.rank : comm.rank + 2])
        own = {
            name: one[mine] if name in OF_ROWS or np.shape(one) == b.shape[:1] else one for name, one in options.items()
        }
        return solver(A[mine], b[mine], *arguments, split="rows", comm=comm, **own)

    return emulate(len(edges) - 1, solve)[0]


def equal_bands(height, ranks):
    return [height * rank // ranks for rank in range(ranks + 1)]


LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "float32": lambda A: A.astype(np.float32),
    "int8": lambda A: (10 * A).astype(np.int8),
    "sparse": scipy.sparse.csr_array,
}
MODELS = {
    "plain": (b, {}),
    "weights": (b, {"sample_weight": np.arange(160) % 4, "intercept": True, "standardize": True}),
    "net": (b, {"l1_ratio": 0.5, "positive": True, "offset": A[:, 0]}),
    "free": (b, {"penalty_weight": np.tile([0, 1, 2, np.inf, 1, 1], 4), "intercept": True}),
    "free, positive": (b, {"penalty_weight": np.arange(24) % 8, "positive": True}),
    "groups": (b, {"groups": np.arange(24) % 5, "l1_share": 0.3, "intercept": True}),
    "tasks": (TASKS, {"intercept": True, "offset": A[:, 0]}),
    "logistic": (np.where(b > 0, "yes", "no"), {"loss": "logistic", "intercept": True, "offset": A[:, 0]}),
    "sorted classes": (np.arange(160) > 100, {"loss": "logistic", "intercept": True, "penalty_weight": np.arange(24)}),
    "logistic tasks": (TASKS > 0, {"loss": "logistic", "intercept": True, "groups": np.arange(24) // 2}),
    "poisson": (
        RANDOM.poisson(np.exp(b / 4)),
        {"loss": "poisson", "intercept": True, "sample_weight": np.arange(160) % 3},
    ),
    "huber": (b, {"loss": "huber", "intercept": True, "standardize": True}),
}


@pytest.mark.parametrize("layout", ["F", "sparse"])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("budget", [2**30, 0])
def test_every_model_on_the_gram_matrix_and_by_steps(model, layout, budget):
    target, options = MODELS[model]
    expected = lasso(A, target, method="quasi-newton", tol=1e-11, **options)
    found = by_rows(lasso, LAYOUTS[layout](A), target, tol=1e-10, root_budget=budget, **options)
    assert found.converged and found.split == "rows" and found.shape == [160, 24] and found.route == "working-set"
    assert (found.objective, found.mu_max) == pytest.approx((expected.objective, expected.mu_max), rel=1e-9)
    np.testing.assert_allclose(found.x, expected.x, atol=1e-4)
    np.testing.assert_allclose(found.intercept, expected.intercept, atol=1e-4)
    assert found.details.get("classes") == expected.details.get("classes")


@settings(max_examples=40)
@given(st.sampled_from(list(LAYOUTS)), st.lists(st.integers(0, 40), max_size=5), st.integers(1, 60), st.integers(0, 99))
def test_any_bands_reach_the_gap_that_they_report(layout, cuts, columns, seed):
    A, b, mu = problem(40, columns, seed, correlation=0.5, fill=0.7)
    A = LAYOUTS[layout](A)
    found = by_rows(lasso, A, b, mu or 1.0, edges=[0, *sorted(cuts), 40], tol=1e-9)
    assert found.converged and gap(A.astype(float), b, mu or 1.0, found.x) < 2e-9


def test_complex_tasks():
    A, B = complex_normal(0, 160, 12), complex_normal(1, 160, 2)
    expected = lasso(A, B, mu_ratio=0.5, intercept=True, method="quasi-newton", tol=1e-11)
    found = by_rows(lasso, A, B, mu_ratio=0.5, intercept=True, tol=1e-11)
    np.testing.assert_allclose(
        np.vstack((found.x, found.intercept)), np.vstack((expected.x, expected.intercept)), atol=1e-5
    )


def test_a_loss_of_ones_own():
    class Own:
        def value(self, z, b):
            return (z - b) ** 2 / 2 + 0 * z.max()

        def gradient(self, z, b):
            return z - b

    assert gap(A, b, MU, by_rows(lasso, A, b, MU, loss=Own(), tol=1e-8).x) < 1e-7


@pytest.mark.parametrize("layout", ["C", "sparse"])
@pytest.mark.parametrize("solver", [lasso, lasso_path])
def test_large_offsets_and_constant_columns_stay_exact(layout, solver):
    plain = np.column_stack((np.round(64 * A), np.zeros(160)))
    shifts = np.where(np.arange(25) % 6 == 0, 2.0**45, 0)
    found = by_rows(solver, LAYOUTS[layout](plain + shifts), np.round(64 * b) + 2.0**40, intercept=True, tol=1e-11)
    expected = Lasso(found.mu / 160, tol=1e-14, max_iter=10**5).fit(plain, np.round(64 * b))
    np.testing.assert_allclose(found.x, expected.coef_, atol=1e-7)


def test_a_very_long_column_is_certified():
    long = A * np.where(np.arange(24) == 2, 1e12, 1)
    found, expected = by_rows(lasso, long, b, MU), lasso(long, b, MU, method="working-set")
    assert found.converged and found.objective == pytest.approx(expected.objective, rel=2e-6)


@pytest.mark.parametrize("edges", [EDGES, (0, 160), equal_bands(160, 9)], ids=len)
@pytest.mark.parametrize(
    ("model", "layout", "options", "route"),
    [
        ("weights", "C", {"cv": 4}, "working-set-gram"),
        ("net", "sparse", {"cv": 3, "seed": 5}, "working-set-gram"),
        ("plain", "F", {"cv": np.array(list("abc"))[np.arange(160) % 3]}, "working-set-gram"),
        ("plain", "F", {"validate": np.arange(160) % 3 == 0}, "working-set-gram"),
        ("free", "C", {"cv": 3}, "working-set"),
        ("tasks", "sparse", {"cv": 2, "seed": 1}, "working-set"),
        ("logistic", "F", {"cv": 3, "seed": 2}, "working-set"),
        ("sorted classes", "F", {"cv": 3}, "working-set"),
        ("logistic", "C", {"validate": np.arange(160) > 100}, "working-set"),
    ],
)
def test_paths_and_folds_are_those_of_one_process(edges, model, layout, options, route):
    target, own = MODELS[model]
    options = {**own, **options, "points": 5, "min_ratio": 0.05, "tol": 1e-10}
    found, expected = (
        by_rows(lasso_path, LAYOUTS[layout](A), target, edges=edges, **options),
        lasso_path(A, target, **options),
    )
    assert found.converged and found.route == route and found.index == expected.index
    for name in expected.arrays.keys() - {"gaps", "coefficients", "support_sizes"}:
        np.testing.assert_allclose(found.arrays[name], expected.arrays[name], rtol=1e-3, atol=1e-5, err_msg=name)
    np.testing.assert_allclose(found.coefficients.toarray(), expected.coefficients.toarray(), atol=1e-4)


def test_folds_may_repeat_rows():
    train, test = np.array([0, 0, *range(2, 100)]), np.arange(100, 160)
    options = {"cv": [(train, test)], "points": 4, "tol": 1e-10}
    found = lasso_path(A, b, split="rows", **options)
    np.testing.assert_allclose(found.cv_errors, lasso_path(A, b, method="quasi-newton", **options).cv_errors, rtol=1e-4)


def test_the_area_under_the_curve_of_many_rows_with_an_outlier():
    z, signs = RANDOM.standard_normal((2, 20_000))
    signs, z[7] = 1.0 * (z + signs > 0), 1e9

    def area(comm):
        return area_under_curve(
            z[comm.rank :: 3], signs[comm.rank :: 3], np.ones(20_000)[comm.rank :: 3], Band(Group(comm))
        )

    assert emulate(3, area) == pytest.approx([roc_auc_score(signs, z)] * 3, abs=1e-4)


@pytest.mark.parametrize("other", [[], ["a", "b"] * 25])
def test_fold_labels_of_another_kind_on_one_rank_are_refused(other):
    def solve(comm):
        with pytest.raises(InputError, match="labels of one kind"):
            lasso_path(A[:50], b[:50], cv=other if comm.rank else [0, 1] * 25, split="rows", comm=comm)

    emulate(2, solve)


def test_a_fit_too_perfect_for_the_gram_matrix_goes_back_to_the_rows():
    clean = A[:, :3] @ [1, 2, 3]
    found = by_rows(lasso_path, A, clean, points=6, min_ratio=1e-5, tol=1e-10, cv=2)
    assert found.converged and gap(A, clean, found.mus[-1], found.coefficients.toarray()[:, -1]) < 2e-10


def test_classes_that_a_free_column_sets_apart_are_noticed():
    apart = np.column_stack((A, (b > 0) & (np.arange(160) % 2 == 0)))
    found = by_rows(lasso, apart, b > 0, loss="logistic", intercept=True, penalty_weight=np.append(np.ones(24), 0))
    assert found.stop_reason == "stalled" and "columns (24, counting" in found.notes[0]


@pytest.mark.parametrize("solver", [lasso, lasso_path])
@pytest.mark.parametrize("then", [lambda *given, **options: by_rows(*given, edges=(0, 90, 160), **options), None])
def test_a_run_resumes_on_other_bands_or_by_columns(solver, then):
    kept, options = [], {"loss": "logistic", "tol": 1e-9, **({"points": 4, "cv": 2} if solver is lasso_path else {})}

    def pause(seen):
        kept.append(seen.snapshot)
        return Request.STOP | Request.SNAPSHOT if seen.iteration == 2 else None

    assert by_rows(solver, A, b > 0, callback=pause, **options).stop_reason == "interrupted"
    resumed = (then or (lambda solver, *given, **options: solver(*given, **options)))(
        solver, A, b > 0, resume=kept[-1], **options
    )
    assert resumed.converged and resumed.resumed_from == 2
    assert resumed.objective == pytest.approx(solver(A, b > 0, **options).objective)


@pytest.mark.parametrize("options", [{"points": 5, "cv": 3}, {"points": 2, "loss": "logistic"}], ids=["gram", "newton"])
def test_what_is_sent_does_not_grow_with_the_rows(options):
    sent = []
    for height in (2000, 20_000):
        A, b, _ = problem(height, 10)
        found = by_rows(lasso_path, A, b > 0, edges=equal_bands(height, 4), intercept=True, **options)
        sent.append(bytes_sent(found) + found.signaling["setup"]["bytes"])
    assert sent[1] < 2 * sent[0] and sent[1] < 8 * 20_000


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_band_is_not_copied(order, loss):
    A, b, _ = problem(20_000, 200)
    A, options = np.asarray(A, order=order), {"split": "rows", "intercept": True, "loss": loss}
    lasso(A[:500], b[:500] > 0, **options)
    tracemalloc.start()
    assert lasso(A, b > 0, **options).converged
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.3 * A.nbytes


def test_frames_give_their_names_and_a_central_rank_passes_nothing():
    frame = pd.DataFrame(A).add_prefix("a")

    def solve(comm):
        own = (frame[comm.rank - 1 :: 2], pd.Series(b[comm.rank - 1 :: 2])) if comm.rank else (None, None)
        return lasso(*own, MU, split="rows", topology="central", comm=comm)

    found = emulate(3, solve)[0]
    assert found.column_names[-1] == "a23" and gap(A, b, MU, found.x) <= 1e-6


def test_ranks_that_all_pass_the_whole_matrix_are_told():
    assert "same rows" in emulate(2, lambda comm: lasso(A, b, split="rows", comm=comm))[0].notes[0]
    assert not by_rows(lasso, A, b, edges=(0, 80, 160)).notes


def test_many_ranks_on_a_tall_matrix_are_told_of_rows_once():
    tall, target, _ = problem(6000, 8)
    assert sum("--split rows" in note for note in on_emulated_ranks(4, lasso_path, tall, target, cv=2).notes) == 1
    assert not any("--split" in note for note in on_emulated_ranks(4, lasso, A, b).notes)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda own, rank: {"method": "stela"}, "stela needs blocks of columns"),
        (lambda own, rank: {"wire": "compact"}, "none is sent"),
        (lambda own, rank: {"inner": "sweeps"}, "blocks of rows have no sweeps"),
        (lambda own, rank: {"A": aslinearoperator(own["A"])}, "only dense and sparse"),
        (lambda own, rank: {"A": own["A"][:, rank:]}, "22 to 24"),
        (lambda own, rank: {"b": b}, "passes b for its own rows"),
        (lambda own, rank: {"b": own["b"] if rank else None}, "rank 0 has none"),
        (lambda own, rank: {"sample_weight": own["b"] ** 2 if rank else None}, "some pass none"),
        (lambda own, rank: {"sample_weight": 0 * own["b"] ** 2}, "zero in every row"),
        (lambda own, rank: {"A": own["A"] * (np.nan if rank == 2 else 1)}, "NaN or infinity in row 100, column 0"),
        (lambda own, rank: {"b": np.full(50, rank), "loss": "logistic"}, "two classes, and b holds 3"),
        (lambda own, rank: {"b": np.ones(50), "loss": "logistic"}, "two classes, and b holds 1"),
        (lambda own, rank: {"b": np.full(50, 1 - rank), "loss": "poisson"}, "not negative"),
    ],
)
def test_refusals(change, cause):
    def solve(comm):
        own = {"A": A[50 * comm.rank :][:50], "b": b[50 * comm.rank :][:50]}
        with pytest.raises(InputError, match=cause):
            lasso(**own | change(own, comm.rank), split="rows", comm=comm)

    emulate(3, solve)

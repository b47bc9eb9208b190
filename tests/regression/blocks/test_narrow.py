"""Genotypes and bytes, against the same numbers in float64."""

import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import Genotypes, InputError, lasso, lasso_path
from spca_mpi.regression.blocks import as_block

from cohort import calls, imputed
from support import execute, gap, on_emulated_ranks, save

KINDS = ("genotypes", "covariates", "int8", "uint8", "bool")


def narrow(kind, rows, columns, seed=0):
    """A, and its float64 twin."""
    counts, random = calls(rows, columns, seed), np.random.default_rng(seed)
    if kind == "genotypes":
        return Genotypes.of_counts(counts), imputed(counts)
    if kind == "covariates":
        others = random.standard_normal((rows, 2))
        return Genotypes.of_counts(counts).with_covariates(others), np.hstack([imputed(counts), others])
    A = counts > 0 if kind == "bool" else random.integers(0, 256, counts.shape).astype(kind)
    return A, A.astype(float)


def response(dense):
    random = np.random.default_rng(1)
    z = dense[:, ::7] @ random.standard_normal(dense[:, ::7].shape[1])
    return z / z.std() + 0.3 * random.standard_normal(len(z))


@given(st.sampled_from(KINDS), st.integers(1, 70), st.integers(1, 11), st.booleans(), st.booleans(), st.integers(0, 9))
def test_products_norms_and_estimates(kind, rows, columns, weighted, centred, seed):
    (A, dense), random = narrow(kind, rows, columns, seed), np.random.default_rng(seed)
    weights = random.uniform(0.1, 9, rows) if weighted else np.ones(rows)
    block = as_block(A).view(weights if weighted else None, centred)
    dense = np.sqrt(weights)[:, None] * (dense - centred * np.average(dense, axis=0, weights=weights))
    r, x = random.standard_normal(rows), random.standard_normal(dense.shape[1])
    lengths = np.linalg.norm(dense, axis=0)
    np.testing.assert_allclose(block.rmatvec(r), dense.T @ r, atol=1e-9)
    np.testing.assert_allclose(block.matvec(x), dense @ x, atol=1e-9)
    np.testing.assert_allclose(block.survey(r, True)[0], lengths**2, rtol=1e-12, atol=1e-9)
    values, errors = np.empty((2, len(x)))
    block.estimate(r, block.all_columns, lengths, values, errors)
    assert (np.abs(values - dense.T @ r) <= errors + 1e-9).all()


@pytest.mark.parametrize("kind", ["genotypes", "covariates", "int8"])
@pytest.mark.parametrize(("ranks", "inner"), [(1, "sweeps"), (1, "gram"), (2, "sweeps"), (3, "conjugate"), (3, "gram")])
def test_each_inner_solver_reaches_a_float64_certificate(kind, ranks, inner):
    A, dense = narrow(kind, 403, 500)
    b = response(dense)
    result = on_emulated_ranks(ranks, lasso, A, b, method="working-set", inner=inner, intercept=True, tol=1e-11)
    assert result.converged and result.route == "working-set"
    assert gap(dense - dense.mean(axis=0), b - b.mean(), result.mu, result.x) < 2e-11


@pytest.mark.parametrize("kind", ["covariates", "bool"])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "stela"},
        {"method": "fista"},
        {"method": "admm"},
        {"method": "working-set", "loss": "logistic", "inner": "sweeps", "intercept": True},
        {"method": "working-set", "loss": "logistic", "inner": "conjugate"},
        {"method": "working-set", "sample_weight": np.arange(90) % 3, "standardize": True, "positive": True},
        {"method": "quasi-newton", "groups": np.arange(40) % 7},
        {"method": "working-set", "penalty_weight": np.tile([1, np.inf, 0, *[2] * 7], 4)},
    ],
    ids=str,
)
def test_methods_and_models_on_ranks(kind, options):
    A, dense = narrow(kind, 90, 38 if kind == "covariates" else 40)
    b = response(dense) > np.median(response(dense)) if "loss" in options else response(dense)
    found, expected = (on_emulated_ranks(3, lasso, one, b, max_iter=10**5, **options) for one in (A, dense))
    assert found.converged and found.objective == pytest.approx(expected.objective, rel=2e-6)


@pytest.mark.parametrize("shift", [0, 1e4, 1e6])
@pytest.mark.parametrize("options", [{"inner": "sweeps"}, {"inner": "gram"}, {"loss": "logistic"}], ids=str)
def test_a_free_column_that_repeats_another_but_for_an_offset_changes_nothing(shift, options):
    (G, dense), z = narrow("genotypes", 300, 60), np.random.default_rng(2).standard_normal(300)
    b = response(dense) + z > 0
    options = {"method": "working-set", "intercept": True, "tol": 1e-9, **options}
    once = lasso(G.with_covariates(z), b, 5.0, penalty_weight=[1] * 60 + [0], **options)
    both = G.with_covariates(z).with_covariates(z + shift)
    twice = lasso(both, b, 5.0, penalty_weight=[1] * 60 + [0, 0], **options)
    assert twice.converged and twice.objective == pytest.approx(once.objective, rel=1e-8)
    predictions = np.column_stack((dense, z)) @ once.x + once.intercept
    np.testing.assert_allclose(both.toarray() @ twice.x + twice.intercept, predictions, atol=1e-4)


def test_dosages_are_no_counts():
    with pytest.raises(InputError, match="0, 1 and 2"):
        Genotypes.of_counts([[0.9], [2]])


@pytest.mark.parametrize("kind", ["genotypes", "int8"])
def test_a_path_unpacks_nothing(kind):
    A, dense = narrow(kind, 2000, 4000)
    b, A = response(dense[:, :50]), A if kind == "genotypes" else np.asfortranarray(A)
    lasso_path(A, b, points=3, min_ratio=0.3, intercept=True)  # compiling takes memory too
    tracemalloc.start()
    lasso_path(A, b, points=3, min_ratio=0.3, intercept=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < dense.size


def test_a_file_of_bytes_is_converted_and_solved_as_bytes(call, tmp_path):
    A, dense = narrow("int8", 50, 30)
    save(tmp_path, A=A, b=response(dense))
    call("convert A.npy out.npy")
    call("lasso out.npy b.npy --mu 100 --out run")
    assert np.load("out.npy").dtype == np.int8 and gap(dense, response(dense), 100, np.load("run/x.npy")) <= 1e-6


@pytest.mark.slow
def test_the_portable_kernels(tmp_path):
    """numba compiles for a processor without vector extensions."""
    chosen = "products_norms or (each_inner_solver and genotypes)"
    environment = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = execute([sys.executable, "-m", "pytest", "-q", __file__, "-k", chosen], environment)
    assert done.returncode == 0 and "6 passed" in done.stdout, done.stdout

import json
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.linear_model import Lasso

from spca_mpi import InputError, lasso

from support import (
    complex_normal,
    execute,
    gap,
    objective,
    on_emulated_ranks,
    paper_error,
    problem,
    serial_stela,
    stored,
)

OURS = pytest.mark.parametrize("method", ["stela", "quasi-newton", "working-set"])


@OURS
@pytest.mark.parametrize("kind", ["dense", "csc32", "csc64"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_agrees_with_scikit_learn(method, kind, dtype):
    A, b, mu = problem(fill=0.5)
    A = A.astype(dtype)
    result = lasso(stored(A, kind), b, mu, method=method, tol=1e-11)
    expected = Lasso(mu / len(b), fit_intercept=False, tol=1e-14, max_iter=10**5).fit(A.astype(float), b).coef_
    assert result.converged
    np.testing.assert_allclose(result.x, expected, atol=1e-8)
    assert np.array_equal(result.x != 0, expected != 0)
    assert result.gap == pytest.approx(gap(A, b, mu, result.x), abs=1e-13)
    assert result.kkt == pytest.approx(paper_error(A, b, mu, result.x), abs=1e-12)


@pytest.mark.parametrize("options", [{}, {"step": "constant", "step_size": 0.2}])
def test_iterates_are_the_papers(options):
    A, b, mu = problem()
    result = lasso(A, b, mu, max_iter=12, **options)
    assert (result.converged, result.stop_reason, result.iterations) == (False, "max_iter", 12)
    np.testing.assert_allclose(result.x, serial_stela(A, b, mu, 12, options.get("step_size")), atol=1e-12)
    assert result.objective == pytest.approx(objective(A, b, mu, result.x))


@pytest.mark.parametrize("step", ["exact", "armijo", "constant", "decreasing"])
def test_every_step_rule_converges_to_exact_zeros(step):
    A, b, mu = problem()
    result = lasso(A, b, mu, step=step, stop="kkt")
    assert result.converged and paper_error(A, b, mu, result.x) <= 1e-6
    assert np.array_equal(result.x != 0, lasso(A, b, mu, method="working-set").x != 0)


def test_divergence_is_reported_with_the_best_point():
    A, b, mu = problem(correlation=0.9)
    result = lasso(A, b, mu, step="unit")
    assert result.stop_reason == "diverged" and result.objective <= b @ b / 2


@OURS
def test_an_unreachable_tolerance_is_not_called_converged(method):
    A, b, mu = problem()
    result = lasso(A, b, mu, method=method, stop="kkt", tol=1e-30, max_iter=3000)
    assert not result.converged and paper_error(A, b, mu, result.x) < 1e-10


@OURS
@pytest.mark.parametrize("kind", ["dense", "csc32"])
@pytest.mark.parametrize(("a", "c"), [(1, 1), (1e8, 1e8), (1e-8, 1e-8), (1e8, 1e-8), (1e-8, 1e8)])
def test_zero_and_duplicate_columns_at_any_scale(method, kind, a, c):
    A, b, mu = problem()
    expected = lasso(A, b, mu, tol=1e-12).objective
    A = np.column_stack([np.zeros(len(b)), A, A[:, :30]])
    result = lasso(stored(a * A, kind), c * b, a * c * mu, method=method)
    assert result.converged and result.x[0] == 0
    assert objective(A, b, mu, result.x * a / c) == pytest.approx(expected, rel=1e-6)


@OURS
@pytest.mark.parametrize("case", ["b = 0", "A = 0", "large mu"])
def test_the_zero_solution(method, case):
    A, b, _ = problem()
    A, b = A * (case != "A = 0"), b * (case != "b = 0")
    result = lasso(A, b, mu_ratio=1.0 if case == "large mu" else 0.1, method=method, x0=np.ones(70))
    assert result.converged and not result.x.any() and result.iterations == 0


@OURS
def test_the_callers_arrays_are_left_alone(method):
    A, b, mu = problem()
    rows, columns = np.nonzero(A)
    order = np.lexsort((-rows, columns))  # unsorted within each column
    sparse = scipy.sparse.csc_array((A[rows, columns][order], rows[order], np.arange(71) * 40))
    arrays = [np.asfortranarray(A), b, np.ones(70), sparse.data, sparse.indices]
    before = [array.copy() for array in arrays]
    for matrix in (arrays[0], sparse):
        assert lasso(matrix, b, mu, method=method, x0=arrays[2], intercept=True, standardize=True).converged
    assert all(map(np.array_equal, arrays, before))


def test_data_frames_keep_their_names_and_name_their_faults():
    A, b, mu = problem(40, 3)
    frame = pd.DataFrame(A, columns=["u", "v", "w"]).astype({"v": "Float64"})
    result = on_emulated_ranks(
        2, lasso, A, b, mu, wrap=lambda block: frame[["u"] if block.shape[1] == 1 else ["v", "w"]]
    )
    assert result.column_names.tolist() == ["u", "v", "w"] and result.x == pytest.approx(lasso(A, b, mu).x)
    with pytest.raises(InputError, match="do not hold numbers: 'town', 'day'"):
        lasso(frame.assign(town="Ulm", day=pd.Timestamp(0)), b)
    frame.loc[3, "v"] = pd.NA
    with pytest.raises(InputError, match=r"missing value .* row 3, column 'v'"):
        lasso(frame, b)
    with pytest.raises(InputError, match=r"b has a missing value .* row 3"):
        lasso(A, frame["v"])


def test_integers_and_lists_are_converted():
    assert lasso([[1, 0], [0, 2]], [3, 4], 1).x == pytest.approx([2, 1.75])


@OURS
def test_a_warm_start_at_the_solution_needs_no_work(method):
    A, b, mu = problem()
    assert lasso(A, b, mu, method=method, x0=lasso(A, b, mu, tol=1e-12).x).iterations == 0


@pytest.mark.parametrize("kind", ["dense", "csc32"])
def test_complex_data(kind):
    A, b = complex_normal(0, 30, 50), complex_normal(1, 30)
    result = lasso(stored(A, kind), b, tol=1e-10)
    assert result.mu == pytest.approx(0.1 * np.abs(A.conj().T @ b).max())
    assert result.converged and gap(A, b, result.mu, result.x) <= 1.1e-10 and (result.x == 0).any()
    centred = lasso(stored(A + 2j, kind), b + 1, 2.0, intercept=True, tol=1e-10)
    assert gap(A - A.mean(axis=0), b - b.mean(), 2.0, centred.x) <= 1.1e-10
    assert centred.intercept == pytest.approx(np.mean(b + 1 - (A + 2j) @ centred.x))


def test_a_callback_sees_each_iterate_and_can_stop():
    seen = []
    result = lasso(*problem(), callback=lambda state: seen.append(state.objective) or state.iteration == 3)
    assert (result.stop_reason, result.iterations) == ("interrupted", 3)
    assert seen == pytest.approx(result.history["objective"])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": np.full((40, 3), np.nan)}, "NaN or infinity in row 0, column 0"),
        ({"A": scipy.sparse.csc_array(np.full((40, 3), np.inf))}, "NaN or infinity"),
        ({"A": np.full((40, 3), 1e200)}, "rescale"),
        ({"A": np.ones((3, 40))}, "transposed"),
        ({"A": np.ones(40)}, "matrix"),
        ({"A": np.ones((40, 0))}, "at least one column"),
        ({"A": [["a"]] * 40}, "numbers"),
        ({"A": scipy.sparse.csc_array(([1.0], [99], [0, 1]), shape=(40, 1))}, "broken"),
        ({"b": np.full(40, np.inf)}, "b holds NaN"),
        ({"b": np.ones((40, 2, 2))}, "vector"),
        ({"mu": 0}, "mu must be"),
        ({"mu": np.nan}, "mu must be"),
        ({"mu": 0, "ridge": 1, "mu_ratio": 0.1}, "not both"),
        ({"method": "magic"}, "method must be"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 1.5}, "max_iter"),
        ({"x0": np.ones(3)}, "x0 has 3"),
        ({"sample_weight": -np.ones(40)}, "negative"),
        ({"rho": 1}, "not an option of stela"),
        ({"wire": "thin"}, "wire must be"),
        ({"method": "fista", "wire": "compact"}, "no compact wire"),
        ({"column_norms": 1.0}, "goes with an operator"),
        ({"method": "fista", "step": "armijo"}, "own stepsize"),
        ({"method": "working-set", "b": np.ones(40) * 1j}, "real data"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        lasso(**dict(zip(("A", "b", "mu"), problem(), strict=True)) | change)


def test_one_process_never_starts_mpi():
    code = (
        "import sys, spca_mpi; spca_mpi.lasso([[1.0]], [1.0]); print('mpi4py' in sys.modules, callable(spca_mpi.lasso))"
    )
    assert execute([sys.executable, "-c", code]).stdout.split() == ["False", "True"]


@pytest.mark.parametrize("name", ["riboflavin", "gasoline", "mice", "news20"])
def test_real_data(data, name):
    folder = data / "regression"
    b = np.load(folder / name / "b.npy")
    A = scipy.sparse.load_npz(folder / name / "A.npz") if name == "news20" else np.load(folder / name / "A.npy")
    for known in json.loads((folder / "optima.json").read_text())[name]:
        result = lasso(A, b - b.mean(), known["mu"], method="working-set", intercept=name != "news20")
        assert result.converged and result.objective == pytest.approx(known["objective"], rel=1e-6)

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import r2_score, roc_auc_score

from spca_mpi import InputError, lasso_path, load_result
from spca_mpi.regression.scoring import area_under_curve

from support import on_emulated_ranks, problem, save

A, clean, _ = problem(300, 120)
b = clean + 4 * np.random.default_rng(1).standard_normal(300)
HELD = np.arange(300) % 3 == 0
GRID = {"points": 60, "min_ratio": 1e-3, "intercept": True, "tol": 1e-10}


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans(), st.integers(1, 3)), max_size=20))
def test_the_area_under_the_curve_is_scikit_learns(rows):
    z, second, weights = np.array([(1, True, 1), (2, False, 1), *rows], float).T
    assert area_under_curve(z, second, weights) == pytest.approx(roc_auc_score(second, z, sample_weight=weights))


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    ("loss", "measure", "score"), [("squared", "r2", r2_score), ("logistic", "auc", roc_auc_score)]
)
def test_the_path_is_that_of_the_other_rows_and_ends_past_its_peak(ranks, loss, measure, score):
    target = b if loss == "squared" else b > 0
    result = on_emulated_ranks(ranks, lasso_path, A, target, validate=HELD, loss=loss, **GRID)
    whole = lasso_path(A[~HELD], target[~HELD], loss=loss, **GRID)
    scores = [score(target[HELD], z) for z in (A[HELD] @ whole.coefficients + whole.intercepts).T]
    assert result.converged and result.validation["peaked"] and result.index_best + 3 < result.points < 60
    np.testing.assert_allclose(result.arrays[f"validation_{measure}"], scores[: result.points], atol=1e-3)
    assert result.index_best == np.argmax(scores)
    np.testing.assert_allclose(result.x, whole.coefficients[:, [result.index_best]].toarray().ravel(), atol=1e-4)


def test_a_score_that_still_rises_is_said_to():
    result = lasso_path(A, clean, validate=HELD.nonzero()[0], points=5, min_ratio=0.3)
    assert result.index_best == 4 and not result.validation["peaked"] and "may rise further" in result.notes[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"validate": [300]}, "rows from 0 to 299"),
        ({"validate": [0.5, 2]}, "rows from 0 to 299"),
        ({"validate": []}, "holds out 0 of 300"),
        ({"validate": np.ones(300, bool)}, "must leave some to fit"),
        ({"validate": HELD, "cv": 3}, "not both"),
        ({"validate": b > 5, "loss": "logistic"}, "all have the same class"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        lasso_path(A, b > 0, **options)


@pytest.mark.parametrize("given", ["t.csv:held", "numbers.txt", "marks.npy"])
def test_the_command_takes_marks_or_numbers_of_the_files_rows(call, tmp_path, given):
    frame = pd.DataFrame(A[:, :20]).add_prefix("a").assign(y=np.where(np.arange(300) < 2, np.nan, b))
    (frame.assign(held=HELD) if ":" in given else frame).to_csv("t.csv", index=False)
    np.savetxt("numbers.txt", 1 + HELD.nonzero()[0], "%d")
    save(tmp_path, marks=HELD)
    printed = call(f"path t.csv --target y --missing drop --validate {given} --points 6 --emulate 2 --out run")
    expected = lasso_path(A[2:, :20], b[2:], validate=HELD[2:], points=6)
    np.testing.assert_allclose(load_result("run").validation_r2, expected.validation_r2, atol=1e-4)
    assert "best R²" in printed and "validation_r2" in Path("run/path.csv").read_text()


def test_row_numbers_from_zero_are_refused(call, tmp_path):
    save(tmp_path, A=A, b=b, rows=np.arange(50))
    with pytest.raises(InputError, match=r"from 1 to 300.*one is 0"):
        call("path A.npy b.npy --validate rows.npy")

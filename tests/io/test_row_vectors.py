"""Columns get their roles, and rows are dropped, once: for A, the targets, the weights and the offset together."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from spca_mpi import InputError, emulate, lasso, load_result
from spca_mpi.comm.group import Group
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import read_spread
from spca_mpi.io.tables.cleaning import Cleaning

FRAME = pd.DataFrame(np.random.default_rng(1).uniform(1, 2, (30, 6)).round(4), columns=[*"uvwopq"])
WITH_MISSING = FRAME.copy()
for row, name in enumerate("uwopq"):
    WITH_MISSING.loc[2 * row, name] = np.nan


def assert_fits(frame, targets):
    right = lasso(frame[["u", "v"]], frame[targets], 0.1, sample_weight=frame.w, offset=frame.o, tol=1e-12)
    np.testing.assert_allclose(load_result("run").x, right.x, atol=1e-5)


@pytest.mark.parametrize("name", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("b", ["--target p,q", "t.{0}:p,q", "t.{0} --target p,q"])
def test_all_in_one_table(call, name, b):
    getattr(WITH_MISSING, "to_excel" if name == "xlsx" else f"to_{name}")(f"t.{name}", index=False)
    files = f"t.{name} {b.format(name)} --sample-weight ./t.{name}:w --offset t.{name}:o"
    call(f"lasso {files} --missing drop --mu 0.1 --tol 1e-12 --out run")
    assert_fits(WITH_MISSING.dropna(), ["p", "q"])

    FRAME.iloc[:, ::-1].to_csv("new.csv", index=False)
    expected = FRAME[["u", "v"]].to_numpy() @ load_result("run").x + FRAME[["o"]].to_numpy()
    np.testing.assert_allclose(json.loads(call("predict run new.csv --json"))["predictions"], expected)


def test_each_in_a_file_of_its_own(call):
    WITH_MISSING[["u", "v"]].to_csv("A.csv", index=False)
    WITH_MISSING.p.to_csv("b.csv", index=False)
    WITH_MISSING[["w", "q"]].to_parquet("more.parquet")
    np.save("offset.npy", WITH_MISSING.o)
    solve = "lasso A.csv b.csv --sample-weight more.parquet:w --offset offset.npy --mu 0.1 --tol 1e-12 --out run"
    call(f"{solve} --missing drop")
    assert_fits(WITH_MISSING.drop(columns="q").dropna(), "p")
    assert (
        "4 rows are dropped for their missing values in u (1), b (1), sample_weight (1), offset (1)"
        in load_result("run").notes[-1]
    )
    FRAME[["u", "v"]].to_csv("A.csv", index=False)
    with pytest.raises(InputError, match=r"(?s)b\.csv.*row 8.*missing value.*--missing drop"):
        call(f"{solve} --overwrite")


def test_columns_of_a_matrix_with_names(call):
    np.savez("t.npz", A=FRAME.drop(columns="q"), column_names=[*"uvwop"])
    call("lasso t.npz --target p --sample-weight t.npz:w --offset t.npz:o --mu 0.1 --tol 1e-12 --out run")
    assert_fits(FRAME, "p")
    expected = FRAME[["u", "v"]].to_numpy() @ load_result("run").x + FRAME.o
    assert json.loads(call("predict run t.npz --json"))["predictions"] == pytest.approx(expected.tolist())


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("layout", [np.array, scipy.sparse.csc_array, scipy.sparse.csr_array, scipy.sparse.coo_array])
def test_a_missing_value_in_b_costs_a_row_of_any_matrix(tmp_path, ranks, layout):
    A, b = FRAME.to_numpy() * (FRAME.to_numpy() > 1.4), WITH_MISSING.u.to_numpy()
    with open(tmp_path / "A", "wb") as stream:
        (np.save if layout is np.array else scipy.sparse.save_npz)(stream, layout(A))
    np.save(tmp_path / "b.npy", b)
    inputs = Inputs(str(tmp_path / "A"), str(tmp_path / "b.npy"), cleaning=Cleaning(missing="drop"))
    shares = emulate(ranks, lambda comm: read_spread(Group(comm), inputs, "colocated"))
    blocks = [scipy.sparse.csc_array(share.A) for share in shares]
    assert np.array_equal(scipy.sparse.hstack(blocks).toarray(), A[1:]) and np.array_equal(shares[0].b, b[1:])


def test_an_infinite_penalty_weight_can_be_typed(call):
    FRAME[["u", "v", "p"]].to_csv("t.csv", index=False)
    Path("weights.txt").write_text("1\nInf\n")
    call("lasso t.csv --target p --penalty-weight weights.txt --mu 0.1 --out run")
    assert load_result("run").x == pytest.approx([lasso(FRAME[["u"]], FRAME.p, 0.1).x[0], 0])


@pytest.mark.parametrize("form", ["blank line", "sheet", "quotes first", "column of a sheet"])
def test_a_missing_value_in_a_lone_column_shifts_no_row(call, form):
    Path("A.csv").write_text("a\n1\n2\nNA\n4\n5\n")
    b = pd.DataFrame({"y": [np.nan, 20, 30, 40, 50] if form == "quotes first" else [10, 20, 30, np.nan, 50]})
    if form == "blank line":
        Path("b").write_text(b.to_csv(index=False).replace('""', ""))
    elif form == "quotes first":
        b.to_csv("b", index=False, header=False)
    else:
        (b.assign(z=1) if form != "sheet" else b).to_excel("b", index=False, engine="openpyxl")
    call(f"lasso A.csv {'b:y' if form == 'column of a sheet' else 'b'} --missing drop --mu 1e-4 --out run")
    assert load_result("run").x == pytest.approx([10], abs=1e-4) and load_result("run").shape == [3, 1]


def test_totals_may_be_in_one_file_alone(call):
    Path("A.csv").write_text("a,c\n1,0\n2,1\n7,7\n"), Path("b.txt").write_text("3\n6\n")
    assert json.loads(call("lasso A.csv b.txt --totals --json"))["shape"] == [2, 2]


def test_several_targets_are_converted(call):
    FRAME.to_csv("t.csv", index=False)
    call("convert t.csv t.npz --target p,q")
    assert json.loads(call("lasso t.npz --json"))["tasks"] == 2

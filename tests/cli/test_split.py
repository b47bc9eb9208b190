"""``--split`` on emulated ranks, against the column split."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from spca_mpi import InputError

from support import problem, save


@pytest.fixture
def solve(call):
    A, b, _ = problem(120, 6)
    save(Path(), A=A, b=b, wide=A[:30], short=b[:30], bytes=(A > 0).astype(np.int8))
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_array(A * (A > 0)))
    table = pd.DataFrame(A).add_prefix("x").assign(y=b, w=np.arange(120) % 3, held=np.arange(120) % 5 == 0)
    table.assign(x1=table.x1.mask(A[:, 0] > 1), town=np.resize(["Ulm", "Bonn", "Aue"], 120)).to_csv("t.csv")
    return lambda text: json.loads(call(f"{text} --json --tol 1e-11"))


TABLE = "t.csv --target y --text encode --missing mean --intercept --sample-weight t.csv:w"


@pytest.mark.parametrize(
    "command",
    ["lasso A.npy b.npy --topology central", f"lasso {TABLE}", f"path {TABLE} --points 5 --validate t.csv:held"],
)
def test_rows_give_the_model_of_columns(solve, command):
    solve(f"{command} --method working-set --out columns")
    found = solve(f"{command} --split rows --emulate 4 --out rows")
    assert (found["split"], found["method"], found["shape"][0]) == ("rows", "working-set", 120)
    expected, coefficients = (pd.read_csv(f"{split}/coefficients.csv") for split in ("columns", "rows"))
    pd.testing.assert_frame_equal(coefficients, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "choice", "method"),
    [
        ("A.npy b.npy --emulate 3", "rows, since A is tall (120 × 6)", "working-set"),
        ("A.npy b.npy", "columns, since there is one rank", "stela"),
        ("wide.npy short.npy --emulate 3", "columns, since A is not tall (30 × 6)", "stela"),
        ("A.npy b.npy --emulate 3 --method stela", "columns, since stela needs", "stela"),
        ("A.npy b.npy --emulate 3 --wire compact", "columns, since the compact wire", "stela"),
    ],
)
def test_auto_says_what_it_chose(solve, arguments, choice, method):
    found = solve(f"lasso {arguments} --split auto")
    assert found["method"] == method and choice.startswith(found["split"])
    assert sum(f"--split auto chose {choice}" in note for note in found["notes"]) == 1


@pytest.mark.parametrize("arguments", ["--method stela", "--wire compact"])
def test_what_needs_columns_is_refused_before_loading(call, arguments):
    with pytest.raises(InputError, match="use --split columns"):
        call(f"lasso absent.npy --split rows {arguments}")


def test_genotypes_need_columns(call):
    Path("c.bed").write_bytes(b"\x6c\x1b\x01")
    with pytest.raises(InputError, match="they need --split columns"):
        call("path c.bed --split rows")


@pytest.mark.parametrize("data", ["A.npy b.npy", "bytes.npy b.npy", "sparse.npz b.npy", TABLE])
def test_a_run_resumes_under_the_other_split(solve, data):
    command = f"lasso {data} --mu-ratio 0.01 --checkpoint-every 0 --out run"
    solve(f"{command} --max-iter 1")
    by_rows = solve(f"{command} --resume --split rows --emulate 5")
    by_columns = solve(f"{command} --resume --emulate 2")
    assert by_rows["resumed_from"] == 1 and by_columns["objective"] == pytest.approx(by_rows["objective"])

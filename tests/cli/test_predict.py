import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from sklearn.datasets import dump_svmlight_file

from spca_mpi import InputError, load_result
from spca_mpi.cli.main import cli

from support import FIXTURES, problem, save

A, b, _ = problem(40, 3)
FRAME = pd.DataFrame(A, columns=["u", "v", "w"]).assign(town=["Ulm", "Bonn", "Kiel", "Ulm"] * 10, id="x")
FRAME["y"] = A @ [1, 2, 3] + 5 * (FRAME.town == "Ulm") + b
FRAME.loc[3, "v"] = np.nan


@pytest.fixture(autouse=True)
def call(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    return lambda text: CliRunner().invoke(cli, text.split(), catch_exceptions=False).stdout


def by_hand(run, frame):
    columns = frame.fillna({"v": FRAME.v.mean()}).assign(**{f"town={t}": frame.town == t for t in ("Kiel", "Ulm")})
    result = load_result(run)
    return columns[result.column_names].to_numpy(float) @ result.x + result.intercept


@pytest.mark.parametrize("converted", [False, True])
def test_new_rows_are_matched_by_name_and_encoded_alike(call, converted):
    FRAME.to_csv("t.csv", index=False)
    reading = "--target y --exclude id --text encode --missing mean"
    if converted:
        call(f"convert t.csv t.h5 {reading}")
    call(f"path {'t.h5' if converted else 't.csv ' + reading} --intercept --points 3 --out run")
    new = FRAME.iloc[[0, 3, 4], ::-1]  # one town, and a gap
    new.to_parquet("new.parquet")
    found, expected = json.loads(call("predict run new.parquet --json")), by_hand("run", new)
    assert found["predictions"] == pytest.approx(expected) and found["mse"] == pytest.approx(
        np.mean((expected - new.y) ** 2)
    )

    new.drop(columns=["y", "id"]).to_csv("new.csv", index=False)
    assert "mse" not in call("predict run new.csv --missing drop --out p.csv")
    assert pd.read_csv("p.csv").prediction.tolist() == pytest.approx([expected[0], np.nan, expected[2]], nan_ok=True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"town": "Jena"}, "never saw: 'Jena'"),
        ({"u": "many"}, "had numbers there"),
        ({"w": None}, "lacks columns.*: w"),
    ],
)
def test_rows_that_do_not_fit_are_refused(call, change, cause):
    FRAME.to_csv("t.csv", index=False)
    call("lasso t.csv --target y --exclude id --text encode --missing drop --out run")
    FRAME.assign(**change).dropna(axis=1, how="all").to_csv("new.csv", index=False)
    with pytest.raises(InputError, match=cause):
        call("predict run new.csv")


def test_weights_follow_the_rows_that_are_kept(call, tmp_path):
    FRAME.to_csv("t.csv", index=False)
    save(tmp_path, w=np.arange(40.0), short=np.delete(np.arange(40.0), 3))
    whole, short = (
        json.loads(call(f"lasso t.csv --target y --text drop --missing drop --sample-weight {name}.npy --json"))
        for name in ("w", "short")
    )
    assert whole["objective"] == short["objective"] and whole["table"]["dropped_columns"] == ["town", "id"]


def test_without_names_columns_go_by_order(call, tmp_path):
    np.savetxt("t.csv", np.column_stack([b, A]), delimiter=",")
    call("lasso t.csv --target 1 --out run")
    x = load_result("run").x
    dump_svmlight_file(A * [1, 1, 0], b, "narrow", zero_based=False)
    assert json.loads(call("predict run t.csv --json"))["mse"] == pytest.approx(np.mean((A @ x - b) ** 2))
    assert json.loads(call("predict run narrow --json"))["predictions"] == pytest.approx(A[:, :2] @ x[:2])
    with pytest.raises(InputError, match="gives 2 columns, and the run had 3"):
        call(f"predict run {save(tmp_path, A=A[:, :2])[0]}")


def test_a_result_of_the_first_release(call):
    found = json.loads(call(f"predict {FIXTURES / 'decentralized'} {FIXTURES / 'dense.npz'} --json"))
    result = load_result(FIXTURES / "decentralized")
    assert found["predictions"] == pytest.approx(np.load(FIXTURES / "dense.npz")["A"] @ result.x + result.intercept)


def test_a_named_matrix_in_another_order_with_the_target_among_its_columns(call):
    np.savez("old.npz", A=np.column_stack([A, b]), column_names=list("uvwy"))
    np.savez("new.npz", A=np.column_stack([b, A[:, ::-1]]), column_names=list("ywvu"))
    call("lasso old.npz --target y --out run")
    expected, found = A @ load_result("run").x, json.loads(call("predict run new.npz --json"))
    assert found["predictions"] == pytest.approx(expected) and found["mse"] == pytest.approx(
        np.mean((expected - b) ** 2)
    )


def test_an_encoded_table_without_a_header(call):
    FRAME.dropna().drop(columns="id").to_csv("t.csv", index=False, header=False)
    run = json.loads(call("lasso t.csv --target -1 --text encode --mu 1e-3 --out run --json"))
    misfit = run["objective"] - 1e-3 * np.abs(load_result("run").x).sum()
    assert json.loads(call("predict run t.csv --json"))["mse"] == pytest.approx(2 * misfit / 39)

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import dump_svmlight_file

from spca_mpi import InputError, load_result

from support import FIXTURES, problem, save

A, b, _ = problem(40, 3)
FRAME = pd.DataFrame(A, columns=["u", "v", "w"]).assign(town=["Ulm", "Bonn", "Kiel", "Ulm"] * 10, id="x")
FRAME["y"] = A @ [1, 2, 3] + 5 * (FRAME.town == "Ulm") + b
FRAME.loc[3, "v"] = np.nan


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
    new = FRAME.iloc[[0, 3, 4], ::-1]  # one town, and a missing value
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


def predictions(call, data):
    return json.loads(call(f"predict run {data} --json"))["predictions"]


def test_an_unseen_level_is_refused_or_gets_no_indicator(call):
    FRAME.to_csv("t.csv", index=False)
    call("lasso t.csv --target y --exclude id --text encode --missing mean --intercept --mu 1 --out run")
    new = FRAME.head(3).assign(town=["Jena", "Ulm", "Gera"])
    new.to_csv("new.csv", index=False)
    with pytest.raises(InputError, match=r"(?s)\(town\) has values.*'Gera', 'Jena'.*--unseen zero"):
        call("predict run new.csv")
    assert predictions(call, "new.csv --unseen zero") == pytest.approx(by_hand("run", new))


@pytest.mark.parametrize(
    ("old", "new", "order"),
    [
        ("Body Mass,age", " AGE ,bodymass", [1, 0]),
        ("a,A", "A,a", [1, 0]),
        ("400,402", "402,400", [1, 0]),
        ("a,a", "A,A", [0, 1]),
        ("a b,A B", "ab,AB", None),
        ("ab,c", "AB,Ab,c", None),
        ("a,c", "a,a,c", None),
    ],
)
def test_names_are_matched_where_only_one_column_can_be_meant(call, old, new, order):
    np.savetxt("old.csv", np.column_stack([A[:, :2], b]), delimiter=",", header=f"{old},y", comments="")
    call("lasso old.csv --target y --mu 0.1 --out run")
    np.savetxt("new.csv", A[:, order or slice(new.count(",") + 1)], delimiter=",", header=new, comments="")
    if order:
        assert predictions(call, "new.csv") == pytest.approx(A[:, :2] @ load_result("run").x)
    else:
        with pytest.raises(InputError, match="not clear which of its columns"):
            call("predict run new.csv")


@pytest.mark.parametrize(
    ("old", "options", "new", "value"),
    [
        ("цена;y\n1,5;3\n", "", "цена;id\n1.250;1\n", 1250),
        ("цена;y\n1.5;3\n", "", "цена;id\n1,250;1\n", 1250),
        ("цена;y\n1,5;3\n", "", "цена,id\n1.25,1\n", 1.25),
        ("цена;y\n1,5;3\n", "", "цена,id\n1.250,1\n", None),
        ("цена,y\n1.5,3\n", "--encoding cp1251", "цена\n7\n", 7),
        ("цена,y\n1.5,3\n-1,4\n", "--missing-markers -1 --missing mean", "цена\n-1\n", 1.5),
    ],
)
def test_the_runs_spelling_settles_what_new_rows_leave_open(call, old, options, new, value):
    for name, content in (("old.csv", old), ("new.csv", new)):
        Path(name).write_text(content, "cp1251" if "cp1251" in options else "utf-8")
    call(f"lasso old.csv --target y {options} --out run")
    if value:
        assert predictions(call, "new.csv") == pytest.approx(value * load_result("run").x)
    else:
        with pytest.raises(InputError, match="fraction or thousands"):
            call("predict run new.csv")


@pytest.mark.parametrize("flag", ["--missing-markers", "--gap-markers"])
def test_both_names_of_the_markers_flag_store_the_released_keys(call, flag):
    Path("t.csv").write_text("dose,y\n1.5,3\n-1,4\n2.5,5\n")
    call(f"lasso t.csv --target y {flag} -1 --missing mean --out run")
    details = load_result("run").details
    assert details["options"]["gap_markers"] == "-1" and details["table"]["schema"]["gap_markers"] == ["-1"]
    assert details["table"]["gaps"] == {"dose": 1}


@pytest.mark.parametrize("converted", [False, True])
@pytest.mark.parametrize("from_zero", [False, True])
def test_libsvm_indices_count_as_in_the_run(call, from_zero, converted):
    dump_svmlight_file(A, b, "old", zero_based=from_zero)
    if converted:
        call("convert old old.npz")
    call(f"lasso {'old.npz' if converted else 'old'} --mu 0.1 --out run")
    dump_svmlight_file(np.column_stack([A * [0, 1, 1], b]), b, "new", zero_based=from_zero)  # and a column more
    assert predictions(call, "new") == pytest.approx(A[:, 1:] @ load_result("run").x[1:])
    if not from_zero:
        dump_svmlight_file(A, b, "other", zero_based=True)
        with pytest.raises(InputError, match="has the index 0, and the run's file counted from 1"):
            call("predict run other")


def test_a_square_matrix_is_transposed_as_in_the_run(call, tmp_path):
    save(tmp_path, T=A.T, b=b, square=A[:3].T)
    call("lasso T.npy b.npy --transpose --mu 0.1 --out run")
    assert predictions(call, "square.npy") == pytest.approx(A[:3] @ load_result("run").x)
    assert predictions(call, "square.npy --no-transpose") == pytest.approx(A[:3].T @ load_result("run").x)


def test_a_converted_table_must_have_the_runs_levels(call):
    reading = "--target y --exclude id --text encode --missing mean"
    FRAME.to_csv("t.csv", index=False), FRAME.replace("Bonn", "Aue").to_csv("other.csv", index=False)
    call(f"convert t.csv t.npz {reading}"), call(f"convert other.csv other.npz {reading}")
    call(f"lasso t.csv {reading} --intercept --out run")
    assert predictions(call, "t.npz") == pytest.approx(by_hand("run", FRAME))
    with pytest.raises(InputError, match="converted with other levels of town"):
        call("predict run other.npz")


@pytest.mark.parametrize("labels", [[False, True], ["None", "Some"], ["9", "10"]])
def test_classes_are_the_same_in_every_format(call, labels):
    frame = FRAME[["u", "w"]].assign(y=np.array(labels, object)[1 * (FRAME.u > 0)])
    frame.to_csv("t.csv", index=False), frame.to_parquet("t.parquet"), frame.to_excel("t.xlsx", index=False)
    for old in ("t.csv", "t.parquet", "t.xlsx"):
        call(f"lasso {old} --target y --loss logistic --mu 0.01 --method working-set --out run --overwrite")
        assert load_result("run").x[0] > 1
        for new in ("t.csv", "t.parquet", "t.xlsx"):
            assert json.loads(call(f"predict run {new} --json"))["accuracy"] == 1


@pytest.mark.parametrize("as_parquet", [False, True])
def test_a_result_without_a_schema(call, as_parquet):
    stored, data = FIXTURES / "table", FIXTURES / "table.csv"
    frame, result = pd.read_csv(data), load_result(stored)
    if as_parquet:
        frame.to_parquet(data := "t.parquet")
    columns = [frame.age.fillna(frame.age.mean()), frame.town == "Kiel", frame.town == "Ulm", frame.smokes]
    found = json.loads(call(f"predict {stored} {data} --json"))
    assert found["predictions"] == pytest.approx(result.x @ np.array(columns, float) + result.intercept)
    assert found["scored"] == len(frame)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_known_level_is_no_label_of_totals(call, suffix):
    Path("t.csv").write_text("mark,a,c,y\naverage,1,1,1\ngood,2,0,3\npoor,0,5,2\ngood,1,1,4\n")
    call("lasso t.csv --target y --text encode --out run")
    new = pd.DataFrame({"mark": ["good", "poor", "average"], "a": [0, 2, 1], "c": [1, 3, 2]})
    getattr(new, f"to_{suffix}")("new", index=False)
    assert len(predictions(call, "new")) == 3


@pytest.mark.parametrize("codes", [[2**60, 2**60 + 1, 2**60 + 2], np.float32([0.1, 0.3, 0.7])])
def test_codes_keep_all_their_digits(call, codes):
    frame = pd.DataFrame({"k": codes, "y": [0.0, 1, 5]})
    frame.to_csv("t.csv", index=False), frame.to_parquet("t.parquet")
    for old, new in (("t.csv", "t.parquet"), ("t.parquet", "t.csv")):
        call(f"lasso {old} --target y --categorical k --mu 1e-6 --out run --overwrite")
        assert predictions(call, new) == pytest.approx([0, 1, 5], abs=1e-4)


def test_levels_of_dropped_rows_and_levels_like_known_ones(call):
    Path("t.csv").write_text("k,a,y\nv,1,2\n3.1,2,3\nv,4,1\nw,3,7\nq,,1\nr,1,\n")
    call("lasso t.csv --target y --text encode --missing drop --out run")
    assert [value is None for value in predictions(call, "t.csv")] == [False] * 4 + [True] * 2
    Path("new.csv").write_text("k,a\n3.10,1\n")
    with pytest.raises(InputError, match=r"never saw: '3\.10'"):
        call("predict run new.csv")


def test_a_file_that_was_converted_with_other_means(call):
    Path("t.csv").write_text("a,y\n1,1\n2,2\n"), Path("new.csv").write_text("a,y\n50,1\n,2\n")
    call("lasso t.csv --target y --missing mean --out run"), call("convert new.csv new.npz --target y --missing mean")
    with pytest.raises(InputError, match="filled with its own means"):
        call("predict run new.npz")


def test_a_result_without_a_schema_keeps_its_missing_markers(call):
    Path("new.csv").write_text("age,town,smokes\n40,None,True\n40,,True\n")
    first, second = json.loads(call(f"predict {FIXTURES / 'table'} new.csv --json"))["predictions"]
    assert first == second

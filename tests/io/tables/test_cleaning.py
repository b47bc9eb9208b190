"""Text, missing values and totals in every kind of table, against pandas."""

import gzip

import numpy as np
import pandas as pd
import pytest

from spca_mpi import InputError, emulate
from spca_mpi.comm.group import Group
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import read_spread
from spca_mpi.io.tables.cleaning import Cleaning

random = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "age": random.normal(40, 9, 30).round(2),
        "town": random.choice(["Ulm", "Bonn", "Kiel"], 30),
        "y": random.normal(size=30).round(3),
        "dose": random.integers(1, 9, 30).astype(float),
    }
)
FRAME.loc[4, "age"] = FRAME.loc[7, "town"] = FRAME.loc[20, "y"] = np.nan


def arff(frame, path):
    kinds = {name: "{Ulm,Bonn,Kiel}" if name == "town" else "numeric" for name in frame}
    head = "% made up\n@relation r\n" + "".join(f"@attribute {name} {kind}\n" for name, kind in kinds.items())
    path.write_text(head + "@data\n" + frame.to_csv(index=False, header=False, na_rep="?"))


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False, na_rep="?"),
    "parquet": lambda frame, path: frame.set_index(pd.Index([f"r{k}" for k in frame.index])).to_parquet(path),
    "feather": lambda frame, path: frame.astype({"town": "category"}).to_feather(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "arff": arff,
}


def load(path, ranks=1, text="refuse", missing="refuse", **options):
    inputs = {"target": "y", "cleaning": Cleaning(text, missing), **options}
    shares = emulate(ranks, lambda comm: read_spread(Group(comm), Inputs(str(path), **inputs), "central"))
    owners = [share for share in shares if share.A is not None]
    names = [name for share in owners for name in share.names]
    return pd.DataFrame(np.hstack([share.A for share in owners]), columns=names), shares[0]


@pytest.fixture(params=WRITERS)
def table(request, tmp_path):
    WRITERS[request.param](FRAME, path := tmp_path / f"t.{request.param}")
    return path


@pytest.mark.parametrize("ranks", [1, 4])
def test_one_message_lists_every_column(table, ranks):
    with pytest.raises(InputError) as caught:
        load(table, ranks)
    row = 6 if table.suffix in (".csv", ".xlsx") else 5
    parts = (f"row {row}, column 1 (age) has a missing", "(town) holds text", "(y) has a missing", "--text encode")
    assert all(part in str(caught.value) for part in parts)


@pytest.mark.parametrize("ranks", [1, 4, 9])
@pytest.mark.parametrize(("text", "missing"), [("drop", "drop"), ("encode", "drop"), ("encode", "mean")])
def test_the_options_do_what_pandas_does(table, ranks, text, missing):
    indicators = pd.get_dummies(FRAME.town, prefix="town", prefix_sep="=", drop_first=True, dtype=float)
    indicators[FRAME.town.isna()] = np.nan
    expected = pd.concat([FRAME.age, *[indicators] * (text == "encode"), FRAME.dose], axis=1)
    expected = (expected.fillna(expected.mean()) if missing == "mean" else expected).assign(y=FRAME.y).dropna()
    found, share = load(table, ranks, text, missing)
    pd.testing.assert_frame_equal(found.assign(y=share.b), expected.reset_index(drop=True))
    assert share.record["dropped_rows"] == 30 - len(expected) and "rows are dropped" in share.notes[-1]
    assert np.array_equal(share.kept_rows.nonzero()[0], expected.index)


def test_a_numeric_column_with_a_stray_word_is_never_encoded(tmp_path):
    FRAME.assign(dose=[*FRAME.dose[:-1], "five"]).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match=r"row 31, column 4 \(dose\) holds text, 'five'.*never encoded"):
        load(tmp_path / "t.csv", text="encode", missing="drop")


@pytest.mark.parametrize("ranks", [1, 5])
@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize("label", ["Total", ""])
def test_a_last_row_of_totals_is_noticed(tmp_path, ranks, compress, label):
    frame = FRAME.dropna()[["town", "age", "dose", "y"]]
    totals = f"{label},{frame.age.sum():.1f},{frame.dose.sum()},{'' if label else frame.y.sum()}\n,,,\n"
    (tmp_path / "t").write_bytes(compress((frame.to_csv(index=False) + totals).encode()))
    found, share = load(tmp_path / "t", ranks, exclude=("town",))
    assert np.array_equal(found, frame[["age", "dose"]]) and "totals" in share.notes[0]


@pytest.mark.parametrize("content", ["a,y\n0,0\n1,0\n0,1\n0,0\n1,1\n", "a,y\n1,2\n3,4\n4,6\n"])
def test_sums_by_chance_are_data(tmp_path, content):
    (tmp_path / "t").write_text(content)
    assert len(load(tmp_path / "t")[0]) == content.count("\n") - 1


def test_a_sheet_is_chosen_by_name(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        FRAME.to_excel(book, sheet_name="raw")
        pd.DataFrame({"a": [1.5, 2], "ok": [True, False], "y": [3, 4]}).to_excel(book, sheet_name="Q 1", startrow=2)
    with pytest.raises(InputError, match=r"several sheets.*raw, Q 1"):
        load(tmp_path / "t.xlsx")
    assert load(f"{tmp_path}/t.xlsx:Q 1")[0].to_dict("list") == {"a": [1.5, 2], "ok": [1, 0]}


@pytest.mark.parametrize(("name", "target"), [("Hitters.csv", "Salary"), ("Auto.csv", "mpg")])
def test_textbook_tables(data, name, target):
    frame = pd.read_csv(data / "formats" / name, na_values="?", index_col=0 if name == "Hitters.csv" else None)
    expected = frame.dropna().select_dtypes("number")
    found, share = load(data / "formats" / name, 3, "drop", "drop", target=target)
    assert np.array_equal(found, expected.drop(columns=target)) and np.array_equal(share.b, expected[target])


def test_levels_that_are_spelt_alike(tmp_path):
    (tmp_path / "t").write_text("town,y\nK\u00f6ln,1\nKo\u0308ln,2\nULM,3\nUlm.,4\n", "utf-8")
    found, share = load(tmp_path / "t", text="encode")
    assert list(found) == ["town=ULM", "town=Ulm."] and "may be one" in share.notes[-1]


def test_a_first_row_that_runs_over_two_lines(tmp_path):
    (tmp_path / "t").write_text('a,remark,y\n1,"one\ntwo",2\n3,x,4\n')
    assert load(tmp_path / "t", text="drop")[0].a.tolist() == [1, 3]

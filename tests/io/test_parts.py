"""A folder or a pattern of part files is the table that pandas gets by joining them."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file

from spca_mpi import InputError, emulate
from spca_mpi.comm.group import Group
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import read_spread
from spca_mpi.io.loading_rows import read_band
from spca_mpi.io.tables.cleaning import Cleaning

from support import problem, save

SPLITS = {"columns": (read_spread, np.hstack), "rows": (read_band, np.vstack)}


def loaded(split, ranks, spec, topology="colocated", **options):
    """A, b and rank 0's share."""
    read, join = SPLITS[split]
    shares = emulate(ranks, lambda comm: read(Group(comm), Inputs(str(spec), **options), topology))
    A = join([scipy.sparse.csc_array(share.A).toarray() for share in shares if share.A is not None])
    return A, np.concatenate([share.b for share in (shares if split == "rows" else shares[:1])]), shares[0]


def table(height=30, seed=0):
    random = np.random.default_rng(seed)
    found = pd.DataFrame(random.standard_normal((height, 3)), columns=["y", "w", "a"])
    found["town"] = np.sort(random.choice(["Ulm", "Bonn", "Kiel"], height))  # so that parts lack levels
    found.loc[2 + np.flatnonzero(random.random(height - 2) < 0.2), "a"] = None
    return found


def write_parts(folder, whole, cuts, style):
    folder.mkdir()
    for name in ("_SUCCESS", "_metadata", ".part.0.crc", "part.0.crc"):
        (folder / name).write_bytes(b"\0\1")
    for number, (start, stop) in enumerate(zip([0, *cuts], [*cuts, len(whole)], strict=True), 8):
        part, path = whole[start:stop], folder / f"part.{number}"
        if style == "dask parquet":
            part.set_axis(pd.Index(part.index.tolist(), name="__null_dask_index__")).to_parquet(path)
        elif style == "parquet":
            part.to_parquet(path, index=False, row_group_size=4)
        elif style == "dask csv":
            part.to_csv(path)
        elif style == "one header":
            path.write_text(part.to_csv(index=False, header=number == 8).rstrip())
        else:
            content = part.to_csv(index=False).encode() if len(part) else b""
            path.write_bytes(gzip.compress(content) if style == "gzip" else content)
    return folder


@settings(max_examples=50)
@given(
    seed=st.integers(0, 1000),
    cuts=st.lists(st.integers(0, 30), max_size=5).map(sorted),
    style=st.sampled_from(["parquet", "dask parquet", "spark csv", "dask csv", "one header", "gzip"]),
    split=st.sampled_from(list(SPLITS)),
    ranks=st.integers(1, 5),
    topology=st.sampled_from(["central", "colocated"]),
    missing=st.sampled_from(["drop", "mean"]),
    pattern=st.sampled_from(["", "/part.*"]),
)
def test_parts_are_one_table(tmp_path_factory, seed, cuts, style, split, ranks, topology, missing, pattern):
    whole = table(seed=seed)
    spec = f"{write_parts(tmp_path_factory.mktemp('parts') / 't', whole, cuts, style)}{pattern}"
    options = {"target": "y", "sample_weight": f"{spec}:w", "cleaning": Cleaning("encode", missing)}
    A, b, _ = loaded(split, ranks, spec, topology, **options)
    whole = whole.dropna() if missing == "drop" else whole.fillna({"a": whole.a.mean()})
    np.testing.assert_allclose(A, pd.get_dummies(whole[["a", "town"]], drop_first=True, dtype=float), atol=1e-15)
    np.testing.assert_allclose(b, whole.y, rtol=1e-15)


@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize("kind", ["libsvm", "no header", "savetxt"])
def test_parts_of_numbers(tmp_path, split, kind):
    A, b, _ = problem(20, 6, fill=0.5)
    A[:9, -2:] = 0  # the first parts are narrower
    for number, rows in enumerate([slice(1), slice(1, 9), slice(9, 20)]):
        path = tmp_path / f"part-{number}"
        if kind == "libsvm":
            dump_svmlight_file(A[rows], b[rows], str(path), zero_based=False)
        else:
            np.savetxt(path, np.column_stack([A, b])[rows], header="a b c d e f y" * (kind == "savetxt"))
    (tmp_path / "part-3").touch()
    found = loaded(split, 3, tmp_path, target=None if kind == "libsvm" else "-1")
    np.testing.assert_allclose(np.column_stack(found[:2]), np.column_stack([A, b]), rtol=1e-15)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda part: part.drop(columns="w"), "part-1 lacks the column 'w', which part-0 has"),
        (lambda part: part.assign(extra=1), "part-1 has the column 'extra', which part-0 lacks"),
        (lambda part: part.rename(columns={"a": "A1"}), "column 3 is 'A1' in part-1, and 'a' in part-0"),
        (lambda part: part[["w", "y", "a"]], "column 1 is 'w' in part-1, and 'y' in part-0"),
        (lambda part: part.assign(a=[1, 2, None, 4]), r"row [34] of part-1, column 3 \(a\) has a missing value"),
        (lambda part: part.assign(w="x"), r"'w' holds \w*string in part-1|row 2 of part-1, column 2 \(w\) holds text"),
    ],
)
def test_a_part_is_refused_by_name(tmp_path, kind, change, cause):
    whole = table(12).drop(columns="town").fillna(0.5)
    for number, part in enumerate([whole[:4], change(whole[4:8]), whole[8:]]):
        getattr(part, f"to_{kind}")(tmp_path / f"part-{number}", index=False)
    for split in SPLITS:
        with pytest.raises(InputError, match=cause):
            loaded(split, 3, tmp_path, target="y")


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"_SUCCESS": ""}, "holds no part files"),
        ({"a": "", "b": "\n"}, "all its parts are empty"),
        ({"year=2020/a": "1,2"}, "the column 'year' is in none of its files"),
        ({"old/a": "1,2", "b": "1,2"}, "holds the folder old"),
        ({"a": "1,2\n3,4", "b": "1,2,3"}, "b has 3 of them, and a has 2"),
        ({"a": "1,2\n3,4", "b": "x,y\n1,2"}, "b has a header"),
        ({"a": "x,y\n1,2", "b": "x,y\n1,2\n3,4\n5"}, "row 4 of b has 1 values"),
        ({"a": "1 1:2", "b": "1 1:2\n1 2:x"}, "line 2 of b is not valid LIBSVM"),
        ({"a": "n,x\np,1\nq,2", "b": "n,x\np,1\nq,2\nTotal,3"}, "b: its last row is labelled like totals"),
        ({"a": "x,y\n1,2", "b": "x;y\n1;2"}, "line 1 of b lacks the delimiter of a, ','"),
        ({"a": "1,2", "b": "PAR1\x15"}, "a is text, and b is Parquet"),
    ],
)
def test_other_refusals(tmp_path, files, cause):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        loaded("rows", 2, tmp_path, target="-1")


def test_titles_and_totals_in_every_part(tmp_path):
    for number in (1, 2):
        (tmp_path / f"month{number}.csv").write_text(f"Month {number},,\n\nx,z,y\n{number},2,3\n4,5,6\n9,7,9\n")
    A, b, _ = loaded("rows", 3, tmp_path, target="y", text=TextOptions(totals=True))
    assert A[:, 0].tolist() == [1, 4, 2, 4] and b.tolist() == [3, 6, 3, 6]


def test_a_pattern_through_partitions_tells_of_their_column(tmp_path):
    for year in (2020, 2021):
        (tmp_path / f"year={year}").mkdir()
        (tmp_path / f"year={year}" / "part-0").write_text(f"x,y\n{year},1\n5,6\n")
    A, _, share = loaded("rows", 2, tmp_path / "*" / "*", target="y")
    assert A.ravel().tolist() == [2020, 5, 2021, 5] and share.notes[0].endswith("no column: year")


@pytest.mark.parametrize("cuts", [[11], [3, 11, 20]])
def test_the_commands_take_parts_in_every_spelling(call, tmp_path, cuts):
    table().to_csv("whole.csv", index=False)
    expanded = " ".join(sorted(map(str, write_parts(tmp_path / "t", table(), cuts, "spark csv").glob("part.*[0-9]"))))
    options = "--target y --text encode --missing drop"
    call(f"lasso whole.csv {options} --out whole")
    call(f"convert whole.csv whole.npz {options}")
    predictions = json.loads(call("predict whole whole.csv --json"))
    for spec in ("t", "'t/part.*'", expanded):
        call(f"lasso {spec} {options} --out parts --overwrite")
        assert np.array_equal(np.load("parts/x.npy"), np.load("whole/x.npy"))
        assert json.loads(call(f"predict parts {spec} --json")) == predictions
        call(f"convert {spec} parts.npz {options} --overwrite")
        assert np.array_equal(np.load("parts.npz")["A"], np.load("whole.npz")["A"])


def test_arrays_come_in_no_parts(call, tmp_path):
    save(tmp_path, A=np.eye(2), b=np.ones(2), c=np.ones(2))
    call("convert 'A*.npy' A.npz")
    with pytest.raises(InputError, match="name is empty"):
        call("lasso ''")
    with pytest.raises(InputError, match="one file too many"):
        call("lasso A.npy b.npy c.npy")

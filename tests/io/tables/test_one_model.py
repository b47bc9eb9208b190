"""One table gives one model and one set of predictions, whichever formats hold the old rows and the new."""

import csv
import json
from itertools import product
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import feather, parquet

from spca_mpi import emulate, lasso, load_result
from spca_mpi.comm.group import Group
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import read_spread
from spca_mpi.io.tables.cleaning import Cleaning

from support import invoke

ROWS = 24
POOLS = {
    "text": ["None", "low", "very high", "-", "#1", "12b", "a,b"],
    "places": ["NA", "EU", "APAC"],
    "truth": [False, True],
    "codes": [7, 10, 200],
    "padded": ["007", "07", "x"],
}


class Field(NamedTuple):
    name: str
    kind: str
    cells: list  #: None is missing


def write_text(path, fields, delimiter=",", decimal="."):
    def spelt(cell):
        return repr(cell).replace(".", decimal) if isinstance(cell, float) else cell

    with open(path, "w", newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter)
        writer.writerow(field.name for field in fields)
        writer.writerows(map(spelt, row) for row in zip(*(field.cells for field in fields), strict=True))


def write_sheet(path, fields):
    book = openpyxl.Workbook()
    for row in ([field.name for field in fields], *zip(*(field.cells for field in fields), strict=True)):
        book.active.append(row)
    with open(path, "wb") as stream:
        book.save(stream)


def arrow_table(fields):
    types = {"number": pa.float64(), "truth": pa.bool_(), "codes": pa.int64()}
    columns = [pa.array(field.cells, types.get(field.kind, pa.string())) for field in fields]
    return pa.table(columns, names=[field.name for field in fields])


def write_arff(path, fields):
    def spelt(cell):
        return "?" if cell is None else repr(cell) if isinstance(cell, float) else f"'{cell}'"

    lines = ["@relation made_up"]
    for field in fields:
        kind = "numeric" if field.kind == "number" else "{" + ",".join(map(spelt, POOLS[field.kind])) + "}"
        lines.append(f"@attribute '{field.name}' {kind}")
    rows = zip(*(field.cells for field in fields), strict=True)
    path.write_text("\n".join([*lines, "@data", *(",".join(map(spelt, row)) for row in rows)]))


WRITERS = {
    "csv": write_text,
    "german": lambda path, fields: write_text(path, fields, ";", ","),
    "xlsx": write_sheet,
    "parquet": lambda path, fields: parquet.write_table(arrow_table(fields), path),
    "feather": lambda path, fields: feather.write_feather(arrow_table(fields), path),
    "arff": write_arff,
}


def made_up(seed, kinds, names, blanks):
    random = np.random.default_rng(seed)
    fields = []
    for name, kind in zip([*names, "y"], [*kinds, "number"], strict=False):
        if kind == "number":
            cells = (random.normal(size=ROWS).round(4) + 1e-5).round(5).tolist()
        else:
            cells = random.permutation(np.resize(np.array(POOLS[kind], object), ROWS)).tolist()
        for row in random.integers(ROWS, size=blanks):
            cells[row] = None
        fields.append(Field(name, kind, cells))
    return [*fields, Field("id", "number", [row + 0.5 for row in range(ROWS)])]


def by_hand(fields, missing):
    """A on all rows with NaN for a missing value, b, and the marks of the rows to fit."""
    *features, target, _ = fields
    b = np.array(target.cells, float)
    kept = ~np.isnan(b)
    if missing == "drop":
        kept &= [None not in row for row in zip(*(field.cells for field in features), strict=True)]
    columns = []
    for field in features:
        if field.kind in ("number", "truth"):
            columns.append(field.cells)
            continue
        levels = sorted({str(cell) for cell in np.array(field.cells, object)[kept] if cell is not None})
        columns += [[None if cell is None else str(cell) == level for cell in field.cells] for level in levels[1:]]
    A = np.array(columns, float).T
    return (np.where(np.isnan(A), np.nanmean(A, axis=0), A) if missing == "mean" else A), b, kept


TABLES = {
    "seed": st.integers(0, 10_000),
    "kinds": st.lists(st.sampled_from(["number", *POOLS]), min_size=1, max_size=4),
    "repeats_a_name": st.booleans(),
    "blanks": st.integers(0, 2),
    "missing": st.sampled_from(["drop", "mean"]),
}


def described(seed, kinds, repeats_a_name, blanks):
    names = ["same", "same", "c 3", "d"] if repeats_a_name else ["a", "B", "c 3", "d"]
    fields = made_up(seed, kinds, names[: len(kinds)], blanks)
    return fields, tuple(str(place) for place, kind in enumerate(kinds, 1) if kind in ("codes", "padded"))


@settings(max_examples=8)
@given(**TABLES)
def test_every_pair_of_formats(tmp_path_factory, seed, kinds, repeats_a_name, blanks, missing):
    folder = tmp_path_factory.mktemp("formats")
    fields, categorical = described(seed, kinds, repeats_a_name, blanks)
    A, b, kept = by_hand(fields, missing)
    right = lasso(A[kept], b[kept], 0.3, intercept=True, tol=1e-12, method="quasi-newton")
    expected = (A @ right.x + right.intercept)[kept]

    *features, target, ids = (field._replace(cells=np.array(field.cells, object)[kept].tolist()) for field in fields)
    new = [ids, target, *(field._replace(name=field.name.swapcase().replace(" ", "")) for field in features)]
    options = f"--target y --exclude id --text encode --missing {missing} --mu 0.3 --intercept --tol 1e-12"
    options += "".join(f" --categorical {place}" for place in categorical)
    for name, write in WRITERS.items():
        write(folder / f"old.{name}", fields)
        write(folder / f"new.{name}", new)
        invoke(f"lasso {folder}/old.{name} {options} --method quasi-newton --out {folder}/{name}")
        assert load_result(folder / name).objective == pytest.approx(right.objective, rel=1e-9), name
    for fitted, name in product(WRITERS, repeat=2):
        found = json.loads(invoke(f"predict {folder}/{fitted} {folder}/new.{name} --json").stdout)
        assert found["predictions"] == pytest.approx(expected, abs=1e-4), (fitted, name)


@settings(max_examples=25)
@given(**TABLES, name=st.sampled_from(list(WRITERS)), ranks=st.integers(2, 9))
def test_any_number_of_ranks(tmp_path_factory, seed, kinds, repeats_a_name, blanks, missing, name, ranks):
    fields, categorical = described(seed, kinds, repeats_a_name, blanks)
    WRITERS[name](path := tmp_path_factory.mktemp("ranks") / name, fields)

    def read(comm):
        inputs = Inputs(str(path), None, "y", ("id",), cleaning=Cleaning("encode", missing, categorical))
        return read_spread(Group(comm), inputs, "central")

    A, b, kept = by_hand(fields, missing)
    root, *owners = emulate(ranks, read)
    np.testing.assert_allclose(np.hstack([share.A for share in owners]), A[kept], atol=1e-12)
    assert np.array_equal(root.b, b[kept])
    assert root.record["levels"] == read(None).record["levels"]


@pytest.mark.parametrize("name", ["parquet", "feather"])
def test_a_pandas_category_of_integers_is_text(call, name):
    frame = pd.DataFrame({"ward": pd.Categorical([3, 14, 15, 3, 14, 15, 3]), "y": [1.0, 9, 2, 1, 9, 2, 1]})
    getattr(frame, f"to_{name}")("old")
    call("lasso old --target y --text encode --intercept --mu 1e-9 --tol 1e-3 --out run")
    assert load_result("run").column_names.tolist() == ["ward=15", "ward=3"]
    pd.DataFrame({"ward": [14, np.nan, 3], "z": 0}).to_csv("new.csv", index=False)  # spelt 14.0
    found = json.loads(call("predict run new.csv --missing drop --json"))["predictions"]
    assert found[1] is None and found[::2] == pytest.approx([9, 1], abs=1e-4)

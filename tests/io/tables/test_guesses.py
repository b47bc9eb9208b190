"""What the reader guesses is held against the data, and the user is told."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spca_mpi import InputError, emulate
from spca_mpi.comm.group import Group
from spca_mpi.io import streams
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import read_spread
from spca_mpi.io.tables.cleaning import Cleaning


@pytest.fixture(params=[1, 4])
def read(request, tmp_path):
    def load(content, target="y", missing="mean", missing_markers=None, exclude=(), **text):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)

        def on_rank(comm):
            cleaning = Cleaning("encode", missing, missing_markers=missing_markers, classes=True)
            inputs = Inputs(str(path), None, target, exclude, text=TextOptions(**text), cleaning=cleaning)
            return read_spread(Group(comm), inputs, "colocated")

        shares = emulate(request.param, on_rank)
        names = [name for share in shares for name in share.names or ()]
        frame = pd.DataFrame(np.hstack([share.A for share in shares]), columns=names or None)
        return frame.assign(b=shares[0].b), " ".join(shares[0].notes)

    return load


@pytest.mark.parametrize(
    ("cells", "number", "levels"),
    [
        ("mild None bad", "1", ["None", "bad", "mild"]),
        ("+ - +", "1", ["+", "-"]),
        ("EU NA US", "1", ["EU", "NA", "US"]),
        ("Ulm NA Kiel", "1", ["Kiel", "Ulm"]),
        ("Ulm ? Kiel", "1", ["Kiel", "Ulm"]),
        ("EU NA US", "NA", ["EU", "US"]),
        ("mild None bad", "None", ["bad", "mild"]),
        ("Ulm N/A Kiel", "", ["Kiel", "N/A", "Ulm"]),
        ("Inf sup mid", "1", ["Inf", "mid", "sup"]),
    ],
)
def test_a_marker_among_text_is_missing_if_the_table_spells_missing_values_so(read, cells, number, levels):
    rows = zip(cells.split(), ["4", "2", number], strict=True)
    frame, notes = read("kind,size,y\n" + "".join(f"{cell},{size},1\n" for cell, size in rows))
    assert list(frame)[:-2] == [f"kind={level}" for level in levels[1:]]
    marker = cells.split()[1]
    assert marker == "sup" or f"{marker!r} in kind" in notes


def test_stated_markers_overrule_the_guess(read):
    content = "kind,size,y\nNA,-99,1\nunknown,2,2\nUlm,-99.0,3\nUlm,4,4\n"
    frame, _ = read(content, missing_markers=("-99", "unknown"))
    assert frame.to_dict("list") == {"kind=Ulm": [0, 2 / 3, 1, 1], "size": [3, 2, 3, 4], "b": [1, 2, 3, 4]}


SHOPS = "shop,a,c,y\nHill,1,8,3\nVale,2,1,5\nPort,4,4,2\nMill,3,7,1\n"


@pytest.mark.parametrize("as_parquet", [False, True])
@pytest.mark.parametrize(
    ("last", "is_data"),
    [
        ("Total,10,20,11", False),
        ("Total sales,10,20,", False),
        ("Average,2.5,5,2.8", False),
        ("Any,10,20,11", False),
        ("Total,6,2,4", True),
        ("Total Care,3,5,3", True),
        ("Mean Machines,3,9,3", True),
    ],
)
def test_a_last_row_is_totals_by_its_numbers(read, last, is_data, as_parquet):
    content = f"{SHOPS}{last}\n"
    if as_parquet:
        content = pd.read_csv(io.StringIO(content)).to_parquet()
    frame, notes = read(content, exclude=("shop",))
    assert len(frame) == 4 + is_data and ("holds totals" in notes) != is_data
    overruled, _ = read(content, exclude=("shop",), totals=is_data)
    assert len(overruled) == 4 + (not is_data and not last.endswith(","))


@pytest.mark.parametrize("target", ["y", "-1"])
@pytest.mark.parametrize("first", ["Ulm,,", "Ulm,,5", ",,5"])
def test_a_first_row_with_missing_values_is_neither_header_nor_title(read, target, first):
    frame, notes = read(f"town,age,y\n{first}\nKiel,30,1\nUlm,40,2\n", target)
    assert list(frame) == ["town=Ulm", "age", "b"] and "title" not in notes
    assert frame.age.tolist() == [35, 30, 40] if first.endswith("5") else "1 rows are dropped" in notes


def test_years_name_the_columns_if_a_named_column_is_among_them(read):
    frame, _ = read("land,2019,2020,2021\nA,1,2,3\nB,4,5,6\n", "2021", exclude=("land",))
    assert frame.to_dict("list") == {"2019": [1, 4], "2020": [2, 5], "b": [3, 6]}
    assert "--header" in read("2019,2020,2021\n1.5,2,3\n4,5,6\n", "1")[1]


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize(("header", "target"), [("coat,eyes,y\n", "y"), ("coat,eyes,y\n", "3"), ("", "3")])
def test_a_table_of_text_alone(read, delimiter, header, target):
    content = header + "dark red,blue,cat\ngrey,blue,dog\ndark red,pale green,cat\n"
    frame, notes = read(content.replace(",", delimiter), target)
    assert frame.to_numpy().tolist() == [[0, 0, 0], [1, 0, 1], [0, 1, 0]]
    assert ("taken as its header" in notes) == (header != "" and target == "3")


@pytest.mark.parametrize("colours", [["#f00", "#0f0", "#f00"], ["red", "#0f0", "red"]])
def test_text_may_start_with_a_hash(read, colours):
    frame, notes = read("colour,y\n# a remark\n" + "".join(f"{colour},{k}\n" for k, colour in enumerate(colours)))
    assert frame.to_numpy().tolist() == [[1, 0], [0, 1], [1, 2]] and "title" not in notes


def test_a_level_of_dropped_rows_alone_is_none(read):
    frame, _ = read("town,age,y\nAue,,1\nKiel,30,2\nUlm,40,3\nZell,50,\n", missing="drop")
    assert frame.to_dict("list") == {"town=Ulm": [0, 1], "age": [30, 40], "b": [2, 3]}


@pytest.mark.parametrize("opening", ["", "a,y\n" + "1,2\n" * 3000])
def test_a_line_has_a_limit(read, monkeypatch, opening):
    monkeypatch.setattr(streams, "LONGEST_LINE", 2**20)
    monkeypatch.setattr("spca_mpi.io.text.SEGMENT_BYTES", 2**12)
    with pytest.raises(InputError, match="line of over 1 MiB"):
        read(opening + "1," * 2**20 + "\n3,4\n")


def test_the_schema_is_stored(call):
    Path("t.csv").write_text("id;dose;ward;w;y\n1;0,5;A;1;2\n2;?;B;2;3\n3;2,5;A;1;5\n")
    options = "--target y --exclude id --sample-weight t.csv:w --text encode --missing mean"
    assert json.loads(call(f"lasso t.csv {options} --json"))["table"]["schema"] == {
        "header": True,
        "totals": False,
        "delimiter": ";",
        "decimal": ",",
        "columns": [
            {"column": 1, "name": "id", "role": "excluded"},
            {"column": 2, "name": "dose", "role": "feature", "type": "number", "gap_markers": ["?"], "fill": [1.5]},
            {"column": 3, "name": "ward", "role": "feature", "type": "category", "levels": ["A", "B"], "fill": [1 / 3]},
            {"column": 4, "name": "w", "role": "sample_weight", "type": "number"},
            {"column": 5, "name": "y", "role": "target", "type": "number"},
        ],
    }

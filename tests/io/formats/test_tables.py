import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import InputError
from spca_mpi.io.formats import arrow_csv, open_file
from spca_mpi.io.formats.options import TextOptions


@pytest.fixture(autouse=True, scope="module", params=["careful", "quick"])
def parser(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrow_csv, "WORTH_IT", 0 if request.param == "quick" else 2**30)
        yield


def read(folder, content, **options):
    path = folder / "table"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = open_file(path, TextOptions(**options))[""]
    return table.names, table.read().tolist()


@given(
    seed=st.integers(0, 1000),
    shape=st.tuples(st.integers(2, 8), st.integers(2, 6)),
    style=st.sampled_from(
        [(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("   ", "."), ("|", ".")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(
        st.sampled_from(["title", "padded title", "empty rows", "index", "quotes", "trailing", "no header"])
    ),
)
def test_a_table_as_people_save_it(tmp_path_factory, seed, shape, style, encoding, newline, extras):
    (delimiter, decimal), values = style, np.random.default_rng(seed).normal(0, 50, shape).round(4) + 0.00001
    names = None if "no header" in extras else [f"größe{k}" for k in range(shape[1])]
    rows = [[repr(value).replace(".", decimal) for value in row] for row in values.tolist()]
    rows = [names, *rows] if names else rows
    if "index" in extras and names:
        rows = [[str(number or ""), *row] for number, row in enumerate(rows)]
    if "quotes" in extras:
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    lines = [delimiter.join(row) + delimiter * ("trailing" in extras) for row in rows]
    if "empty rows" in extras:
        lines[2:2] = ["", delimiter * shape[1]]
    if extras & {"title", "padded title"} and names:
        lines[:0] = ["Results of the 2nd trial" + delimiter * (len(rows[0]) - 1) * ("padded title" in extras)]
    assert read(tmp_path_factory.mktemp("table"), newline.join(lines).encode(encoding)) == (names, values.tolist())


@pytest.mark.parametrize(
    ("content", "names", "values"),
    [
        ("y\n1,5\n2,25\n", ["y"], [[1.5], [2.25]]),
        ("1,5\n2\n3,25\n", None, [[1.5], [2], [3.25]]),
        ("1,2\n3,4\n", None, [[1, 2], [3, 4]]),
        ("1 2 3\n", None, [[1, 2, 3]]),
        ("# a b\n1 2\n3 4\n", ["a", "b"], [[1, 2], [3, 4]]),
        ('"a" "b"\n"1" 5 6\n"2" 7 8\n', ["a", "b"], [[5, 6], [7, 8]]),
        (",0,1\n0,0.5,2\n1,3,4\n", ["0", "1"], [[0.5, 2], [3, 4]]),
        ("Unnamed: 0,a\n0,5\n1,6\n", ["a"], [[5], [6]]),
        ("sep=;\na;b\n1.234,5;−2\n3;1 000,25\n", ["a", "b"], [[1234.5, -2], [3, 1000.25]]),
        ('a,b\n"1,234.5",2D1\n', ["a", "b"], [[1234.5, 20]]),
        ("a,b\n(0.18),0.18-\n1,2\n", ["a", "b"], [[-0.18, -0.18], [1, 2]]),
        ("a;b\n(1.000,5);2e-1-\n1;2,5\n", ["a", "b"], [[-1000.5, -0.2], [1, 2.5]]),
    ],
)
def test_layouts(tmp_path, content, names, values):
    assert read(tmp_path, content) == (names, values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b\n1,2\n3,\n", r"row 3, column 2 \(b\) has a missing value"),
        ("a,b\n1,NA\n3,4\n", r"row 2, column 2 \(b\) has a missing value"),
        ("a,b\n1,2\n#N/A,4\n", r"row 3, column 1 \(a\) has a missing value"),
        ("NA,2\n3,4\n5,6\n", "row 1, column 1 has a missing value"),
        ("a,b\n1,2\n3,x\n", r"row 3, column 2 \(b\) holds text"),
        ("a,b\nx,2\n3,4\n5,6\n", r"row 2, column 1 \(a\) holds text"),
        ("a,b\n1,2\n1_0,4\n", "row 3, column 1"),
        ("a,b\n1,inf\n3,4\n", "infinite"),
        ("a,b\nkg,m\n1,2\n", "row 2, column 1"),
        ("1,x,3\n4,5,6\n7,8,9\n", "row 1, column 2 holds text"),
        ("1,2\n3,4,5\n6,7,8\n", "row 1 has 2 values"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "row 3 has 3 values"),
        ("a\tb\n1,234\t2\n", "--decimal"),
        ("a;b\n1,5;2,5\n1.5;3\n", "row 3, column 1"),
        ("1.5%,2.5%\n3,4\n5,6\n", "row 1, column 1"),
        ("about 1.5\n2\n3\n", "row 1, column 1"),
        ("a,b\n1,2\n3\n6,7\n", "row 3 has 1 values"),
        ("0,1,2,3\n0.5,1,1,1\n", "--header"),
    ],
)
def test_nothing_is_misread_in_silence(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_what_the_reader_decides_alone_is_noted(tmp_path):
    notes = []
    assert read(tmp_path, ",é\n0,1\n#1,2\n2,3\n".encode("cp1252"), notes=notes) == (["é"], [[1], [3]])
    assert all(word in note for word, note in zip(("row index", "Windows-1252", "start with #"), notes, strict=True))


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "a\tb\n1,234\t2\n", decimal=".")[1] == [[1234, 2]]
    assert read(tmp_path, "1,5\n2,5\n", decimal=",")[1] == [[1.5], [2.5]]
    assert read(tmp_path, "400,402\n1,2\n", header=True) == (["400", "402"], [[1, 2]])
    assert read(tmp_path, "y,400\n1,2\n", known_names=("y",))[0] == ["y", "400"]
    assert read(tmp_path, "вес,рост\n1,2\n".encode("cp1251"), encoding="cp1251")[0] == ["вес", "рост"]

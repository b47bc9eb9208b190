"""A job reads each byte about once, and names a fault by its place in the whole file."""

import h5py
import numpy as np
import psutil
import pytest
import scipy.sparse
from sklearn.datasets import dump_svmlight_file

from spca_mpi import InputError, emulate
from spca_mpi.comm.group import Group
from spca_mpi.io.convert import convert
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import read_spread

from support import save

A = np.random.default_rng(0).standard_normal((3000, 300))


def spread(ranks, *files, **options):
    return emulate(ranks, lambda comm: read_spread(Group(comm), Inputs(*map(str, files), **options), "colocated"))


def hdf5(**options):
    def write(path):
        with h5py.File(path, "w") as root:
            root.create_dataset("A", data=A, **options)

    return write


def converted(path):
    convert(Inputs(str(save(path.parent, A=A)[0])), path.with_suffix(".h5"))
    path.with_suffix(".h5").rename(path)


WRITERS = {
    "converted": converted,
    "contiguous": hdf5(),
    "gzip chunks of rows": hdf5(chunks=(50, 300), compression="gzip"),
    "by rows.npy": lambda path: np.save(path, A),
    "csr.npz": lambda path: scipy.sparse.save_npz(path, scipy.sparse.csr_array(A), compressed=False),
    "table": lambda path: np.savetxt(path, A, delimiter=","),
    "libsvm": lambda path: dump_svmlight_file(A, A[:, 0], str(path)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_bytes_read_do_not_grow_with_the_ranks(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    (b,) = save(tmp_path, b=A[:, 0])
    spread(1, path, b)  # modules are read too
    for ranks in (1, 12):
        before = psutil.Process().io_counters().read_chars
        shares = spread(ranks, path, b)
        passes = 2 if name == "csr.npz" else 1  # it is counted first
        assert psutil.Process().io_counters().read_chars - before < 1.2 * passes * path.stat().st_size
        last = shares[-1]
        np.testing.assert_allclose(scipy.sparse.csc_array(last.A).toarray(), A[:, last.first :], rtol=1e-15)


def table(folder, **changes):
    lines = ["Title", "id,a,b,y", *(f"r{row},{row},{row}.5,{-row}" for row in range(200))]
    for name, line in changes.items():
        lines[int(name.removeprefix("line")) - 1] = line
    (folder / "t.csv").write_text("\n".join(lines))
    return folder / "t.csv"


@pytest.mark.parametrize("ranks", [1, 3, 64])
def test_the_first_fault_is_named_by_row_and_column(tmp_path, ranks):
    with pytest.raises(InputError, match=r"row 150, column 3 \(b\)"):
        spread(ranks, table(tmp_path, line150="r,1,,3", line190="r,,2,3"), target="y", exclude=("id",))


@pytest.mark.parametrize("ranks", [1, 3, 64])
def test_comments_names_and_line_ends_within_cells(tmp_path, ranks):
    essay = '"' + "1,2,3,4\n" * 100 + '",97,97.5,-97'
    shares = spread(ranks, table(tmp_path, line100=essay, line50="# x", line51="# y"), target="y", exclude=("id",))
    rows = np.delete(np.arange(200.0), [47, 48])
    assert np.array_equal(np.hstack([share.A for share in shares]), np.column_stack([rows, rows + 0.5]))
    assert np.array_equal(shares[-1].b, -rows) and [name for share in shares for name in share.names] == ["a", "b"]
    title, note = shares[0].notes
    assert "line 1 is taken as a title" in title and "2 lines" in note and "from 50" in note


def test_a_wide_table_and_a_missing_value_in_it(tmp_path):
    np.savetxt(path := tmp_path / "t.csv", wide := A.reshape(-1, 1500)[:20], delimiter=",")
    (share,) = spread(1, path, target="1")
    assert np.array_equal(np.column_stack([share.b, share.A]), wide)
    path.write_text(path.read_text().replace(f"{wide[10, 7]:.18e}", ""))
    with pytest.raises(InputError, match="row 11, column 8"):
        spread(1, path, target="1")

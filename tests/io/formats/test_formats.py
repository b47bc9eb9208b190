import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.lib import format as npy
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from spca_mpi import InputError, emulate
from spca_mpi.comm.group import Group
from spca_mpi.io import convert, pieces, sources, text
from spca_mpi.io.choosing import Regression
from spca_mpi.io.containers import Container
from spca_mpi.io.formats import arrow_csv, matrix_market, numpy_files
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import load_regression, read_spread
from spca_mpi.io.loading_channels import load_channels, load_network

from support import complex_normal, problem, save

A, b, _ = problem(13, 9, fill=0.5)


def hdf5(stream, **arrays):
    with h5py.File(stream, "w") as root:
        for name, array in arrays.items():
            root[name] = array


def matlab_73(stream):
    with h5py.File(stream, "w", userblock_size=512) as root:
        root["data/X"] = A.T
        root["data/X"].attrs["MATLAB_class"] = b"double"


def with_user_block(stream):
    with h5py.File(stream, "w", userblock_size=8192) as root:
        root["A"] = A


def chunked(stream):
    with h5py.File(stream, "w") as root:
        root.create_dataset("A", data=A, chunks=(4, 2), compression="gzip")


def sparse_npz(layout, **options):
    return lambda stream: scipy.sparse.save_npz(stream, scipy.sparse.csc_array(A).asformat(layout), **options)


WRITERS = {
    "npy": lambda stream: np.save(stream, A),
    "npy by columns": lambda stream: np.save(stream, np.asfortranarray(A)),
    "npy big-endian": lambda stream: np.save(stream, A.astype(">f8")),
    "npz": lambda stream: np.savez(stream, A=A, note=np.array({"a": 1})),
    "npz compressed": lambda stream: np.savez_compressed(stream, X=A, other=A[:3]),
    **{layout: sparse_npz(layout) for layout in ("csc", "csr", "coo", "bsr")},
    "csc stored": sparse_npz("csc", compressed=False),
    "mat": lambda stream: scipy.io.savemat(stream, {"A": A}),
    "mat struct": lambda stream: scipy.io.savemat(stream, {"Problem": {"A": scipy.sparse.csc_array(A), "title": "x"}}),
    "mat 4": lambda stream: scipy.io.savemat(stream, {"A": A}, format="4"),
    "hdf5 with a user block": with_user_block,
    "mat 7.3": matlab_73,
    "hdf5": lambda stream: hdf5(stream, **{"group/matrix": A}),
    "hdf5 in chunks": chunked,
    "mtx": lambda stream: scipy.io.mmwrite(stream, scipy.sparse.coo_array(A)),
    "mtx array": lambda stream: scipy.io.mmwrite(stream, A),
    "libsvm": lambda stream: dump_svmlight_file(A, b, stream, zero_based=False),
    "libsvm from 0": lambda stream: dump_svmlight_file(A, b, stream, comment="hello"),
    "csv": lambda stream: np.savetxt(stream, A, delimiter=","),
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    for module in (sources, numpy_files, matrix_market, convert):
        monkeypatch.setattr(module, "PIECE", 20)
    monkeypatch.setattr(convert, "BATCH", 25)
    monkeypatch.setattr(text, "SEGMENT_BYTES", 200)
    monkeypatch.setattr(text, "KEPT_BYTES", 300)
    monkeypatch.setattr(arrow_csv, "WORTH_IT", 0)


def written(folder, name, compress=lambda data: data):
    WRITERS[name](stream := io.BytesIO())
    (folder / "nameless").write_bytes(compress(stream.getvalue()))
    return str(folder / "nameless")


def whole(spec, b=None, **options):
    share = load_regression(Group(), Inputs(str(spec), b and str(b), **options), "central")
    return share.A.toarray() if scipy.sparse.issparse(share.A) else share.A, share.b


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_any_columns_of_any_format_told_by_content(tmp_path, name, compress):
    source = Regression(Inputs(written(tmp_path, name, compress)), needs_b=False).matrix()
    for part in (slice(0, 9), slice(2, 7), slice(4, 4)):
        if source.sparse:
            found = pieces.sparse_from(sources.clipped(source, part), 13, float, source.column_counts()[part]).toarray()
        else:
            found = sources.dense_columns(source, part, float)
        np.testing.assert_allclose(found, A[:, part], rtol=1e-15)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(("ranks", "topology"), [(2, "central"), (3, "colocated"), (16, "central")])
def test_ranks_get_their_columns_of_any_format(tmp_path, name, ranks, topology):
    def spread(*files, **options):
        shares = emulate(ranks, lambda comm: read_spread(Group(comm), Inputs(*files, **options), topology))
        blocks = [scipy.sparse.csc_array(share.A).toarray() for share in shares if share.A is not None]
        assert all(np.array_equal(share.b, shares[0].b) for share in shares)
        return np.hstack(blocks), shares[0].b

    spec, (long, short) = written(tmp_path, name), map(str, save(tmp_path, long=b, short=b[:9]))
    np.testing.assert_allclose(np.column_stack(spread(spec, long)), np.column_stack([A, b]), rtol=1e-15)
    np.testing.assert_allclose(spread(spec, short, transpose=True)[0], A.T, rtol=1e-15)
    np.testing.assert_allclose(np.column_stack(spread(spec, target="-2", exclude=("-1",))), A[:, :-1], rtol=1e-15)
    np.testing.assert_allclose(spread(written(tmp_path, name, gzip.compress), long)[0], A, rtol=1e-15)


@pytest.mark.parametrize("name", WRITERS)
def test_transposing_and_leaving_out(tmp_path, name):
    spec, (short,) = written(tmp_path, name), save(tmp_path, b=b[None, :9])
    with pytest.raises(InputError, match="--transpose"):
        whole(spec, short)
    np.testing.assert_allclose(whole(spec, short, transpose=True)[0], A.T)
    rest, target = whole(spec, target="2", exclude=("1,-1",))
    np.testing.assert_allclose(np.column_stack([target, rest]), A[:, 1:-1])


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("suffix", [".npz", ".h5"])
def test_conversion_keeps_everything(tmp_path, name, suffix):
    out = tmp_path / f"out{suffix}"
    source, _ = convert.convert(Inputs(written(tmp_path, name), str(save(tmp_path, b=b)[0])), out)
    matrix, vector = whole(out)
    np.testing.assert_allclose(matrix, A, rtol=1e-15)
    assert np.array_equal(vector, b) and sorted(path.name for path in tmp_path.iterdir()) == [
        "b.npy",
        "nameless",
        out.name,
    ]
    if suffix == ".npz":  # a standard file, which other programs open
        np.testing.assert_allclose(scipy.sparse.load_npz(out).toarray() if source.sparse else np.load(out)["A"], A)
    with pytest.raises(InputError, match="--overwrite"):
        convert.convert(Inputs(str(out)), out)


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".npy"])
def test_a_converted_table(tmp_path, suffix):
    (tmp_path / "t.csv").write_text("größe,y,b\n1,2,3\n4,5,6\n", "utf-8")
    _, paths = convert.convert(Inputs(str(tmp_path / "t.csv"), target="y"), tmp_path / f"out{suffix}", dtype="float32")
    share = load_regression(Group(), Inputs(*map(str, paths)), "central")
    assert (share.A.tolist(), share.b.tolist(), share.A.dtype) == ([[1, 3], [4, 6]], [2, 5], np.float32)
    assert share.names == (None if suffix == ".npy" else ["größe", "b"])


@pytest.mark.parametrize(
    "name", [name for name in WRITERS if name not in ("csv", "hdf5 with a user block") and "libsvm" not in name]
)
def test_a_cut_off_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"cut off|not a real Matrix Market entry"):
        whole(written(tmp_path, name, lambda data: data[: len(data) * 2 // 3]), save(tmp_path, b=b)[0])


def test_a_large_stored_archive_is_read_in_place(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "PIECE", 2**16)
    large = np.random.default_rng(0).standard_normal((200, 1500))
    np.savez(tmp_path / "p.npz", b=large[:, 0], A=large)
    chosen = Regression(Inputs(str(tmp_path / "p.npz")))
    source = chosen.matrix()
    assert np.array_equal(chosen.rows.vectors["target"].values, large[:, 0])
    assert source.file.plain and np.array_equal(
        sources.dense_columns(source, slice(700, 900), float), large[:, 700:900]
    )


def test_an_ambiguous_container_lists_what_it_holds(tmp_path):
    np.savez(tmp_path / "p.npz", first=A, second=2 * A, y=b, z=2 * b)
    with pytest.raises(InputError, match=r"first \(13 × 9\), second"):
        whole(tmp_path / "p.npz")
    assert all(map(np.array_equal, whole(f"{tmp_path}/p.npz:second"), (2 * A, b)))
    assert np.array_equal(whole(f"{tmp_path}/p.npz:first", f"{tmp_path}/p.npz:z")[1], 2 * b)


def test_a_zipped_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", "a,y\n1,2\n3,4\n")
    assert whole(tmp_path / "t.zip", target="y")[1].tolist() == [2, 4]


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


@pytest.mark.parametrize(
    "write",
    [
        lambda stream: pickle.dump(Trap(), stream),
        lambda stream: np.save(stream, np.array([[Trap()]])),
        lambda stream: np.savez(stream, A=np.array([[Trap()]])),
    ],
)
def test_no_pickle_is_loaded(tmp_path, write):
    with open(tmp_path / "A", "wb") as stream:
        write(stream)
    with pytest.raises(InputError, match="pickle"):
        whole(tmp_path / "A")


def absurd_header(stream):
    npy.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)})


def absurd_dataset(stream):
    with h5py.File(stream, "w") as root:
        root.create_dataset("A", (10**6, 10**6), "f8", chunks=(10, 10))
        root.create_dataset("b", (10**6,), "f8")


@pytest.mark.parametrize(
    "write",
    [
        absurd_header,
        absurd_dataset,
        lambda stream: stream.write(b"1 1:1\n2 1000000000000:1\n"),
        lambda stream: stream.write(b"%%MatrixMarket matrix coordinate real general\n2 1000000000000 1\n1 1 1\n"),
    ],
)
def test_what_cannot_fit_is_refused_with_the_size_needed(tmp_path, write):
    with open(tmp_path / "A", "w+b") as stream:
        write(stream)
    with pytest.raises(InputError, match=r"needs [\d.]+ TB"):
        whole(tmp_path / "A")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1 1:1\n2 1:x\n", "line 2"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 1,5\n", "line 3"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 1\n", "does not fit"),
        ("", "empty"),
        ("RDX3\nX\n\0\0\0\3", r"R data.*write\.csv"),
        ("<stata_dta><header>", "Stata.*read_stata"),
        ('[{"a": 1}]', "JSON"),
    ],
)
def test_faults_in_text_formats(tmp_path, content, cause):
    (tmp_path / "A").write_text(content)
    with pytest.raises(InputError, match=cause):
        whole(tmp_path / "A", save(tmp_path, b=[1, 2])[0])


@pytest.mark.parametrize(
    "write",
    [lambda path, arrays: np.savez(path, **arrays), scipy.io.savemat, lambda path, arrays: hdf5(path, **arrays)],
)
def test_wireless_containers(tmp_path, write):
    H, w = complex_normal(0, 3, 2, 4), np.arange(9.0).reshape(3, 3)
    with open(tmp_path / "p", "w+b") as stream:
        write(
            stream,
            {
                "H": np.asfortranarray(H),
                "w": w,
                "phi": np.ones(3),
                "noise": 1,
                "circuit_power": 2,
                "p_min": 0,
                "p_max": 1,
            },
        )
    assert np.array_equal(load_channels(Group(), str(tmp_path / "p"), "colocated").H, H)
    arrays, _ = load_network(Group(), str(tmp_path / "p"), "colocated")
    assert np.array_equal(arrays["w"], w) and arrays["circuit_power"].item() == 2


def test_public_files_against_their_own_parsers(data, monkeypatch):
    monkeypatch.undo()
    folder = data / "formats"

    def read(name, key=""):
        return Container(str(folder / name), TextOptions()).named(key).read()

    for path in folder.glob("*.mtx*"):
        assert np.array_equal(read(path.name), scipy.sparse.coo_array(scipy.io.mmread(path, spmatrix=False)).toarray())
    for name in ("heart_scale", "housing_scale"):
        X, y = load_svmlight_file(folder / name)
        assert all(map(np.array_equal, whole(folder / name), (X.toarray(), y)))
    assert np.array_equal(whole(folder / "colon.mat")[0], scipy.io.loadmat(folder / "colon.mat")["X"])
    assert whole(folder / "Maragal_1.mat")[0].shape == (32, 14)
    assert read("v73_array.mat", "a2x2").tolist() == [[1, 3], [4, 2]]
    assert read("v73_sparse.mat", "sparse_random").tolist() == [[0, 6, 0], [8, 0, 1], [0, 0, 9]]
    assert not read("v73_sparse.mat", "sparse_zeros").any()
    assert read("v73_complex.mat", "imaginary")[0, 2] == 1 + 1j
    assert np.array_equal(read("diabetes.data"), np.loadtxt(folder / "diabetes.data", skiprows=1))
    prostate = np.column_stack(whole(folder / "prostate.data", target="lpsa", exclude=("train",)))
    assert np.array_equal(prostate, np.loadtxt(folder / "prostate.data", skiprows=1, usecols=range(1, 10)))


def test_a_libsvm_header_keeps_an_empty_first_column(tmp_path):
    dump_svmlight_file(padded := np.column_stack([np.zeros(13), A]), b, str(tmp_path / "A"), comment="hello")
    np.testing.assert_allclose(whole(tmp_path / "A")[0], padded)


def test_unsigned_integers_in_matrix_market(tmp_path):
    scipy.io.mmwrite(tmp_path / "A.mtx", counts := np.array([[1, 2**63], [3, 4]], np.uint64))
    assert np.array_equal(whole(tmp_path / "A.mtx", target="1")[0], counts[:, 1:].astype(float))

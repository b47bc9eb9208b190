"""Split by rows, a problem is the one that the column split gives, and a rank reads and holds only its own part."""

import gzip
import tracemalloc
from functools import partial

import h5py
import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file

from spca_mpi import InputError, emulate, lasso
from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import read_spread
from spca_mpi.io.loading_rows import load_band, read_band
from spca_mpi.io.predicting import predict
from spca_mpi.io.tables.cleaning import Cleaning
from spca_mpi.io.writing_rows import write_npy

from support import problem, save

A, B, _ = problem(41, 5, fill=0.6)


def dense(block):
    return block.toarray() if scipy.sparse.issparse(block) else block


def bands(ranks, *files, topology="colocated", read=read_band, **options):
    return emulate(ranks, lambda comm: read(Group(comm), Inputs(*map(str, files), **options), topology))


def assert_as_by_columns(ranks, *files, topology="colocated", read=read_band, **options):
    whole = read_spread(Group(), Inputs(*map(str, files), **options), "colocated")
    shares = bands(ranks, *files, topology=topology, read=read, **options)
    for share in shares:
        rows = share.band.rows
        assert share.A.dtype == whole.A.dtype and share.band.height == len(whole.b)
        assert share.A.format == "csc" if scipy.sparse.issparse(whole.A) else share.A.flags.f_contiguous
        np.testing.assert_allclose(dense(share.A), dense(whole.A)[rows], rtol=1e-13, atol=1e-15, strict=True)
        np.testing.assert_array_equal(share.b, whole.b[rows], strict=True)
        for name, vector in whole.vectors.items():
            np.testing.assert_array_equal(share.vectors[name], vector[rows], strict=True)
        assert share.classes == whole.classes
    assert sum(len(share.b) for share in shares) == len(whole.b)
    assert (shares[0].names, shares[0].notes) == (whole.names, whole.notes)
    assert topology != "central" or ranks == 1 or not len(shares[0].b)
    return shares


def hdf5(path, A, b, layout=None, **options):
    with h5py.File(path, "w") as root:
        root["b"] = b
        if not layout:
            return root.create_dataset("A", data=A, **options)
        stored = scipy.sparse.coo_array(A).asformat(layout)
        root.create_group("A").attrs.update({"encoding-type": f"{layout}_matrix", "shape": A.shape})
        for name in ("data", "indices", "indptr"):
            root[f"A/{name}"] = getattr(stored, name)


def npy(path, A, b):
    with open(path, "wb") as stream:
        np.save(stream, A)
    np.save(path.with_name("b.npy"), b)


def frame(A, b):
    return pd.DataFrame(A).add_prefix("x").assign(y=b)


DIVISIBLE = {
    "npy": npy,
    "fortran.npy": lambda path, A, b: npy(path, np.asfortranarray(A, np.float32), b[None]),
    "h5": hdf5,
    "chunked.h5": lambda path, A, b: hdf5(path, A, b, chunks=(len(b) // 40, 3)),
    "csr.h5": lambda path, A, b: hdf5(path, A, b, "csr"),
    "csc.h5": lambda path, A, b: hdf5(path, A, b, "csc"),
    "csv": lambda path, A, b: frame(A, b).to_csv(path),
    "parquet": lambda path, A, b: frame(A, b).to_parquet(path, row_group_size=max(len(b) // 20, 7)),
    "libsvm": lambda path, A, b: dump_svmlight_file(A, b, str(path)),
}
WRITERS = DIVISIBLE | {
    "csv.gz": lambda path, A, b: path.write_bytes(gzip.compress(frame(A, b).to_csv().encode())),
    "feather": lambda path, A, b: frame(A, b).to_feather(path),
    "mat": lambda path, A, b: scipy.io.savemat(path, {"A": scipy.sparse.csc_array(A), "b": b}),
    "npz": lambda path, A, b: np.savez(path, A=(A > 0).astype(np.int8), b=b),
}


def written(folder, kind, A, b):
    """The files, and the options that they need."""
    WRITERS[kind](path := folder / f"data.{kind}", A, b)
    is_table = kind in ("csv", "parquet", "csv.gz", "feather")
    return [path, *folder.glob("b.npy")], {"target": "y"} if is_table else {}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format(tmp_path, kind):
    files, options = written(tmp_path, kind, A, B)
    for ranks, topology in ((1, "colocated"), (2, "central"), (3, "colocated"), (5, "central")):
        assert_as_by_columns(ranks, *files, topology=topology, **options)
    assert_as_by_columns(3, *files, topology="central", read=load_band, **options)


@pytest.mark.parametrize("kind", WRITERS)
def test_more_ranks_than_rows(tmp_path, kind):
    files, options = written(tmp_path, kind, *((A, B) if "chunked" in kind else (A[:3], B[:3])))
    assert_as_by_columns(6, *files, **options)


@pytest.mark.parametrize("kind", ["npy", "fortran.npy", "csr.h5", "csc.h5", "libsvm", "mat"])
def test_columns_of_a_matrix_as_vectors(tmp_path, kind):
    (path, *_), _ = written(tmp_path, kind, A, B)
    assert_as_by_columns(3, path, target="2,4", exclude=("1",), tasks=True)


@pytest.mark.parametrize("kind", ["npy", "csr.h5", "csc.h5", "csv"])
def test_a_transposed_file(tmp_path, kind):
    (path, *_), options = written(tmp_path, kind, A.T, B[:5])
    assert_as_by_columns(3, path, *save(tmp_path, y=B), transpose=True, exclude=tuple(options.values()))


def test_anndata_with_a_nullable_target(tmp_path):
    hdf5(path := tmp_path / "cells.h5ad", A, B, "csr")
    with h5py.File(path, "a") as root:
        root.attrs["encoding-type"] = "anndata"
        root.move("A", "X")
        root["obs/age/values"], root["obs/age/mask"] = np.arange(41), np.arange(41) % 7 == 0
    shares = assert_as_by_columns(3, path, target="age", cleaning=Cleaning(missing="drop"))
    assert np.concatenate([share.b for share in shares]).tolist() == [k for k in range(41) if k % 7]


def write_vector(path, values, kind):
    if kind == "npy":
        np.save(path.with_suffix(".npy"), values)
    elif kind == "mat":
        scipy.io.savemat(path.with_suffix(".mat"), {"v": values})
    else:
        getattr(pd.DataFrame({"v": values}), f"to_{kind}")(path.with_suffix(f".{kind}"), index=False)
    return str(path.with_suffix(f".{kind}"))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    ranks=st.integers(2, 6),
    topology=st.sampled_from(["central", "colocated"]),
    kind=st.sampled_from(["csv", "parquet", "feather"]),
    apart=st.sampled_from([None, "npy", "csv", "parquet", "mat"]),
    missing=st.sampled_from(["drop", "mean"]),
    target=st.sampled_from(["y", "label", "y,z"]),
    by_number=st.booleans(),
)
def test_any_table(tmp_path_factory, seed, ranks, topology, kind, apart, missing, target, by_number):
    folder, random = tmp_path_factory.mktemp("table"), np.random.default_rng(seed)
    height = int(random.integers(12, 40))
    table = pd.DataFrame(random.standard_normal((height, 5)), columns=["a", "y", "z", "w", "o"])
    table["town"] = random.choice(["Ulm", "Bonn", "Kiel", "Aue"], height, p=[0.5, 0.3, 0.15, 0.05])
    table["code"], table["label"] = random.integers(0, 3, height), np.resize(["no", "yes", "yes"], height)
    for name in ("a", "y", "w", "town"):
        table.loc[3 + np.flatnonzero(random.random(height - 3) < 0.1), name] = None
    table["held"] = random.integers(0, 2, height)
    getattr(table, f"to_{kind}")(path := folder / "table")

    vectors = {"sample_weight": "w", "offset": "o", "validate": "held"}
    files = {role: f"{path}:{name}" for role, name in vectors.items()}
    if apart:
        files = {role: write_vector(folder / name, table[name].to_numpy(), apart) for role, name in vectors.items()}
    if by_number:
        files["validate"] = write_vector(folder / "rows", random.permutation(height)[:4] + 1, apart or "csv")
    unused = {"y", "z", "label", *vectors.values()} - set(target.split(","))
    cleaning = Cleaning("encode", missing, ("code",), classes=target == "label")
    options = {"target": target, "exclude": tuple(unused), "cleaning": cleaning, "tasks": True, **files}
    shares = assert_as_by_columns(ranks, path, topology=topology, **options)

    kept = table.dropna(subset=[*target.split(","), "w", *["a", "town"] * (missing == "drop")])
    assert np.allclose(np.concatenate([share.A[:, 0] for share in shares]), kept.a.fillna(table.a.mean()))
    assert shares[0].record["dropped_rows"] == height - len(kept)


@pytest.mark.parametrize("kind", ["npy", "csv"])
def test_text_labels_in_a_file_of_their_own(tmp_path, kind):
    labels = write_vector(tmp_path / "y", np.where(np.arange(41) < 30, "sick", "well"), kind)
    shares = assert_as_by_columns(4, *save(tmp_path, A=A), labels, cleaning=Cleaning(classes=True))
    assert shares[0].classes == ["sick", "well"]


def test_a_vector_that_lacks_the_dropped_rows(tmp_path):
    frame(A, B).mask(lambda table: table > 1.5).to_csv(path := tmp_path / "t.csv")
    weights = write_vector(tmp_path / "w", np.arange(len(pd.read_csv(path).dropna())), "csv")
    assert_as_by_columns(4, path, target="y", sample_weight=weights, cleaning=Cleaning(missing="drop"))


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_totals_and_a_cell_of_many_lines(tmp_path, kind):
    table = frame(A, B)
    table.loc[41] = table.sum()
    table.insert(0, "id", [*["r"] * 20, "1,2\n" * 900, *["r"] * 20, "Total"])
    getattr(table, f"to_{kind}")(path := tmp_path / "t", index=False)
    shares = assert_as_by_columns(3, path, target="y", exclude=("id",))
    assert [len(share.b) for share in shares] in ([13, 14, 14], [14, 14, 13])


@pytest.mark.parametrize(
    ("vectors", "cause"),
    [
        ({"b": B[:-1]}, "A has 41 rows .* and b has 40 entries"),
        ({"b": np.where(np.arange(41) == 33, np.inf, B)}, "b holds NaN or infinity at index 33"),
        ({"b": B, "validate": [3, 50, 42]}, "this has 3 entries, and one is 42"),
        ({"b": np.float64(1)}, "b has 1 entries"),
    ],
)
def test_a_fault_is_named_as_in_the_whole_file(tmp_path, vectors, cause):
    files = dict(zip(vectors, map(str, save(tmp_path, **vectors)), strict=True))
    with pytest.raises(InputError, match=cause):
        bands(3, *save(tmp_path, A=A), **files)


@pytest.mark.parametrize("kind", DIVISIBLE)
def test_the_bytes_read_do_not_grow_with_the_ranks(tmp_path, kind):
    files, options = written(tmp_path, kind, *problem(24000, 8)[:2])
    bands(1, *files, **options)  # modules are read too
    before = psutil.Process().io_counters().read_chars
    bands(4, *files, **options)
    passes = 2 if kind in ("csr.h5", "csc.h5") else 1  # they are counted first
    assert psutil.Process().io_counters().read_chars - before < 1.5 * passes * sum(f.stat().st_size for f in files)


def test_the_ranks_hold_each_vector_once_between_them(tmp_path):
    column = np.ones(200_000)
    files = map(str, save(tmp_path, A=column[:, None], b=column, sample_weight=column, validate=column))
    options = dict(zip(("A", "b", "sample_weight", "validate"), files, strict=True))
    tracemalloc.start()
    bands(16, **options)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10 * column.nbytes


@pytest.mark.parametrize("kind", ["npy", "csv", "parquet", "libsvm", "csv.gz"])
def test_only_a_shape_that_suits_is_loaded(tmp_path, kind):
    files, options = written(tmp_path, kind, A, B)
    for ratio, is_loaded in ((8, True), (9, False), (1000, False)):
        read = partial(read_band, suits=lambda height, width, ratio=ratio: height >= ratio * width)
        assert all(bool(share) == is_loaded for share in bands(3, *files, read=read, **options))


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if kind != "npz"])
def test_ranks_predict_the_digits_of_one_process(tmp_path, kind):
    result, (files, options) = lasso(A, B, 0.1, intercept=True), written(tmp_path, kind, A, B)
    inputs = Inputs(*map(str, files), **options, offset=write_vector(tmp_path / "offset", -B, "csv"))
    alone = predict(Group(), result, inputs, None)
    np.testing.assert_allclose(alone.values, A @ result.x + result.intercept - B, atol=1e-6)
    parts = emulate(3, lambda comm: predict(Group(comm), result, inputs, None))
    for whole, stretches in zip(alone, zip(*parts, strict=True), strict=True):
        assert np.array_equal(np.concatenate(stretches), whole)


@pytest.mark.parametrize(("height", "apart"), [(1, False), (2, False), (2, True)])
def test_ranks_write_the_tasks_of_fewer_rows_than_they_are(tmp_path, height, apart):
    tasks = np.column_stack([B, A[:, 0]])
    result, files = lasso(A, tasks, 0.1), save(tmp_path, A=A[:height], b=tasks[:height])
    np.savetxt(table := tmp_path / "t.csv", np.hstack([A, tasks])[:height], delimiter=",")
    inputs = Inputs(*map(str, files)) if apart else Inputs(str(table), target="6,7")

    def write(comm):
        values, targets = predict(Group(comm), result, inputs, None)
        write_npy(Band.of(Group(comm), len(values)), tmp_path / "out.npy", np.hstack([values, targets]))

    emulate(4, write)
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), np.hstack([A @ result.x, tasks])[:height])

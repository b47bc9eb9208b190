from contextlib import nullcontext

import h5py
import numpy as np
import pytest

from spca_mpi import InputError
from spca_mpi.comm.group import Group
from spca_mpi.io.choosing import Regression
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.loading import load_regression

X = np.arange(15.0).reshape(5, 3) ** 2


def load(path, **options):
    return load_regression(Group(), Inputs(str(path), **options), "colocated")


@pytest.fixture
def cells(tmp_path):
    with h5py.File(tmp_path / "cells.h5ad", "w") as root:
        root.attrs["encoding-type"] = "anndata"
        root["X"], root["raw/X"], root["layers/counts"] = X, np.ones((5, 4)), 2 * X
        root["var/genes"] = np.array(["CD3D", "CD8A", "HES4"], h5py.string_dtype())
        root["var"].attrs["_index"] = "genes"
        root["obs/kind/codes"], root["obs/kind/categories"] = [0, 1, 0, 1, 1], [10, 20]
        root["obs/kind"].attrs["encoding-type"] = "categorical"
        root["obs/age"] = np.arange(5)
        root["obs/dose/values"], root["obs/dose/mask"] = np.arange(5), np.arange(5) == 3
    return tmp_path / "cells.h5ad"


def test_anndatas_target_is_a_gene_or_an_observation(cells):
    share = load(cells, target="CD8A")
    assert share.names == ["CD3D", "HES4"] and np.array_equal(share.A, X[:, ::2]) and np.array_equal(share.b, X[:, 1])
    assert np.array_equal(load(f"{cells}:layers/counts", target="age").A, 2 * X)
    assert load(cells, target="age").b.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(("target", "cause"), [(None, "--target"), ("kind", "categories"), ("dose", "NaN.* 3")])
def test_anndatas_codes_and_masked_values_are_never_taken(cells, target, cause):
    with pytest.raises(InputError, match=cause):
        load(cells, target=target)


def test_an_external_link_is_followed_and_a_broken_one_is_not_passed_over(tmp_path):
    with h5py.File(tmp_path / "store.h5", "w") as root:
        root["big"] = X
    with h5py.File(tmp_path / "main.h5", "w") as root:
        root["A"], root["preview"], root["b"] = h5py.ExternalLink("store.h5", "big"), X + 1, np.ones(5)
    assert np.array_equal(load(tmp_path / "main.h5").A, X)
    with h5py.File(tmp_path / "moved.h5", "w") as root:
        root["A"], root["preview"], root["b"] = h5py.ExternalLink("gone.h5", "big"), X + 1, np.ones(5)
    with pytest.raises(InputError, match=r"A is a link to gone\.h5"):
        load(tmp_path / "moved.h5")


def test_a_missing_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "A.h5", "w") as root:
        root.create_dataset("A", (5, 3), float, compression=40000, allow_unknown_filter=True)
    with pytest.raises(InputError, match=r"filter 40000.*hdf5plugin"):
        load(tmp_path / "A.h5", target="1")


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: None, None),
        (lambda path: path.unlink(), "part1.h5:rows is missing"),
        (lambda path: path.write_text("x"), "part1.h5:rows cannot be opened"),
        (lambda path: h5py.File(path, "w").close(), "part1.h5:rows is missing"),
        (lambda path: write_rows(path, np.ones((1, 3))), r"has only the shape \(1, 3\)"),
    ],
)
def test_a_virtual_dataset_needs_all_its_sources(tmp_path, damage, cause):
    whole, layout = np.arange(12.0).reshape(4, 3), h5py.VirtualLayout((4, 3), float)
    for number, rows in enumerate((slice(0, 2), slice(2, 4))):
        write_rows(tmp_path / f"part{number}.h5", whole[rows])
        layout[rows] = h5py.VirtualSource(f"part{number}.h5", "rows", (2, 3))
    with h5py.File(tmp_path / "whole.h5", "w") as root:
        root.create_virtual_dataset("A", layout)
    damage(tmp_path / "part1.h5")
    with pytest.raises(InputError, match=cause) if cause else nullcontext():
        assert np.array_equal(Regression(Inputs(str(tmp_path / "whole.h5")), needs_b=False).matrix().read(), whole)


def write_rows(path, rows):
    with h5py.File(path, "w") as root:
        root["rows"] = rows

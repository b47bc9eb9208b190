"""The wireless commands on users' files."""

import csv
import json

import h5py
import numpy as np
import pytest
import scipy.io

from spca_mpi import InputError, emulate, load_result, mimo_bc
from spca_mpi.comm.group import Group
from spca_mpi.io.loading_channels import load_channels
from spca_mpi.studies import wireless_figures

from support import complex_normal, invoke, solved

USERS = [complex_normal(k, 1 + k % 3, 4) for k in range(11)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def matlab_7_3(group, name, array):
    records = np.rec.fromarrays((array.real.T, array.imag.T), names="real,imag")
    dataset = group.create_dataset(name, data=records)
    dataset.attrs["MATLAB_class"] = np.bytes_("double")
    return dataset.ref


def write_users(kind):
    if kind == "numbered":
        np.savez("f.npz", **{f"user{k}": USERS[k] for k in reversed(range(11))}, power=10)
    elif kind == "named":
        np.savez("f.npz", **dict(zip("zyxwvutsrqp", USERS, strict=True)))
    elif kind == "cell":
        cell = np.empty(11, object)
        cell[:] = USERS
        scipy.io.savemat("f.npz", {"H": cell, "noise": 1}, appendmat=False)
    elif kind == "struct":
        scipy.io.savemat("f.npz", {"user": np.array([(user,) for user in USERS], [("H", object)])}, appendmat=False)
    else:
        with h5py.File("f.npz", "w") as file:
            references = [[matlab_7_3(file, f"#refs#/{k}", user)] for k, user in enumerate(USERS)]
            file.create_dataset("H", data=references, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")


@pytest.mark.parametrize(
    ("kind", "name"), [("numbered", ""), ("named", ""), ("cell", ""), ("struct", ""), ("7.3 cell", ":H")]
)
def test_a_container_of_users(kind, name):
    write_users(kind)
    np.savetxt("weights.txt", range(11))
    printed = invoke(f"mimo-bc f.npz{name} --weights weights.txt --power 10 --emulate 3 --quiet --out out").stdout
    assert "11 users × 1 to 3 receive antennas × 4 transmit antennas" in printed
    np.testing.assert_allclose(load_result("out").rates, mimo_bc(USERS, 10, weights=range(11)).rates, atol=1e-4)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"H": np.frompyfunc(np.eye, 1, 1)(np.full((2, 3), 2))}, "numbered along several axes"),
        ({"H": np.ones((2, 3)), "Rn": np.eye(3)}, "could be H"),
        ({"G_real": np.eye(3), "G_imag": np.eye(3)}, "could be H"),
    ],
)
def test_other_matrices_are_not_taken_for_users(variables, cause):
    scipy.io.savemat("f.mat", variables)
    with pytest.raises(InputError, match=cause):
        invoke("mimo-bc f.mat --power 1")


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("axes", ["receive,user,transmit", "transmit,receive,user", "user,receive,transmit"])
def test_ranks_read_their_users_along_any_axis(order, axes, monkeypatch):
    monkeypatch.setattr("spca_mpi.io.loading_channels.are_emulated", lambda group: False)
    H, names = np.array(complex_normal(0, 3, 5, 2), order=order), tuple(axes.split(","))
    np.save("H.npy", H)

    def load(comm):
        own = load_channels(group := Group(comm), "H.npy", "central", names)
        return own.H, own.checksum(group)

    parts, checksums = zip(*emulate(5, load), strict=True)
    np.testing.assert_array_equal(np.concatenate(parts, names.index("user")), H)
    assert set(checksums) == {load(None)[1]}


def test_an_experiment_resumes_on_real_ranks_and_is_reported():
    H = complex_normal(0, 30, 3, 2, 4)
    H[7] = np.inf
    scipy.io.savemat("H.mat", {"H": H.transpose(2, 3, 1, 0)})
    words = "mimo-bc H.mat --axes receive,transmit,user,draw --power-db -10,10 --out out"
    assert json.loads(invoke(f"{words} --max-iter 5 --json --quiet").stdout)["experiment"][1]["unconverged"]
    summary = solved(*words.split(), "--resume", ranks=2, status=3)
    assert [(point["converged"], point["bad"]) for point in summary["experiment"]] == [(29, 1)] * 2
    with open("out/draws.csv") as stream:
        rows = list(csv.DictReader(stream))
    assert (len(rows), rows[14]["draw"], rows[14]["status"]) == (60, "7", "bad")
    assert float(rows[59]["bits"]) == pytest.approx(mimo_bc(H[29], 10).bits, rel=2e-6)

    invoke("report out --out report")
    stored, bits = load_result("out"), [float(row["bits"]) for row in rows[1::2] if row["status"] == "converged"]
    (mean,), (_, loud) = wireless_figures.means({"": stored}).curves, wireless_figures.distributions(stored).curves
    assert (mean.x[1], mean.y[1]) == pytest.approx((10, np.mean(bits))) and loud.x == pytest.approx(sorted(bits))
    with open("report/index.html") as page:
        assert "leave out 2 of 60 solves" in page.read()


def test_the_report_draws_a_region(tmp_path):
    np.save("H.npy", complex_normal(0, 2, 2, 2))
    for number, weights in enumerate(([1, 0], [0, 1])):
        np.save("w.npy", weights)
        invoke(f"mimo-bc H.npy --weights w.npy --power 10 --out run{number}")
    invoke("report run0 run1 --out report")
    assert "user 1, bit/s/Hz" in (tmp_path / "report" / "region.svg").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--weights three.npy", "three.npy has 3 weights, and H has 2 users"),
        ("--axes draw,user,receive,transmit", r"must have shape \(draws, users"),
        ("--resume --out out --weights two.npy", "weights differs"),
        ("--resume --out out --axes user,transmit,receive", "axes was user,receive,transmit"),
    ],
)
def test_bad_input(options, cause):
    for name, array in {"H": complex_normal(0, 2, 2, 2), "two": [1, 2], "three": [1, 2, 3]}.items():
        np.save(name, array)
    invoke("mimo-bc H.npy --power 10 --max-iter 1 --out out")
    with pytest.raises(InputError, match=cause):
        invoke(f"mimo-bc H.npy --power 10 {options}")

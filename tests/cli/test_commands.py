import csv
import json
import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from sklearn.linear_model import Lasso

from spca_mpi.cli import options
from spca_mpi.comm.wire import TOPOLOGIES
from spca_mpi.core.steps import RULES

from support import ROOT, assert_refused, execute, gap, problem, run, save, solved

A, b, mu = problem()


@pytest.mark.parametrize(("words", "shown"), [([], "energy-efficiency"), (["lasso"], "greedy-bcd")])
def test_help_loads_nothing_heavy(words, shown):
    done = execute([sys.executable, "-X", "importtime", "-m", "spca_mpi", *words, "--help"])
    assert done.returncode == 0 and shown in done.stdout
    assert not any(f" {module}\n" in done.stderr for module in ("numpy", "mpi4py", "numba"))


def test_the_choices_are_the_solvers():
    assert options.TOPOLOGIES == TOPOLOGIES and set(RULES) < set(options.STEPS)


def test_the_result_folder(tmp_path):
    arguments = ("lasso", *save(tmp_path, A=A, b=b), "--out", tmp_path / "run")
    printed = solved(*arguments)
    assert printed == json.loads((tmp_path / "run" / "result.json").read_text())
    assert (
        printed["format_version"] == 1
        and printed["mu"] == pytest.approx(mu)
        and printed["seconds"].keys() >= {"load", "solve"}
    )
    assert gap(A, b, mu, np.load(tmp_path / "run" / "x.npy")) == pytest.approx(printed["gap"], abs=1e-12)
    assert_refused(run(*arguments), "--overwrite")
    early = solved(*arguments, "--overwrite", "--max-iter", 2, status=3)
    assert (early["converged"], early["stop_reason"]) == (False, "max_iter")


def test_a_table_gives_named_coefficients(tmp_path):
    names = ["=x", *(f"x{k}" for k in range(1, 70))]
    np.savetxt(tmp_path / "t.csv", np.column_stack([A, b]), delimiter=",", header=",".join([*names, "y"]), comments="")
    solved(
        "lasso",
        tmp_path / "t.csv",
        "--target",
        "y",
        "--mu",
        2,
        "--intercept",
        "--tol",
        1e-10,
        "--out",
        tmp_path / "run",
    )
    expected = Lasso(2 / 40, tol=1e-13, max_iter=10**5).fit(A, b).coef_
    with open(tmp_path / "run" / "coefficients.csv") as stream:
        found = {row["name"].lstrip("'"): float(row["coefficient"]) for row in csv.DictReader(stream)}
    assert found == pytest.approx({names[k]: expected[k] for k in expected.nonzero()[0]}, abs=1e-6)


def test_emulated_ranks_need_no_mpi_and_their_tables_fit_a_terminal(tmp_path):
    scipy.sparse.save_npz(tmp_path / "A.npz", scipy.sparse.csr_array(A))
    arguments = ("lasso", tmp_path / "A.npz", *save(tmp_path, b=b), "--out", tmp_path / "run")
    options = ("--emulate", 1024, "--max-iter", 2, "--topology", "decentralized", "--latency", 1)
    done = run(*arguments, *options, environment={"MPI4PY_LIBMPI": "/nowhere.so", "COLUMNS": "60"})
    assert done.returncode == 3 and "1,024 emulated ranks" in done.stdout and "predicted seconds" in done.stdout
    assert len(done.stdout.splitlines()) < 60
    assert max(len(line) for line in done.stdout.splitlines() if line.startswith("|")) <= 60
    resumed = solved(*arguments, "--resume", "--emulate", 7, "--trace")
    assert (resumed["emulated"], resumed["resumed_from"], resumed["per_rank"][0]["owned"]) == (True, 2, 0)
    assert gap(A, b, mu, np.load(tmp_path / "run" / "x.npy")) <= 1e-6 and "trace.json" in resumed["files"]


def test_slow_stela_points_to_the_faster_method(tmp_path):
    done = run("lasso", *save(tmp_path, A=problem(correlation=0.99)[0], b=b), "--mu-ratio", 0.01, "--max-iter", 600)
    assert done.returncode == 3 and done.stderr.count("--method working-set") == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("lasso A.npy b.npy --out A.npy/run", "cannot write"),
        ("lasso A.npy b.npy --resume", "--out"),
        ("lasso A.npy b.npy --frobnicate", "No such option"),
        ("lasso A.npy b.npy --trace", "--out"),
        ("lasso A.npy b.npy --latency 1", "--emulate"),
        ("basis-pursuit A.npy A.npy --emulate 40", "one row or column"),
        ("mimo-bc A.npy", "--power"),
        ("mimo-bc A.npy --power 1", "shape"),
        ("energy-efficiency A.npy", "no array named 'w'"),
        ("report nowhere", "no such file"),
    ],
)
def test_refusals(tmp_path, arguments, cause):
    save(tmp_path, A=A, b=b)
    assert_refused(run(*arguments.split(), cwd=tmp_path), cause)


def test_checkpoints_of_other_data_or_cut_off_are_refused(tmp_path):
    paths, out = save(tmp_path, A=A, swapped=A[:, ::-1], b=b), ("--out", tmp_path / "run")
    solved("lasso", paths[0], paths[2], *out, "--max-iter", 3, status=3)
    assert_refused(run("lasso", paths[1], paths[2], *out, "--resume"), "other data: A differs")
    assert_refused(run("lasso", paths[0], paths[2], *out, "--resume", "--mu", 1), "mu was not given")
    os.truncate(tmp_path / "run" / "checkpoint.npz", 500)
    assert_refused(run("lasso", paths[0], paths[2], *out, "--resume"), "cut off")


def test_a_full_disk_loses_nothing(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if not shutil.which("mount") or execute(["mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", disk]).returncode:
        pytest.skip("mounting a small disk needs root")
    try:
        solved("lasso", *save(tmp_path, A=A, b=b), "--out", disk, "--checkpoint-every", 100)
        before = {path: path.read_bytes() for path in disk.iterdir()}
        wide = save(tmp_path, A=problem(40, 10_000)[0], b=b)
        arguments = ("--method", "working-set", "--out", disk, "--overwrite", "--checkpoint-every", 0)
        done = run("lasso", *wide, *arguments, environment={"TMPDIR": str(tmp_path)})
        assert (
            done.returncode == 1
            and "Traceback" not in done.stderr
            and done.stderr.count("cannot write a checkpoint") == 1
        )
        assert {path: path.read_bytes() for path in disk.iterdir()} == before
        assert np.load(Path(done.stderr.split()[-1]) / "x.npy").shape == (10_000,)
    finally:
        subprocess.run(["umount", disk], check=True)


@pytest.mark.slow
def test_the_built_wheel_runs_without_an_mpi_library(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "spca_mpi", source / "spca_mpi", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.cfg", "README.md"):
        shutil.copy(ROOT / name, source)
    built = execute([sys.executable, "-m", "pip", "install", "--no-deps", "--target", tmp_path / "site", source])
    assert built.returncode == 0, built.stderr
    assert (tmp_path / "site" / "spca_mpi" / "studies" / "report.html").exists()
    environment = {"PYTHONPATH": f"{tmp_path / 'site'}:{sysconfig.get_path('purelib')}", "MPI4PY_LIBMPI": "/nowhere.so"}
    done = execute([sys.executable, "-S", tmp_path / "site" / "bin" / "spca-mpi", "demo"], environment, cwd=tmp_path)
    assert done.returncode == 0 and "one process: converged" in done.stdout, done.stderr

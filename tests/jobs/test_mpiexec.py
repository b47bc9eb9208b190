"""The command line under a real launcher."""

import json
import sys

import numpy as np
import pytest
import scipy.sparse

from spca_mpi.comm.startup import library
from spca_mpi.studies.launcher import find_mpiexec

from support import assert_refused, command, execute, gap, problem, run, save, solved

A, b, mu = problem()


def test_the_demo():
    done = run("demo", ranks=3)
    assert done.returncode == 0 and done.stdout.count("3 ranks (central): converged") == 1 and "S2.2" in done.stdout


def test_generate_is_the_same_on_any_ranks(tmp_path):
    for ranks in (None, 3):
        assert (
            run("generate", "--rows", 20, "--columns", 70, "--out", tmp_path / str(ranks), ranks=ranks).returncode == 0
        )
    assert all(
        (tmp_path / "3" / name).read_bytes() == (tmp_path / "None" / name).read_bytes() for name in ("A.npy", "b.npy")
    )


def test_sparse_files_and_a_resume_on_other_ranks(tmp_path):
    scipy.sparse.save_npz(tmp_path / "A.npz", scipy.sparse.csr_array(A))
    arguments = ("lasso", tmp_path / "A.npz", *save(tmp_path, b=b), "--out", tmp_path / "run")
    first = solved(*arguments, "--max-iter", 5, "--topology", "decentralized", ranks=2, status=3)
    second = solved(*arguments, "--resume", ranks=4)
    assert (first["iterations"], second["resumed_from"], second["per_rank"][0]["owned"]) == (5, 5, 0)
    assert gap(A, b, mu, np.load(tmp_path / "run" / "x.npy")) <= 1e-6
    assert run("report", tmp_path / "run", "--out", tmp_path / "r.html").returncode == 0
    assert f"{second['predicted_bytes']['S1.1']:,}" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("arguments", ["mimo-bc H.npy --power-db 10", "energy-efficiency problem.npz"])
def test_wireless_with_more_ranks_than_users(tmp_path, arguments):
    run("generate", arguments.split()[0], "--users", 3, cwd=tmp_path)
    solved(*arguments.split(), "--out", "run", "--max-iter", 1, cwd=tmp_path, status=3)
    spread = solved(*arguments.split(), "--out", "run", "--resume", ranks=4, cwd=tmp_path)
    assert spread["objective"] == pytest.approx(
        solved(*arguments.split(), "--emulate", 5, cwd=tmp_path)["objective"], rel=1e-10
    )


@pytest.mark.slow
def test_each_rank_holds_only_its_block(tmp_path):
    def peaks(*paths):
        return np.array(
            [
                rank["peak_memory_bytes"]
                for rank in solved("lasso", *paths, "--max-iter", 3, ranks=3, status=3)["per_rank"]
            ]
        )

    small = save(tmp_path, A=A, b=b)
    peaks(*small)  # any compiling is done here
    fixed, large = peaks(*small), np.random.default_rng(0).standard_normal((2000, 12_000))
    extra = peaks(*save(tmp_path, A=large, b=large[:, 0] + large[:, 1])) - fixed
    assert extra[0] < 10e6 and (extra[1:] < 1.2 * large.nbytes / 2).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nan.npy b.npy", "row 3, column 69"),
        ("A.npy b.npy --groups A.npy", "one row or column"),
        ("gone.npy b.npy", "no such file"),
        ("A.npy b.npy --emulate 4", "without a launcher"),
        ("A.npy b.npy --mu 0", "mu must be"),
    ],
)
def test_bad_input_ends_every_rank_with_one_message(tmp_path, arguments, cause):
    spoilt = A.copy()
    spoilt[3, 69] = np.nan
    save(tmp_path, A=A, b=b, nan=spoilt)
    assert_refused(run("lasso", *arguments.split(), ranks=3, cwd=tmp_path), cause)


@pytest.mark.parametrize(
    ("other", "cause"), [("--tol=0.5", "--tol is 1e-06 on rank 0 and 0.5 on rank 1"), ("--what", "No such option")]
)
def test_options_that_differ_between_ranks(tmp_path, other, cause):
    words = command("lasso", *save(tmp_path, A=A, b=b), ranks=1)
    assert_refused(execute([*words, ":", *words[1:], other]), cause)


def test_a_launcher_from_another_mpi():
    ours_is_open = "Open MPI" in library()
    foreign = (
        {"PMI_SIZE": "2", "PMI_RANK": "0"}
        if ours_is_open
        else {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    )
    assert_refused(run("doctor", environment=foreign), "MPI4PY_LIBMPI")
    assert_refused(run("demo", ranks=2, environment={"MPI4PY_LIBMPI": "/nowhere.so"}), "no MPI library")


def test_an_exception_on_one_rank_ends_the_job():
    code = "from mpi4py import MPI; import spca_mpi\n"
    code += "spca_mpi.lasso([[1.]], [1.], comm=MPI.COMM_WORLD, callback=lambda _: 1 / 0)"
    done = execute([find_mpiexec(), "-n", "3", sys.executable, "-c", code])
    assert done.returncode == 1 and done.stderr.count("ZeroDivisionError") == 1


def test_doctor():
    findings = solved("doctor")
    assert not findings["problems"] and findings["latency_seconds"] > 0 and "MPI" in findings["library"]


@pytest.mark.slow
def test_a_scaling_study_is_continued(tmp_path):
    arguments = (
        "scale",
        "--rows",
        50,
        "--size",
        100,
        "--repeats",
        1,
        "--topologies",
        "central",
        "--emulate",
        8,
        "--out",
        tmp_path,
    )
    first = solved(*arguments, "--ranks", "1,2")
    done = run(*arguments, "--ranks", "1,2,3", "--latency", 1e-6, "--bandwidth", "10G", "--json")
    second = json.loads(done.stdout)
    assert (
        ", 3 ranks" in done.stderr and ", 1 rank\n" not in done.stderr and second["measured"][:2] == first["measured"]
    )
    assert all((row["speed_up"] is None) == row["oversubscribed"] for row in second["measured"])
    assert second["predicted"][1]["bytes"] == second["measured"][1]["bytes"]
    assert second["predicted"][-1]["ranks"] == 8 and (tmp_path / "predicted.png").exists()


@pytest.mark.slow
def test_compare_under_mpi(tmp_path):
    stela, working_set = solved("compare", *save(tmp_path, A=A, b=b), "--mu-ratio", 0.1, "--repeats", 1, ranks=2)[
        "rows"
    ]
    assert stela["rounds"] > working_set["rounds"] > 0 and isinstance(stela["seconds"], float)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["riboflavin", "gasoline", "news20"])
def test_real_data_by_stela(data, tmp_path, name):
    folder, known = data / "regression" / name, json.loads((data / "regression" / "optima.json").read_text())[name][0]
    b = np.load(folder / "b.npy")
    files = (next(folder.glob("A.*")), *save(tmp_path, b=b - b.mean()))
    result = solved("lasso", *files, *["--intercept"] * (name != "news20"), ranks=3 if name == "news20" else 2)
    assert (result["mu"], result["objective"]) == pytest.approx((known["mu"], known["objective"]), rel=1e-6)


def test_a_first_run_books_no_compiling_as_solving(tmp_path):
    code = """
import json, spca_mpi, numpy as np
from mpi4py import MPI
comm = MPI.COMM_WORLD
A = np.random.default_rng(comm.rank).standard_normal((30, 20 * comm.rank))
result = spca_mpi.lasso(A, np.ones(30), method="sparsa", comm=comm)
if comm.rank == 0:
    print(json.dumps([result.seconds, result.per_rank, result.history["seconds"]]))
"""
    done = execute([find_mpiexec(), "-n", "2", sys.executable, "-c", code], {"NUMBA_CACHE_DIR": str(tmp_path)})
    seconds, per_rank, history = json.loads(done.stdout)
    assert 0 < history[-1] <= seconds["solve"] < seconds["compile"] / 4
    assert all(0 < rank["compute_seconds"] + rank["wait_seconds"] < seconds["compile"] / 4 for rank in per_rank)

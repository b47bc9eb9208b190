"""Studies of a user's own commands."""

import json
import os
import re
import shutil
import signal
import subprocess
import time

import click
import pytest

from spca_mpi import InputError
from spca_mpi.cli.main import cli
from spca_mpi.studies.scaling.commands import fingerprints, labels
from spca_mpi.studies.scaling.stored import load_study

from support import cluster_file, command, execute, problem, run, save, solved

#: Shares out a fixed amount of waiting, and fails or hangs on the rank counts that it is told.
SCRIPT = """
import os, sys, time
from mpi4py import MPI
comm = MPI.COMM_WORLD
os.write(1, b'{"noise": 1}')
if str(comm.size) in os.environ.get("FAILS", ""):
    raise ValueError("not on so many")
time.sleep(600 if str(comm.size) in os.environ.get("HANGS", "") else float(sys.argv[1]) / comm.size)
comm.Allreduce(MPI.IN_PLACE, [bytearray(800), MPI.DOUBLE])
"""
EXTRAP = os.environ.get("SPCA_MPI_EXTRAP", "extrap")
ONCE = ("scale", "--repeats", 1, "--out", "study")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "work.py").write_text(SCRIPT)
    A, b, _ = problem()
    save(tmp_path, A=A, b=b)
    return tmp_path


def counts(rows):
    return [row["ranks"] for row in rows]


def test_labels_keep_what_tells_commands_apart():
    commands = [("lasso", "A", "--method", "admm"), ("lasso", "A"), ("run", "--quiet", "x/mine.py", "A"), ("path", "A")]
    assert list(labels(commands).values()) == ["lasso --method admm", "lasso", "mine.py", "path"]
    assert len(set(labels([("run", "a.py", "1", "2"), ("run", "a.py", "2", "1")]).values())) == 2


def test_a_scripts_own_modules_are_among_its_inputs(folder):
    (folder / "main.py").write_text("import numpy\ndef f():\n    from work import comm")
    assert set(fingerprints(("run", str(folder / "main.py"), "A.npy"))) == {
        str(folder / "main.py"),
        str(folder / "work.py"),
    }


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--", "none is given"),
        ("-- python work.py", "-- run SCRIPT"),
        ("-- report x", "got 'report'"),
        ("-- lasso A.npy b.npy --out x", "--out is the study's own"),
        ("-- lasso A.npy b.npy --emulate=4", "--emulate is the study's own"),
        ("-- run --trace work.py", "take no --trace"),
        ("-- lasso A.npy -- lasso A.npy --metod fista", "--metod"),
        ("--methods fista -- lasso A.npy", "--methods is for a generated problem"),
        ("--mode weak -- lasso A.npy", "needs {ranks}"),
        ("lasso A.npy b.npy", "put -- before it"),
        ("run work.py", "put -- before it"),
    ],
)
def test_a_command_that_cannot_be_studied_is_refused_before_any_run(tmp_path, words, cause):
    with pytest.raises((InputError, click.UsageError)) as refusal:
        cli.main(["scale", "--out", str(tmp_path / "study"), *words.split()], standalone_mode=False)
    assert cause in str(refusal.value) and not (tmp_path / "study").exists()


@pytest.mark.slow
def test_commands_are_compared_with_their_true_counts(folder):
    first, second = ("lasso", "A.npy", "b.npy"), ("lasso", "A.npy", "b.npy", "--method", "fista")
    options = (*ONCE, "--ranks", 2, "--emulate", 3, "--cluster", cluster_file(folder, 2), "--json")
    assert run(*options, "--", *first, cwd=folder).returncode == 0
    done = run(*options, "--", "spca-mpi", *second, cwd=folder)
    found = json.loads(done.stdout)
    assert [row["label"] for row in found["measured"]] == ["lasso", "lasso --method fista"]
    assert "] lasso, " not in done.stderr and [row["nodes"] for row in found["predicted"]] == [1, 1, 2] * 2
    for row, words in zip(found["measured"], (first, second), strict=True):
        alone = solved(*words, ranks=2, cwd=folder)
        twin = next(one for one in found["predicted"] if (one["label"], one["ranks"]) == (row["label"], 2))
        assert row["bytes"] == twin["bytes"] == sum(entry["bytes"] for entry in alone["signaling"].values())
    assert run("report", "study", cwd=folder).returncode == 0
    page = (folder / "report" / "index.html").read_text()
    assert "strong, lasso --method fista, as predicted: the largest loss is" in page


@pytest.mark.slow
def test_a_failed_point_costs_no_other_and_is_tried_again(folder):
    words = (*ONCE, "--ranks", "1,2,3", "--emulate", 0, "--patience", 15, "--json", "--", "run", "work.py", 0.1)
    done = run(*words, cwd=folder, environment={"FAILS": "2", "HANGS": "3"})
    stored = load_study(folder / "study")
    assert done.returncode == 3 and "Traceback" not in done.stderr and counts(stored.measured) == [1]
    assert "ValueError: not on so many (work.py, line 7)" in stored.failed[0]["reason"] and not stored.predicted
    assert stored.failed[1]["reason"] == "it did not end within --patience, 15 s"

    done = run(*words, cwd=folder)
    assert done.returncode == 0 and done.stderr.count("[") == 2 and not (folder / "study" / "failed.csv").exists()
    assert [row["bytes"] for row in json.loads(done.stdout)["measured"]] == [0, 1600, 3200]

    (folder / "work.py").write_text(SCRIPT.replace("800", "80"))
    done = run(*words, cwd=folder)
    assert "work.py are dropped" in done.stderr and json.loads(done.stdout)["measured"][1]["bytes"] == 160


@pytest.mark.slow
def test_ranks_in_a_command_make_it_weak(folder):
    words = (*ONCE, "--ranks", 100, "--emulate", 2, "--json", "--", "run", "work.py", "{ranks}e-2")
    rows = json.loads(run(*words, cwd=folder).stdout)["predicted"]
    assert counts(rows) == [1, 2, 100] and {row["mode"] for row in rows} == {"weak"}
    assert all(0.01 <= row["seconds"] < 0.1 for row in rows) and rows[2]["bytes"] == 2 * 99 * 800


@pytest.mark.slow
def test_a_study_stops_at_its_limit_or_a_signal_and_goes_on(folder):
    def stored():
        return json.loads((folder / "study" / "points.json").read_text())

    options, work = (*ONCE, "--ranks", "1,2,3", "--emulate", 0), ("--", "run", "work.py", 0)
    assert run(*options, "--max-time", 12, *work, cwd=folder, environment={"HANGS": "2"}).returncode == 3
    assert (stored()["stop_reason"], len(stored()["points"]), stored()["failed"]) == ("max_time", 1, [])
    assert run(*options, "--max-time", 2, *work, cwd=folder, environment={"HANGS": "2"}).returncode == 3
    assert stored()["stop_reason"] == "max_time" and "--max-time" in stored()["failed"][0]["reason"]

    (folder / "slow.py").write_text("import time; time.sleep(600)")
    words = command(*options, "--", "run", "slow.py")
    with subprocess.Popen(words, cwd=folder, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as study:
        assert study.stderr.readline().startswith("[1/3]")
        time.sleep(1)
        study.send_signal(signal.SIGTERM)
        assert study.wait(30) == 3 and stored()["stop_reason"] == "interrupted"
    assert run(*options, *work, cwd=folder).returncode == 0 and len(stored()["points"]) == 3


@pytest.mark.slow
def test_a_first_point_that_outlasts_every_job_does_not_hold_up_the_rest(folder):
    words = (*ONCE, "--ranks", "1,2", "--emulate", 0, "--max-time", 12, "--", "run", "work.py", 0)
    for _ in range(2):
        run(*words, cwd=folder, environment={"HANGS": "1"})
    assert json.loads((folder / "study" / "points.json").read_text())["stop_reason"] == "finished"
    assert counts(load_study(folder / "study").measured) == [2]


@pytest.mark.slow
def test_an_earlier_command_keeps_its_own_options_until_it_changes(folder):
    (folder / "other.py").write_text(SCRIPT)
    run(*ONCE, "--ranks", "1,2", "--emulate", 0, "--mode", "weak", "--", "run", "work.py", 0, cwd=folder)
    words = (*ONCE, "--ranks", 1, "--emulate", 0, "--", "run", "other.py", 0)
    run(*words, cwd=folder)
    found = [(row["label"], row["mode"], row["ranks"]) for row in load_study(folder / "study").measured]
    assert found == [("work.py", "weak", 1), ("work.py", "weak", 2), ("other.py", "strong", 1)]
    (folder / "other.py").write_text("raise SystemExit('the grid is odd')")
    assert run(*words, cwd=folder).returncode == 3
    assert {row["label"] for row in load_study(folder / "study").measured} == {"work.py"}
    assert "the grid is odd" in load_study(folder / "study").failed[0]["reason"]


def test_a_study_in_which_nothing_works_is_an_error(folder):
    done = run(*ONCE, "--ranks", 1, "--emulate", 0, "--", "lasso", "absent.npy", cwd=folder)
    assert done.returncode == 2 and "absent.npy: no such file" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which(EXTRAP), reason="Extra-P is not on the PATH, nor named in SPCA_MPI_EXTRAP")
def test_extra_p_finds_the_law_of_the_bytes(folder):
    run(*ONCE, "--ranks", 1, "--emulate", 16, "--", "run", "work.py", 0.1, cwd=folder)
    done = execute([EXTRAP, "--json", "study/extrap.jsonl", "--print", "functions"], cwd=folder)
    lines = re.findall(r"^(-[\d.]+) \+ ([\d.]+) \* p\^\(1\)$", done.stdout, re.MULTILINE)
    assert pytest.approx([-1600, 1600]) in [list(map(float, line)) for line in lines]

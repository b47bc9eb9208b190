"""Results, checkpoints and converted matrices: whole or absent, and open in every later release."""

import csv
import json
import os
import shutil

import numpy as np
import pytest

import spca_mpi
from spca_mpi import InputError, Request, load_result
from spca_mpi.io import results
from spca_mpi.io.checkpoints import read_checkpoint, write_checkpoint
from spca_mpi.studies.generators import paper_channels, paper_network, pursuit_problem

from support import FIXTURES, gap, problem, solved

SOLVES = {
    "stela": lambda **options: spca_mpi.lasso(*problem(), step="decreasing", **options),
    "working-set": lambda **options: spca_mpi.lasso(
        *problem(correlation=0.9), method="working-set", inner="sweeps", **options
    ),
    "path": lambda **options: spca_mpi.lasso_path(*problem()[:2], points=5, cv=2, **options),
    "basis-pursuit": lambda **options: spca_mpi.basis_pursuit(*pursuit_problem("dct", 30, 80, 5, 4, 0), **options),
    "mimo-bc": lambda **options: spca_mpi.mimo_bc(paper_channels(slice(0, 6), 2, 3, 0), 10, **options),
    "energy-efficiency": lambda **options: spca_mpi.energy_efficiency(**paper_network(6, slice(0, 6), 0), **options),
}


@pytest.mark.parametrize("name", SOLVES)
def test_a_resumed_run_ends_where_a_whole_one_does(tmp_path, name):
    def stop_at_two(seen):
        if seen.snapshot:
            write_checkpoint(tmp_path / "c.npz", seen.snapshot, {})
        return (Request.STOP | Request.SNAPSHOT) * (seen.iteration == 2)

    assert SOLVES[name](callback=stop_at_two).stop_reason == "interrupted"
    whole, resumed = SOLVES[name](), SOLVES[name](resume=read_checkpoint(tmp_path / "c.npz")[0])
    assert resumed.converged and resumed.resumed_from == 2 and resumed.objective == pytest.approx(whole.objective)
    assert resumed.history["iteration"] == list(range(resumed.iterations + 1))
    assert name == "working-set" or resumed.iterations == whole.iterations


@pytest.mark.parametrize("name", SOLVES)
def test_a_result_opens_whole(tmp_path, name):
    result = SOLVES[name]()
    results.write_result(tmp_path, result, {})
    opened = load_result(tmp_path)
    assert results.summary(opened) == results.summary(result) and np.array_equal(opened.x, result.x)
    assert opened.arrays.keys() == result.arrays.keys()
    np.testing.assert_equal(opened.history, result.history)


def test_a_crash_while_replacing_a_result_mixes_nothing(tmp_path, monkeypatch):
    old, new, replace = SOLVES["mimo-bc"](), SOLVES["stela"](), os.replace
    for fatal in range(4):
        results.write_result(tmp_path, old, {})
        calls = iter(range(100))

        def crashing(source, target, calls=calls, fatal=fatal):
            if next(calls) == fatal:
                raise OSError("crash")
            replace(source, target)

        with monkeypatch.context() as patch, pytest.raises(OSError, match="crash"):
            patch.setattr(os, "replace", crashing)
            results.write_result(tmp_path, new, {})
        opened, expected = load_result(tmp_path), new if fatal else old
        assert opened.problem == expected.problem and np.array_equal(opened.x, expected.x)
        assert (tmp_path / "rates.npy").exists() == (expected is old)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    risky, harmless = (
        ["=1+1", "@SUM(A1)", "-x", " +2", "007", "1-2", "SEPT2", "1E5"],
        ["age", "a,b", 'say "hi"', "größe"],
    )
    results.write_table(tmp_path / "t.csv", {"name": risky + harmless, "value": [-1.5] * 12})
    with open(tmp_path / "t.csv", encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert [row["name"] for row in rows] == [f"'{name}" for name in risky] + harmless and rows[0]["value"] == "-1.5"


def test_a_later_format_is_refused(tmp_path):
    shutil.copytree(FIXTURES / "lasso", tmp_path / "run")
    (tmp_path / "run" / "result.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="later release"):
        load_result(tmp_path / "run")


@pytest.mark.parametrize(
    "arguments",
    [
        "lasso dense.npz",
        "path sparse.npz --points 4 --cv 2 --method stela",
        "basis-pursuit dense.h5",
        "mimo-bc H.npy --power 10",
        "energy-efficiency problem.npz",
    ],
)
def test_version_1_opens_and_resumes(tmp_path, arguments):
    name = arguments.split()[0]
    stored = load_result(FIXTURES / name)
    assert stored.problem == name and not stored.converged and stored.history["iteration"][-1] == stored.iterations
    shutil.copytree(FIXTURES / name, tmp_path / "run")
    resumed = solved(*arguments.split(), "--out", tmp_path / "run", "--resume", cwd=FIXTURES)
    assert resumed["converged"] and resumed["resumed_from"] == stored.iterations
    if name == "lasso":
        with np.load(FIXTURES / "dense.npz") as arrays:
            assert gap(arrays["A"], arrays["b"], resumed["mu"], np.load(tmp_path / "run" / "x.npy")) <= 1e-6


MODELS = FIXTURES / "models"
#: Each folder there is what its command left after one iteration.
COMMANDS = dict(line.split(": ") for line in (MODELS / "commands.txt").read_text().splitlines())


@pytest.mark.parametrize("name", COMMANDS)
def test_each_stored_model_opens_whole_and_resumes(call, tmp_path, name):
    shutil.copytree(MODELS, tmp_path, dirs_exist_ok=True)
    stored, written = load_result(name), json.loads((MODELS / name / "result.json").read_text())
    files = {file.stem for file in (MODELS / name).glob("*.np[yz]")} - {"x", "checkpoint"}
    assert not stored.converged and stored.arrays.keys() == files and results.summary(stored).keys() == written.keys()
    if stored.problem in ("lasso", "path"):
        data = "g.bed --pheno traits.txt --covar traits.txt:age,site" if name == "genotypes" else "table.csv"
        assert json.loads(call(f"predict {name} {data} --json"))["scored"] >= 30
    resumed = json.loads(call(f"{COMMANDS[name]} --out {name} --resume --json"))
    afresh = json.loads(call(f"{COMMANDS[name]} --json"))
    assert resumed["converged"] and "resumed_from" in resumed and written.keys() - {"notes"} <= resumed.keys()
    assert resumed["objective"] == pytest.approx(afresh["objective"], rel=1e-5)


def test_a_pairwise_count_opens_unchanged_and_is_never_added_to_the_least_one(tmp_path):
    folder = FIXTURES / "decentralized"
    stored = load_result(folder)
    assert stored.signaling == json.loads((folder / "result.json").read_text())["signaling"]
    shutil.copytree(folder, tmp_path / "run")
    solved("lasso", "dense.npz", "--out", tmp_path / "run", "--resume", cwd=FIXTURES)
    history, rows = load_result(tmp_path / "run").history, len(stored.history["bytes"])
    assert history["pairwise_bytes"][:rows] == stored.history["bytes"]
    assert np.isnan(history["bytes"][: rows - 1]).all() and history["bytes"][rows - 1] == 0
    assert np.isnan(history["rounds"][: rows - 1]).all() and history["rounds"][rows - 1] == 0

import json
import shutil
from dataclasses import asdict

import pytest

from spca_mpi import InputError, energy_efficiency, lasso
from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.emulation.profile import Profile
from spca_mpi.studies.generators import cellular_network, paper_lasso
from spca_mpi.studies.scaling import emulated, monitoring
from spca_mpi.studies.scaling.point import Point
from spca_mpi.studies.scaling.stored import load_study

from support import FIXTURES, assert_refused, on_emulated_ranks, run, solved

SMALL = ("--rows", 20, "--size", 40, "--repeats", 1)


def test_an_emulated_point_is_priced_for_any_network():
    found = emulated.emulate_point(Point("lasso", "stela", "central", 4, 100, 300, max_iter=5, repeats=1))
    cluster = Cluster().with_network(latency=1, bandwidth=1e30)
    slow = Profile(**found["loop"]).priced(4, cluster)
    assert slow.communication == pytest.approx(5 * 5 * 2)  # four exchanges and the verdict, two hops each
    assert found["loop_bytes"] == 5 * 8 * (2 * 3 * 100 + 2 * 300 + 3)
    assert min(slow) >= 0 and Profile(**found["solve"]).priced(4, cluster).total > slow.total


@pytest.mark.slow
def test_rank_counts_that_the_machine_lacks_are_emulated(tmp_path):
    done = run("scale", *SMALL, "--ranks", 300, "--emulate", 4, "--max-iter", 4, "--out", tmp_path)
    assert done.returncode == 0 and "Predicted by emulation" in done.stdout and "Measured" not in done.stdout
    assert max(map(len, done.stdout.replace(str(tmp_path), "").splitlines())) <= 80
    rows = load_study(tmp_path).predicted
    alike = on_emulated_ranks(300, lasso, *paper_lasso(20, 40, 0.1, 0), max_iter=4, stop="kkt", topology="colocated")
    assert [row["ranks"] for row in rows] == [1, 2, 4, 300] and {row["kind"] for row in rows} == {"prediction"}
    assert rows[-1]["bytes"] == sum(entry["bytes"] for entry in alike.signaling.values())


def test_a_weak_study_says_where_the_memory_ends(tmp_path):
    done = run("scale", "--mode", "weak", "--size", 10**9, "--ranks", 5000, "--emulate", 2, "--out", tmp_path)
    assert done.returncode == 0 and "3 points are not emulated" in done.stderr


def test_a_version_1_study_is_continued_with_its_count_marked(tmp_path):
    shutil.copytree(FIXTURES / "study", tmp_path / "study")
    before = load_study(tmp_path / "study")
    options = ("--topologies", "decentralized", "--emulate", 2, "--out", tmp_path / "study")
    found = solved("scale", *SMALL, "--ranks", "1,2", *options)
    for old, new in zip(before.measured, found["measured"], strict=True):
        assert old.keys() <= new.keys() and new["count"] == "pairwise"
        assert all(new[name] == old[name] for name in ("seconds", "bytes", "speed_up", "compute"))
    assert before.predicted[0].keys() <= found["predicted"][0].keys() and found["predicted"][1]["count"] == "least"
    stored = json.loads((FIXTURES / "study" / "points.json").read_text())["points"]
    kept = json.loads((tmp_path / "study" / "points.json").read_text())["points"]
    assert [entry["result"] for entry in kept[: len(stored)]] == [entry["result"] for entry in stored]


@pytest.mark.parametrize("problem", ["lasso", "energy-efficiency"])
def test_a_version_2_study_is_continued_without_running_anything(tmp_path, problem):
    shutil.copytree(FIXTURES.with_name("version-2") / problem, tmp_path / "study")
    before = load_study(tmp_path / "study")
    done = run(
        "scale", problem, *SMALL, "--ranks", "1,2", "--emulate", 4, "--max-iter", 12, "--out", tmp_path / "study"
    )
    after = load_study(tmp_path / "study")
    assert done.returncode == 0 and "[" not in done.stderr
    for old, new in zip(before.measured + before.predicted, after.measured + after.predicted, strict=True):
        assert {name: new[name] for name in old} == pytest.approx(old) and 0 < new["parallel_efficiency"] <= 1


def test_a_version_3_study_is_continued_without_running_anything(tmp_path):
    shutil.copytree(FIXTURES.with_name("version-3") / "study", tmp_path / "study")
    shutil.copy(FIXTURES / "dense.npz", tmp_path)
    before, network = load_study(tmp_path / "study"), ("--latency", "2e-6", "--bandwidth", "12.5G")
    options = ("--ranks", 1, "--emulate", 2, "--repeats", 1, *network, "--out", "study")
    done = run("scale", *options, "--", "lasso", "dense.npz", cwd=tmp_path)
    after = load_study(tmp_path / "study")
    assert done.returncode == 0 and "[" not in done.stderr
    for old, new in zip(before.measured + before.predicted, after.measured + after.predicted, strict=True):
        assert {name: new[name] for name in old} == pytest.approx(old)


def test_the_generated_network_takes_real_iterations():
    result = energy_efficiency(**cellular_network(600, slice(0, 600), 0))
    assert result.converged and result.iterations >= 8 and (result.x > 1.01e-4).mean() > 0.5
    part, whole = cellular_network(600, slice(7, 9), 0), cellular_network(600, slice(0, 600), 0)
    assert (part["w"] == whole["w"][7:9]).all()


def test_a_generated_point_waits_for_its_nodes_memory():
    cluster = Cluster(4, memory_bandwidth=1e6)
    point = Point("lasso", "stela", "colocated", 4, 100, 300, max_iter=5, repeats=1, kind="emulated", cluster=cluster)
    loop = emulated.emulate_point(point)["loop"]
    assert 5 * 0.24 * 0.95 < loop["memory"] <= loop["local"] < 5 * 0.48 * 1.05
    assert Point.from_dict(json.loads(json.dumps(asdict(point)))) == point


def test_open_mpis_profiles_are_read_without_their_repeats():
    profile = "# POINT TO POINT\nE\t0\t1\t10 bytes\t2 msgs sent\nI\t0\t1\t5 bytes\t1 msgs sent\nC\t0\t1\t5 bytes\n"
    assert monitoring.parse(profile) == [[0, 1, 15]]
    assert monitoring.difference([[0, 1, 15], [1, 0, 4]], [[1, 0, 4], [0, 1, 5]]) == [[0, 1, 10]]


@pytest.mark.parametrize("arguments", ["--latency -1", "--bandwidth 0", "--latency nan"])
def test_a_bad_network_is_refused_before_any_run(tmp_path, arguments):
    assert_refused(run("scale", *arguments.split(), "--out", tmp_path), arguments.split()[0])


@pytest.mark.parametrize(
    ("old", "new"), [(",", ";"), ("seconds", "time"), (",False,", ",FALSCH,"), ("strong", "Total"), ("\n", "\n \n")]
)
def test_a_table_that_a_spreadsheet_changed_is_refused(tmp_path, old, new):
    shutil.copytree(FIXTURES / "study", tmp_path / "study")
    table = tmp_path / "study" / "measured.csv"
    table.write_text(table.read_text().replace(old, new))
    with pytest.raises(InputError, match="run the same scale command"):
        load_study(tmp_path / "study")

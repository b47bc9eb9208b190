import csv
import re

import numpy as np
import pytest

from spca_mpi import lasso, lasso_path
from spca_mpi.io.results import write_result
from spca_mpi.studies.compare.timing import Timing, time_peer, versus
from spca_mpi.studies.generators import PaperLasso
from spca_mpi.studies.report import write_report
from spca_mpi.studies.reproduce import FIGURES, Plan, reproduce

from support import FIXTURES, on_emulated_ranks, problem, save, solved


def test_the_papers_instance():
    instance = PaperLasso(300, 500, 0.2, 0)
    A = instance.block()
    assert np.linalg.norm(A, axis=1) == pytest.approx(1, abs=1e-12) and np.count_nonzero(instance.x_true) == 100
    assert np.var(instance.b - A @ instance.x_true) == pytest.approx(1e-4, rel=0.3)


@pytest.mark.slow
def test_every_figure_is_made_with_its_data(tmp_path):
    findings = dict(reproduce(list(FIGURES), Plan(False, 1, 0), tmp_path, False))
    for name, panels in zip(FIGURES, (2, 2, 4, 2, 6), strict=True):
        with open(tmp_path / f"{name}.csv", encoding="utf-8-sig") as stream:
            rows = list(csv.DictReader(stream))
        assert (
            len({(row["panel"], row["x_axis"]) for row in rows}) == panels
            and np.isfinite([float(row["y"]) for row in rows]).all()
        )
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    exact, fixed = (row["iterations_to_0.1%"] for row in findings["broadcast-rate"][:2])
    assert exact < 10 < fixed


def test_the_report_is_self_contained_and_users_text_stays_text(tmp_path):
    folders = [tmp_path / "<script>$\\frac$", tmp_path / "_path"]
    write_result(folders[0], lasso(*problem()), {})
    write_result(folders[1], lasso_path(*problem()[:2], points=5, cv=2), {})
    page = write_report(folders, tmp_path / "report", False).read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert re.findall(r'src="(\w+):', page) == ["data"] * 2 and (tmp_path / "report" / "path-2.png").exists()


def test_a_peer_gets_its_loosest_sufficient_tolerance_and_limited_patience():
    import time

    loosest = time_peer(lambda tol: time.sleep(0.3 * (tol < 0.9e-2)) or tol, lambda tol: tol < 1.1e-2, 1, 5)
    assert loosest.reached and loosest.seconds < 0.3 and loosest.tolerance == pytest.approx(1e-2)
    assert time_peer(lambda tol: time.sleep(60), bool, 1, 0.1) == Timing(0.1, False)
    assert versus("case", {"ours": Timing(1, True)}, {"a": Timing(2, False), "b": Timing(5, True)})["ratio"] == 5


@pytest.mark.slow
def test_compare_on_the_users_files(tmp_path):
    A, b, _ = problem()
    found = solved("compare", *save(tmp_path, A=A, b=b), "--mu-ratio", 0.1, "--repeats", 1)
    (row,) = found["rows"]
    assert found["least_ratio_from_c_order"] == row["ratio from C order"] > 0
    peers = [row[name] for name in ("scikit-learn", "celer", "skglm") if name in row]
    assert row["ratio"] == pytest.approx(min(peers) / row["working-set"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "only"),
    [
        ("basis-pursuit", "dct 256x1024, low"),
        ("energy-efficiency", "10 users"),
        ("mimo-bc", "1000 users"),
        ("subcarriers", "16 sub"),
    ],
)
def test_the_other_comparisons_reach_their_accuracy(name, only):
    (row,) = solved("compare", "--problem", name, "--only", only, "--repeats", 1)["rows"]
    assert isinstance(row["spca-mpi"], float)


@pytest.mark.slow
def test_the_operator_benchmark():
    (row,) = solved("compare", "--problem", "operator", "--suite", "quick", "--only", "0.05", "--repeats", 1)["rows"]
    assert isinstance(row["quasi-newton"], float) and isinstance(row["pylops fista"], float)


def test_the_signaling_benchmark(tmp_path):
    arguments = ("--problem", "signaling", "--mu-ratio", 0.1, "--methods", "quasi-newton", "--repeats", 1)
    exact, compact = solved("compare", *save(tmp_path, A=problem()[0], b=problem()[1]), *arguments)["rows"]
    assert compact["converged"] and compact["times fewer"] == pytest.approx(exact["MB"] / compact["MB"])
    assert exact["s at 100 Mbit/s"] > exact["s at 100 Gbit/s"]


def test_the_scaling_benchmark(tmp_path):
    arguments = ("--problem", "scaling", "--mu-ratio", 0.1, "--ranks", "2,9", "--repeats", 1)
    (row,) = solved("compare", *save(tmp_path, A=problem()[0], b=problem()[1]), *arguments)["rows"]
    assert row["predicted speed-up on 2"] > 0 and row["predicted speed-up on 9"] > 0


@pytest.mark.slow
def test_a_report_marks_predictions_and_pairwise_counts_and_stays_short(tmp_path):
    write_result(tmp_path / "many", on_emulated_ranks(200, lasso, *problem(), max_iter=3, trace=True), {})
    folders = [tmp_path / "many", FIXTURES / "decentralized", FIXTURES / "study"]
    page = write_report(folders, tmp_path / "report", False).read_text()
    summary = page[: page.index("</table>")]
    assert summary.count(" predicted") == 1 and summary.count(" pairwise") == 1
    assert page.count("<tr>") < 60 and "others, median" in page
    assert "counted pairwise" in (tmp_path / "report" / "convergence.svg").read_text()
    assert (tmp_path / "report" / "timeline-1.png").exists() and (tmp_path / "report" / "predicted-3.png").exists()


@pytest.mark.slow
def test_the_benchmark_of_counting():
    *calls, summed = solved("compare", "--problem", "counting", "--ranks", 8, "--repeats", 1)["rows"]
    assert all(row["plain µs"] > 0 for row in calls) and "8 emulated ranks" in summed["case"]


@pytest.mark.slow
def test_the_comparisons_on_genotypes():
    rows = solved("compare", "--problem", "genotypes", "--suite", "quick", "--ranks", 4, "--repeats", 1)["rows"]
    path, _, ranks, people, _, memory = rows
    assert path["spca-mpi"] > 0 and ranks["predicted speed-up on 4"] > 0  # a time means that its gap was confirmed
    assert people["large nonzeros"] == pytest.approx(people["small nonzeros"], rel=0.3)
    assert memory["peaked"] and memory["peak MB"] > memory["file MB"]


@pytest.mark.slow
def test_the_comparisons_by_rows():
    flags = ("--suite", "quick", "--only", "x200,", "--repeats", 1, "--patience", 1)
    emulated = solved("compare", "--problem", "rows-scaling", "--ranks", 4, *flags)["rows"]
    assert len(emulated) == 4 and all(row["predicted speed-up on 4"] and row["MB on 4"] < 20 for row in emulated)
    assert [row["spca-mpi"] > 0 for row in solved("compare", "--problem", "rows", *flags)["rows"]] == [True, True]

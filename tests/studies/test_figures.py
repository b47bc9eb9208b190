"""What the figures show, and that they can be printed in grey in one column."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import Request, lasso, load_result, save_result
from spca_mpi.regression.methods.registry import METHODS
from spca_mpi.studies import plotting
from spca_mpi.studies.convergence_figure import convergence_charts, convergence_notes
from spca_mpi.studies.looks import series_looks, step_looks
from spca_mpi.studies.report import write_report
from spca_mpi.studies.scaling import plots

from support import FIXTURES, TOPOLOGIES, on_emulated_ranks, problem

NAMES = st.text("abcd$_é", min_size=1, max_size=3)


def on_three(**options):
    return on_emulated_ranks(3, lasso, *problem(), **{"max_iter": 6, **options})


def curves(runs, name):
    (chart,) = (chart for chart in convergence_charts(runs) if chart.name == name)
    return {curve.label.removesuffix(" (emulated)"): curve.x for curve in chart.curves}


@pytest.fixture
def drawn(monkeypatch):
    """The axes of the panels that `plots` draws, by name. Nothing is saved."""
    from matplotlib.figure import Figure

    found = {}

    def keep(stem, *sections):
        for panel in (panel for section in sections for panel in section.panels if panel.draw):
            panel.draw(found.setdefault(panel.name, Figure().add_subplot()))

    monkeypatch.setattr(plots, "save_figure", keep)
    return found


def lines(axes):
    return {line.get_label(): line.get_xydata().tolist() for line in axes.lines}


def study_rows(mode, counts, **columns):
    """Rows with the columns of both tables."""
    same = {"mode": mode, "method": "stela", "topology": "central", "count": "least", "iterations": 5, "size": None}
    same |= {"oversubscribed": False, "bottleneck": False, "compute": 1.0, "communication": 0.5, "waiting": 0.5}
    same |= {"seconds": 2.0, "ms_an_iteration": 400.0, "bytes": 80, "bytes_an_iteration": 16.0, "speed_up": 1.0}
    return [{**same, "ranks": ranks, "efficiency": counts[0] / ranks, **columns} for ranks in counts]


def test_bytes_and_rounds_hold_the_set_up():
    run = on_three(method="admm")
    size, rounds = (curves({"admm": run}, name)["admm"] for name in ("bytes", "rounds"))
    assert size[0] > 2 * 8 * 40 * 41 / 2  # two ranks send at least a triangle of their A Aᵀ
    assert size[-1] == pytest.approx(sum(entry["bytes"] for entry in run.signaling.values()), rel=0.15)
    assert (rounds - run.history["rounds"] == run.signaling["setup"]["calls"]).all()


def test_beside_an_older_result_the_set_up_is_pairwise_too_and_its_rounds_are_left_out():
    runs = {"old": load_result(FIXTURES / "decentralized"), "new": on_three(topology="decentralized")}
    size, (old, new) = curves(runs, "bytes"), runs.values()
    assert size["old"][0] == old.history["bytes"][0] + old.signaling["setup"]["bytes"]
    assert size["new"][0] == new.history["pairwise_bytes"][0] + new.signaling["setup"]["pairwise_bytes"]
    assert list(curves(runs, "rounds")) == ["new"] and "rounds" in convergence_notes(old)[0]


def test_a_resumed_run_holds_one_set_up_and_no_partial_count():
    seen = []
    on_three(max_iter=3, callback=lambda one: seen.append(one) or Request.SNAPSHOT)
    snapshot = seen[-1].snapshot
    older = replace(snapshot, history={name: column for name, column in snapshot.history.items() if name != "rounds"})
    runs = {"resumed": on_three(resume=snapshot), "older": on_three(resume=older)}
    size = curves(runs, "bytes")["resumed"]
    assert (size - runs["resumed"].history["bytes"] == runs["resumed"].signaling["setup"]["bytes"]).all()
    assert list(curves(runs, "rounds")) == ["resumed"] and "resumed" in convergence_notes(runs["resumed"])[0]


@given(st.dictionaries(NAMES, st.sampled_from([*METHODS, "spca", "slbm"]) | NAMES, max_size=20))
def test_a_method_keeps_its_look_and_no_two_series_are_alike_in_grey(methods):
    looks = series_looks(methods)
    assert looks == series_looks(dict(reversed(methods.items())))
    assert len({(look["marker"], look["linestyle"]) for look in looks.values()}) == len(methods)
    for label, method in methods.items():
        alone = series_looks({"alone": method})["alone"]
        assert (looks[label]["color"], looks[label]["marker"]) == (alone["color"], alone["marker"])


def test_the_lasso_methods_have_a_marker_and_a_colour_each():
    looks = series_looks({method: method for method in METHODS}).values()
    assert len({look["marker"] for look in looks}) == len({look["color"] for look in looks}) == len(METHODS)


@given(st.lists(NAMES, unique=True, max_size=19))
def test_users_steps_keep_their_colours_and_differ_in_grey(steps):
    looks = step_looks([*steps, "setup", "control"])
    assert looks == step_looks(["control", "setup", *reversed(steps)])
    assert len({(look["hatch"], look["edgecolor"]) for look in looks.values()}) == len(steps) + 2
    assert all(look["facecolor"] == step_looks([step])[step]["facecolor"] for step, look in looks.items())


def test_a_user_may_borrow_the_names_of_different_methods_steps():
    together, apart = step_looks(["S1.1", "select"]), step_looks(["select"], elsewhere=["S1.1"])
    assert together["S1.1"]["hatch"] != together["select"]["hatch"] and apart == step_looks(["select"])


@pytest.mark.parametrize("method", ["stela", "quasi-newton", "working-set", "greedy-bcd"])
def test_a_methods_steps_differ_in_grey(method):
    steps = {step for topology in TOPOLOGIES for step in on_three(method=method, topology=topology).signaling}
    hatches = {step_looks([step])[step]["hatch"] for step in (*steps, "checkpoint")}
    assert len(hatches) == len(steps | {"checkpoint"})


def test_strong_and_weak_studies_have_their_own_axes_and_ideal_lines(drawn):
    plots.plot_measured(None, study_rows("strong", [2, 4, 16]) + study_rows("weak", [1, 8]))
    assert lines(drawn["strong-speed-up"])["ideal"] == [[2, 1], [16, 8]]
    assert lines(drawn["weak-speed-up"])["ideal"] == [[1, 1], [8, 8]]
    assert lines(drawn["weak-efficiency"])["ideal"] == [[1, 1], [8, 1]]
    assert list(lines(drawn["weak-seconds"]).values()) == [[[1, 0.4], [8, 0.4]]]
    assert "strong-1-factors" not in drawn


def test_the_factors_that_are_known_are_drawn_and_a_script_has_no_iterations(drawn):
    rows = study_rows("weak", [1, 64, 1024], iterations=0, load_balance=0.9, computation_scaling=None)
    plots.plot_predicted(None, rows, [])
    assert lines(drawn["weak-1-factors"]) == {"load balance": [[1, 0.9], [64, 0.9], [1024, 0.9]]}
    assert not any("iteration" in axes.get_ylabel() for axes in drawn.values())


def test_single_points_are_not_drawn(tmp_path):
    rows = study_rows("strong", [4], load_balance=1.0) + study_rows("weak", [4])
    (tmp_path / "measured.png").touch()  # from an earlier study
    assert plots.plot_measured(tmp_path / "measured", rows) is plots.plot_predicted(tmp_path / "p", rows, rows) is None
    assert not list(tmp_path.iterdir())
    save_result(lasso(*problem(), max_iter=1), tmp_path / "run")
    assert "<img" not in write_report([tmp_path / "run"], tmp_path / "report", False).read_text()


def test_a_panel_fits_a_column_with_long_names_and_its_bytes_repeat(tmp_path):
    run = lasso(*problem(), max_iter=20)
    chart = convergence_charts({f"/scratch/{'a long_name ' * 6}{number}": run for number in range(6)})[0]
    section = plotting.Section([chart.panel()], "Predicted for a network that takes many words to describe " * 2)
    for name in ("first", "again"):
        plotting.save_figure(tmp_path / name, section)
    for end in (".png", ".svg", ".pdf", "-iterations.pdf"):
        assert (tmp_path / f"first{end}").read_bytes() == (tmp_path / f"again{end}").read_bytes()
    pdf = (tmp_path / "first-iterations.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(3.4 * 72)

    from matplotlib.image import imread

    ink = imread(tmp_path / "first.png")[..., :3].min(axis=2) < 1
    assert not np.concatenate([ink[0], ink[-1], ink[:, 0], ink[:, -1]]).any()


@pytest.mark.slow
def test_several_studies_are_compared_in_one_figure(tmp_path):
    folders = [shutil.copytree(FIXTURES / "study", tmp_path / name) for name in ("before", "after")]
    assert "The studies compared" in write_report(folders, tmp_path / "report", False).read_text()
    drawing = (tmp_path / "report" / "studies.svg").read_text()
    assert "before: stela" in drawing and "after: stela" in drawing

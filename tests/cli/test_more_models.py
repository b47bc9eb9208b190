"""Classes, counts, survival, bounds, concave penalties, the refit and folds, from the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax
from sklearn import metrics

from spca_mpi import InputError, lasso, lasso_path, load_result

from cohort import calls, design, plink_scores, traits, write_bed, write_table
from models import assert_optimal, model

NAMES = list("uvwxyz")


def table(loss, targets=("t",)):
    A, b = model(loss, columns=6)
    pd.DataFrame(A, columns=NAMES).join(pd.DataFrame(b, columns=list(targets))).to_csv("t.csv", index=False)
    return A, b


@pytest.mark.parametrize("ranks", ["", "--emulate 3", "--emulate 3 --split rows"])
def test_several_classes(call, ranks):
    A, b = table("multinomial")
    call(f"lasso t.csv --target t --loss multinomial --intercept {ranks} --out run")
    run, shown = load_result("run"), json.loads(call("predict run t.csv --json --out p.csv"))
    assert_optimal(run, A, b, "multinomial", intercept=True)
    chances = softmax(A @ run.x + run.intercept, axis=1)
    assert run.classes == ["a", "b", "c"] and np.array(shown["predictions"]) == pytest.approx(chances)
    assert shown["deviance"] == pytest.approx(2 * metrics.log_loss(b, chances))
    assert shown["auc"] == pytest.approx(metrics.roc_auc_score(b, chances, multi_class="ovr"))
    assert shown["accuracy"] == np.mean(pd.read_csv("p.csv").label == b)


@pytest.mark.parametrize(
    ("loss", "targets", "flags", "options", "response"),
    [
        ("cox", ("days", "died"), "--ties breslow", {"ties": "breslow"}, np.exp),
        ("binomial", ("yes", "no"), "", {}, expit),
        ("tweedie", ("t",), "--tweedie-power 1.2", {"tweedie_power": 1.2}, np.exp),
        ("gamma", ("t",), "", {}, np.exp),
    ],
)
def test_a_path_is_optimal_and_predicts(call, loss, targets, flags, options, response):
    A, b = table(loss, targets)
    model_flags = f"--target {','.join(targets)} --loss {loss} {flags} --intercept"
    call(f"path t.csv {model_flags} --points 4 --min-ratio 0.1 --emulate 2 --out run")
    run, shown = load_result("run"), json.loads(call("predict run t.csv --json"))
    assert_optimal(run, A, b, loss, intercept=True, **options)
    assert shown["predictions"] == pytest.approx(response(A @ run.x + run.intercept)) and shown["scored"] == 60


def test_bounds_from_a_number_and_a_file(call):
    (A, b), upper = table("squared"), [0.1, np.inf, 0, 0.2, np.inf, 0.05]
    Path("upper.txt").write_text("0.1\ninf\n0\n0.2\nInf\n0.05\n")
    call("lasso t.csv --target t --mu-ratio 0.01 --lower -0.1 --upper upper.txt --emulate 3 --out run")
    assert_optimal(load_result("run"), A, b, "squared", lower=-0.1, upper=np.array(upper))
    with pytest.raises(InputError, match=r"its lower bound is 0\.01, and its upper bound 0"):
        call("lasso t.csv --target t --lower 0.01 --upper upper.txt")


def test_group_weights_follow_the_sorted_labels(call):
    A, b = table("squared")
    Path("groups.txt").write_text("q\np\nq\nr\nr\np\n"), Path("weights.txt").write_text("3\n0.5\n1\n")
    call("lasso t.csv --target t --groups groups.txt --group-weight weights.txt --emulate 3 --out run")
    assert_optimal(load_result("run"), A, b, "squared", groups=np.array(list("qpqrrp")), group_weight=[3, 0.5, 1])


@pytest.mark.parametrize("command", ["lasso", "path --points 3"])
def test_a_concave_penalty_never_speaks_of_a_gap(call, command):
    table("squared")
    printed = call(f"{command} t.csv --target t --penalty scad --out run")
    stored = json.loads(Path("run/result.json").read_text())
    assert "stationarity" in printed and "gap" not in printed
    assert stored["gap"] is None and stored["stationarity"] <= 1e-6
    assert [file for file in Path("run").glob("*.csv") if "gap" in pd.read_csv(file)] == []


def test_the_refit_is_least_squares_on_the_support(call):
    A, b = table("squared")
    call("lasso t.csv --target t --intercept --mu-ratio 0.4 --refit --emulate 2 --out run")
    support = np.column_stack((A[:, load_result("run").x != 0], np.ones(60)))
    fit = np.linalg.lstsq(support, b)[0]
    assert pd.read_csv("run/coefficients.csv").refit.tolist() == pytest.approx(fit[:-1])
    assert json.loads(call("predict run t.csv --refit --json"))["predictions"] == pytest.approx(support @ fit)


@pytest.mark.parametrize("flags", ["--folds folds.txt --exclude site", "--folds t.csv:site --split rows --emulate 3"])
def test_folds_from_a_file_are_scored_by_the_auc(call, flags):
    (A, b), sites = table("logistic"), np.array(["Ulm", "Bonn", "Kiel"])[np.arange(60) % 3]
    pd.read_csv("t.csv").assign(site=sites).to_csv("t.csv", index=False), np.savetxt("folds.txt", sites, "%s")
    call(f"path t.csv --target t --loss logistic {flags} --score auc --points 3 --min-ratio 0.1 --out run")
    run, test = load_result("run"), sites == "Bonn"
    fold = lasso(A[~test], b[~test], run.mus[2] * 2 / 3, loss="logistic")
    assert run.cv_errors[0, 2] == pytest.approx(metrics.roc_auc_score(b[test], A[test] @ fold.x))
    assert run.index == run.cv_mean.argmax()


def test_a_resume_may_spell_out_the_defaults(call):
    table("tweedie")
    solve = "lasso t.csv --target t --loss tweedie --out run"
    call(f"{solve} --max-iter 2")
    with pytest.raises(InputError, match=r"tweedie_power was 1\.5, and is 1\.2"):
        call(f"{solve} --resume --tweedie-power 1.2")
    assert json.loads(call(f"{solve} --resume --tweedie-power 1.5 --mu-ratio 0.1 --json"))["resumed_from"] == 2


def test_cox_on_genotypes(call):
    counts = calls(120, 40)
    frame = traits(counts).assign(onset=lambda frame: (200 - frame.height).round(), event=np.arange(120) % 4 > 0)
    frame = frame.astype({"event": int}).assign(fold=np.arange(120) % 3)
    (A, weights), b = design(counts, frame), frame[["onset", "event"]].to_numpy()
    write_bed("g.bed", counts), write_table("t.txt", frame.sample(frac=1, random_state=0))
    files = "g.bed --pheno t.txt --covar t.txt:age,site"
    folds = "--folds t.txt:fold --score concordance"
    call(f"path {files} --target onset,event --loss cox {folds} --points 3 --min-ratio 0.2 --emulate 3 --out run")
    run, shown = load_result("run"), json.loads(call(f"predict run {files} --json"))
    assert_optimal(run, A, b, "cox", penalty_weight=weights)
    unpacked = lasso_path(A, b, run.mus, loss="cox", penalty_weight=weights, cv=frame.fold, score="concordance")
    assert run.cv_errors == pytest.approx(unpacked.cv_errors, abs=1e-3) and shown["concordance"] > 0.8
    assert plink_scores("--bfile g", "run/score.txt") == pytest.approx(A[:, :40] @ run.x[:40], abs=1e-4)

"""Losses, groups and tasks from the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import log_loss, mean_poisson_deviance

from spca_mpi import InputError, lasso, load_result
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.labels import read_labels

from pairings import duality_gap, pairing

A, SIGNS, _ = pairing("logistic", "l1", columns=6)
FRAME = pd.DataFrame(A, columns=list("uvwxyz"))
WORDS = np.where(SIGNS > 0, "well", "=ill")


@pytest.fixture(autouse=True)
def matrix_file(call):
    np.save("A.npy", A)


@pytest.mark.parametrize("files", ["t.csv --target state", "t.parquet --target state", "A.npy b.txt", "A.npy b.npy"])
def test_classes_as_text(call, files):
    table = FRAME.assign(state=WORDS)
    table.to_csv("t.csv", index=False), table.to_parquet("t.parquet")
    np.savetxt("b.txt", WORDS, "%s"), np.save("b.npy", WORDS)
    assert "'well' against '=ill'" in call(f"lasso {files} --loss logistic --intercept --emulate 3 --out run")
    run = load_result("run")
    assert duality_gap(A, SIGNS, run.mu, run.x, "logistic", run.intercept) < 1.1e-6

    shown, chances = json.loads(call(f"predict run {files} --json --out p.csv")), expit(A @ run.x + run.intercept)
    assert shown["predictions"] == pytest.approx(chances)
    assert shown["deviance"] == pytest.approx(2 * log_loss(SIGNS, chances))
    assert shown["accuracy"] == np.mean(np.array(shown["labels"]) == WORDS)
    assert set(pd.read_csv("p.csv").label) == {"well", "'=ill"}


def test_classes_that_do_not_fit(call):
    FRAME.assign(state=["a", "b", "c"] * 20).to_csv("three.csv", index=False)
    FRAME.assign(state=SIGNS).to_csv("t.csv", index=False), FRAME.assign(state=SIGNS + 1).to_csv("new.csv", index=False)
    with pytest.raises(InputError, match="two classes, and it holds 3: 'a', 'b', 'c'"):
        call("lasso three.csv --target state --loss logistic")
    call("lasso t.csv --target state --loss logistic --out run")
    with pytest.raises(InputError, match=r"the target holds 0\.0, and the run's classes are -1\.0 and 1\.0"):
        call("predict run new.csv")


def test_counts_with_an_offset_and_groups_on_a_path(call):
    counts, offset = pairing("poisson", "l1", columns=6)[1], np.linspace(-1, 1, 60)
    np.save("b.npy", counts), np.savetxt("offset.txt", offset), Path("groups.txt").write_text("p\nq\nr\np\nq\np\n")
    options = "--loss poisson --offset offset.txt --groups groups.txt --intercept --tol 1e-10"
    call(f"path A.npy b.npy {options} --points 5 --cv 3 --emulate 3 --out run")
    run = load_result("run")
    alone = lasso(A, counts, run.mu, loss="poisson", offset=offset, groups=list("pqrpqp"), intercept=True, tol=1e-10)
    assert run.x == pytest.approx(alone.x, abs=1e-5)
    assert pd.read_csv("run/coefficients.csv").group.tolist() == np.array(list("pqrpqp"))[run.x != 0].tolist()
    shown = json.loads(call("predict run A.npy b.npy --offset offset.txt --json"))
    assert shown["deviance"] == pytest.approx(mean_poisson_deviance(counts, np.exp(A @ run.x + run.intercept + offset)))


@pytest.mark.parametrize("files", ["t.csv --target p,q,r", "A.npy b.npy", "A.npy b.csv", "both.npz"])
def test_several_tasks(call, files):
    B = pairing("squared", "tasks", columns=6)[1]
    tasks = pd.DataFrame(B, columns=list("pqr"))
    FRAME.join(tasks).to_csv("t.csv", index=False), tasks.to_csv("b.csv", index=False)
    np.save("b.npy", B), np.savez("both.npz", X=A, Y=B)
    call(f"path {files} --intercept --points 4 --out run")
    run = load_result("run")
    assert duality_gap(A, B, run.mu, run.x, "squared", run.intercept) < 1.1e-6
    assert pd.read_csv("run/coefficients.csv").coefficient_3.tolist() == pytest.approx(run.x[run.x.any(axis=1), 2])
    shown = json.loads(call(f"predict run {files.split(' --')[0]} --json"))
    assert shown["mse"] == pytest.approx(np.mean((A @ run.x + run.intercept - B) ** 2))


def test_a_checkpoint_belongs_to_its_loss_and_groups(call):
    np.save("b.npy", SIGNS), np.save("groups.npy", np.arange(6) % 2)
    solve = "lasso A.npy b.npy --out run"
    call(f"{solve} --loss logistic --groups groups.npy --max-iter 3 --checkpoint-every 0")
    for change, cause in (("--groups groups.npy", "loss was logistic"), ("--loss logistic", "groups differs")):
        with pytest.raises(InputError, match=cause):
            call(f"{solve} {change} --resume")
    assert json.loads(call(f"{solve} --loss logistic --groups groups.npy --resume --emulate 2 --json"))["converged"]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("a b\n7\nc\n", ""),
        ("\ufeffgroup\r\na b\r\n7\r\n\r\nc", ""),
        ("a b, 7, c\n", ""),
        (',group\n0,"a b"\n1,7\n2,c\n', ""),
        ("gene;group\nx;a b\ny;7\nz;c\n", ":group"),
        ("Trial 7\n\nGENE;GROUP\nx;a b\ny;7\nz;c\n", ":group"),
    ],
)
def test_labels_as_people_save_them(text, column):
    Path("labels.csv").write_text(text)
    assert read_labels("labels.csv" + column, "groups", TextOptions(), 3).tolist() == ["a b", "7", "c"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a\nb\n", "2 labels, and groups needs 3"),
        ("a\nNA\nb\n", "row 2"),
        ("a\nb\na\nb\n", "4 labels"),
        ("", "it is empty"),
        ("a,b\n" * 3, "FILE:NAME"),
    ],
)
def test_labels_that_are_refused(text, cause):
    Path("labels.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_labels("labels.csv", "groups", TextOptions(), 3)

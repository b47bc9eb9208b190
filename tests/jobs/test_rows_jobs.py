"""Whole jobs by rows: a folder of parts is fitted, resumed on other ranks, and predicted."""

import numpy as np
import pandas as pd
import pytest

from support import assert_refused, problem, run, solved

FIT = "lasso parts --target label --loss logistic --text encode --missing mean --intercept --tol 1e-10"


@pytest.fixture
def table(call, tmp_path):
    A, b, _ = problem(200, 4, seed=1)
    whole = pd.DataFrame(A).add_prefix("x").assign(town=np.repeat(["Ulm", "Bonn"], 100))
    whole = whole.assign(x1=whole.x1.mask(A[:, 0] > 1), label=np.where(b + A[:, 2] > 0, "jå", "nej"))
    (tmp_path / "parts").mkdir()
    for number, part in enumerate([whole[:3], whole[:0], whole[3:150], whole[150:]]):
        part.to_parquet(tmp_path / "parts" / f"part.{number}.parquet", index=False)
    return whole


def test_a_run_by_columns_resumes_by_rows(call, table):
    call(f"{FIT} --out whole")
    call(f"{FIT} --out run --checkpoint-every 0 --max-iter 2")
    found = solved(*FIT.split(), "--out", "run", "--resume", "--split", "auto", ranks=3)
    assert (found["split"], found["resumed_from"]) == ("rows", 2)
    np.testing.assert_allclose(np.load("run/x.npy"), np.load("whole/x.npy"), atol=1e-4)


def test_ranks_predict_what_one_process_does(call, table, tmp_path):
    call(f"{FIT} --out run")
    alone = call("predict run parts --missing drop --out alone.csv")
    done = run("predict", "run", "parts", "--missing", "drop", "--out", "ranks.csv", ranks=3)
    assert done.stdout == alone.replace("alone", "ranks"), done.stderr
    assert (tmp_path / "ranks.csv").read_bytes() == (tmp_path / "alone.csv").read_bytes()

    table.assign(label=[*table.label[:-1], "ja"]).replace("jå", "nej").to_csv("new.csv")
    assert_refused(run("predict", "run", "new.csv", ranks=2), "the target holds 'ja'")


@pytest.mark.slow
def test_sixteen_real_ranks_count_as_emulated_ones_do(call):
    call("generate --rows 5000 --columns 30")
    flags = ("path", "A.npy", "b.npy", "--split", "rows", "--cv", 3, "--points", 5, "--loss", "huber")
    real, emulated = solved(*flags, ranks=16), solved(*flags, "--emulate", 16)
    assert real["objective"] == pytest.approx(emulated["objective"]) and real["mu_best"] == pytest.approx(
        emulated["mu_best"]
    )
    assert real["signaling"]["gram"]["bytes"] == pytest.approx(emulated["signaling"]["gram"]["bytes"], rel=0.1)

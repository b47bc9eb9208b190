"""What has been released keeps working: names, arguments, defaults, flags, output keys and pickles."""

import json
import pickle

import numpy as np
import pytest

from spca_mpi import load_result

from interface import RECORD, describe
from support import FIXTURES, solved

RELEASED, TODAY = json.loads(RECORD.read_text()), describe()


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_takes_what_it_took(name):
    then, now = RELEASED[name], TODAY[name]
    assert f"{now['positional']} ".startswith(f"{then['positional']} ".lstrip())
    assert then["defaults"].items() <= now["defaults"].items()
    assert "required" not in [now["defaults"][new] for new in now["defaults"].keys() - then["defaults"].keys()]


def test_the_record_is_up_to_date():
    for name, now in TODAY.items():
        assert now["defaults"].keys() == RELEASED.get(name, {}).get("defaults", {}).keys(), "run tests/interface.py"


def test_a_result_keeps_its_keys():
    then = json.loads((FIXTURES / "decentralized" / "result.json").read_text())
    now = solved("lasso", FIXTURES / "dense.npz", "--topology", "decentralized", "--emulate", 3)
    assert then.keys() - {"files"} <= now.keys()
    for part in ("seconds", "options", "versions", "model"):
        assert then[part].keys() <= now[part].keys()
    assert then["per_rank"][1].keys() <= now["per_rank"][1].keys()
    assert then["per_rank"][1]["signaling"]["S2.2"].keys() <= now["per_rank"][1]["signaling"]["S2.2"].keys()
    assert not load_result(FIXTURES / "decentralized").emulated


def test_released_pickles_open_predict_and_fit_again():
    with np.load(FIXTURES / "dense.npz") as arrays:
        A, b = arrays["A"], arrays["b"]
    for estimator, predictions in pickle.loads((FIXTURES / "estimators.pickle").read_bytes()):
        assert estimator.predict(A) == pytest.approx(predictions)
        assert estimator.result_.converged and estimator.result_.trace is None
        assert estimator.fit(A, b).predict(A) == pytest.approx(predictions, abs=1e-4)
        assert b"spca_mpi.estimators." not in pickle.dumps(estimator)


def test_released_pickles_of_the_other_models_do_too():
    A = np.loadtxt(FIXTURES / "models" / "table.csv", delimiter=",", skiprows=1, usecols=range(5))
    for estimator, y, predictions in pickle.loads((FIXTURES / "models" / "estimators.pickle").read_bytes()):
        assert estimator.predict(A).tolist() == pytest.approx(predictions.tolist())
        assert estimator.fit(A, y).predict(A).tolist() == pytest.approx(predictions.tolist(), abs=1e-4)

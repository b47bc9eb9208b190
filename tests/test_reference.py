"""The generated reference is current, and names every public name, flag and key of a real result."""

import json
import runpy
from dataclasses import fields
from types import SimpleNamespace

import numpy as np
import pytest

import spca_mpi
from spca_mpi.io.results import summary

import interface
from support import ROOT, cluster_file, complex_normal, problem

reference = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "make_reference.py")))

#: Commands whose results have, between them, every kind of key that a command can give.
COMMANDS = [
    "lasso A.npy b.npy --emulate 2 --cluster cluster.toml",
    "lasso A.npy b.npy --method working-set --emulate 2",
    "lasso A.npy B.npy",
    "lasso table.csv --target y --loss logistic --text encode --missing mean --intercept",
    "path A.npy b.npy --method stela --points 3 --min-ratio 0.5 --cv 2",
    "basis-pursuit A.npy b.npy --method stela --max-iter 2",
    "mimo-bc H.npy --power 10",
    "mimo-bc H.npy --power 1,10",
    "mimo-bc users.npz --power 10 --weights two.npy --axes user,subcarrier,receive,transmit",
    "energy-efficiency problem.npz",
    "energy-efficiency problem.npz --starts auto",
    "run --emulate 2 script.py",
]


def documented(kind):
    """The text of each key of this problem, by its place and name."""
    return {
        (place, name): entry.text
        for problems, keys in reference.key_sections().items()
        if problems == "every result" or kind in problems.replace(" and ", ", ").split(", ")
        for place, entry in keys
        for name in entry.names
    }


def undocumented(result):
    texts, stored = documented(result.problem), summary(result)
    texts |= documented("experiments") if "experiment" in stored else {}
    attributes = [field.name for field in fields(result)]
    keys = [("attributes" if name in attributes else "details", name) for name in (*attributes, *stored)]
    keys += [("arrays", name) for name in result.arrays] + [("history", name) for name in result.history]
    keys += [("details", f"table.{name}") for name in stored.get("table", ())]
    missing = [key for key in keys if key not in texts]

    nested = ("seconds", "model", "network", "predicted_parts", "versions", "inner_rounds")
    inner = {name: stored.get(name, ()) for name in nested}
    inner |= {"signaling": stored["signaling"]["setup"], "per_rank": stored["per_rank"][0]}
    inner["table.schema"] = stored.get("table", {}).get("schema", ())
    for outer, names in inner.items():
        text = texts.get(("attributes" if outer in attributes else "details", outer), "")
        missing += [(outer, name) for name in names if f"``{name}``" not in text]
    return missing


@pytest.mark.parametrize(("file", "text"), reference.pages().items(), ids=list(reference.pages()))
def test_the_pages_are_current(file, text):
    assert (reference.FOLDER / file).read_text("utf-8") == text, "run python docs/make_reference.py"


def test_every_public_name_and_flag_is_there():
    pages = reference.pages()
    for name in interface.python_names():
        assert f"### {name.removesuffix('.fit').removesuffix('.predict')}\n" in pages["python.md"]
    shared = pages["commands.md"].split("\n## ")[-1]
    for command, described in interface.commands().items():
        own = pages["commands.md"].split(f"\n## {command.split()[1]}\n")[1].split("\n## ")[0]
        flags = [flag for flag in described["defaults"] if flag.startswith("--") and " " not in flag]
        assert [flag for flag in flags if flag not in own + shared] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_the_keys_of_a_command_are_documented(call, tmp_path, command):
    A, b, _ = problem(rows=12, columns=20)
    np.save("A.npy", A)
    np.save("b.npy", b)
    np.save("B.npy", A[:, :2])
    np.save("H.npy", complex_normal(0, 3, 2, 2))
    np.savez("users.npz", np.ones((2, 1, 2)), np.ones((2, 2, 2)))
    np.save("two.npy", [1, 2])
    np.savez("problem.npz", w=np.eye(3) + 0.1, phi=0.01, noise=0.1, circuit_power=1, p_min=0, p_max=1)
    (tmp_path / "table.csv").write_text("age,town,y\n31,Ulm,ill\n45,Bonn,well\n?,Ulm,well\n52,Bonn,ill\n38,Ulm,ill\n")
    (tmp_path / "script.py").write_text("from mpi4py import MPI\nMPI.COMM_WORLD.allreduce(1)\n")
    cluster_file(tmp_path)

    name, arguments = command.split(" ", 1)
    call(f"{name} --out out {arguments}")
    result = spca_mpi.load_result("out")
    assert summary(result).keys() == json.loads((tmp_path / "out" / "result.json").read_text()).keys()
    assert undocumented(result) == []


def test_the_keys_of_a_resumed_minimization_are_documented():
    start = spca_mpi.Snapshot(3, {"x": np.ones(2)}, {})
    result = spca_mpi.minimize(lambda x: x @ x, lambda x: 2 * x, np.ones(2), resume=start)
    assert result.resumed_from == 3 and undocumented(result) == []


def test_the_keys_of_jacobi_are_documented():
    coupling = SimpleNamespace(value=lambda z: (z - 1) @ (z - 1) / 2, gradient=lambda z: z - 1)
    block = SimpleNamespace(image=lambda x: x, best_response=lambda x, z: np.ones(2))
    assert undocumented(spca_mpi.jacobi(coupling, block, np.zeros(2))) == []


def test_a_new_key_is_noticed():
    with spca_mpi.measure(None) as run:
        run.record(objective=1.0, error=0.5)
    assert undocumented(run.result) == []
    run.result.details["novel"], run.result.seconds["idle"] = 1, 2.0
    assert undocumented(run.result) == [("details", "novel"), ("seconds", "idle")]

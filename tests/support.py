"""Problems, independent references and process helpers that the tests share."""

import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from click.testing import CliRunner
from scipy.sparse.linalg import aslinearoperator

from spca_mpi import emulate
from spca_mpi.cli.main import cli
from spca_mpi.comm.partition import share_of
from spca_mpi.studies.launcher import find_mpiexec

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("SPCA_MPI_DATA", ROOT.parent / "shared" / "data"))
FIXTURES = ROOT / "tests" / "fixtures" / "version-1"
TOPOLOGIES = ("central", "colocated", "decentralized")


def problem(rows=40, columns=70, seed=0, correlation=0.0, fill=1.0):
    """A, b and a tenth of the largest useful mu."""
    random = np.random.default_rng(seed)
    A = random.standard_normal((rows, columns))
    for k in range(1, columns):
        A[:, k] = correlation * A[:, k - 1] + np.sqrt(1 - correlation**2) * A[:, k]
    A *= random.random(A.shape) < fill
    b = A @ (random.standard_normal(columns) * (random.random(columns) < 0.2)) + 0.1 * random.standard_normal(rows)
    return A, b, 0.1 * np.abs(A.T @ b).max()


def complex_normal(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def objective(A, b, mu, x):
    return np.linalg.norm(A @ x - b) ** 2 / 2 + mu * np.abs(x).sum()


def gap(A, b, mu, x):
    r = A @ x - b
    s = mu / max(np.abs(A.conj().T @ r).max(), mu)
    primal, dual = objective(A, b, mu, x), -s * np.vdot(r, b).real - s**2 * np.vdot(r, r).real / 2
    return (primal - dual) / primal if primal else 0.0


def paper_error(A, b, mu, x):
    g = A.T @ (A @ x - b)
    return np.linalg.norm(g - np.clip(g - x, -mu, mu))


def serial_stela(A, b, mu, iterations, gamma=None):
    """The paper's formulas, transcribed."""
    x, d = np.zeros(A.shape[1]), (A * A).sum(axis=0)
    for _ in range(iterations):
        r = A @ x - b
        z = d * x - A.T @ r
        best = np.sign(z) * np.maximum(np.abs(z) - mu, 0) / d
        q = A @ (best - x)
        x = x + (gamma or np.clip(-(r @ q + mu * (np.abs(best) - np.abs(x)).sum()) / (q @ q), 0, 1)) * (best - x)
    return x


def efficiency(p, w, phi, noise, circuit_power, **bounds):
    signal = np.diag(w) * p
    return np.log1p(signal / (noise + phi * p + w @ p - signal)).sum() / (circuit_power + p.sum())


def weighted_certificate(H, Q, power, weights):
    """The weighted sum rate of feasible covariances (subcarriers, users, …), and the most that others could add."""
    assert np.einsum("nkii", Q).sum().real == pytest.approx(power, rel=1e-9, abs=0)
    assert np.linalg.eigvalsh(Q).min() >= -1e-12 * power
    order, adjoint = np.argsort(-weights), H.conj().swapaxes(2, 3)
    drops = -np.diff(weights[order], append=0)
    signals = (adjoint @ Q @ H)[:, order].cumsum(axis=1)
    objective = np.log1p(np.linalg.eigvalsh(signals)).sum(axis=(0, 2)) @ drops
    terms = drops[:, None, None] * np.linalg.inv(np.eye(H.shape[3]) + signals)
    G = H @ terms[:, ::-1].cumsum(axis=1)[:, ::-1][:, np.argsort(order)] @ adjoint
    return objective, power * np.linalg.eigvalsh(G).max() - np.einsum("nkij,nkji", G, Q).real


def stored(A, kind):
    """A matrix in one of the layouts that blocks take."""
    if kind == "operator":
        return aslinearoperator(A)
    if kind.startswith("csc"):
        A = scipy.sparse.csc_array(A)
        A.indices, A.indptr = (part.astype(np.int64 if kind == "csc64" else np.int32) for part in (A.indices, A.indptr))
    return A


def uneven(length, comm, topology):
    """This rank's slice of blocks that are uneven, with an empty one on 3 or 4 ranks."""
    weights = {1: [1], 2: [1, 3], 3: [2, 0, 5], 4: [1, 4, 0, 2]}[comm.size]
    if topology == "central" and comm.size > 1:
        weights = [0, *{2: [1], 3: [1, 3], 4: [2, 0, 5]}[comm.size]]
    edges = np.append(0, np.cumsum(weights)) * length // sum(weights)
    return slice(edges[comm.rank], edges[comm.rank + 1])


def command(*arguments, ranks=None):
    launcher = [find_mpiexec(), "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, "-m", "spca_mpi", *map(str, arguments)]


def execute(words, environment=None, **options):
    return subprocess.run(
        words,
        capture_output=True,
        text=True,
        timeout=200,
        stdin=subprocess.DEVNULL,
        env={**os.environ, **(environment or {})},
        **options,
    )


def run(*arguments, ranks=None, **options):
    """Run spca-mpi in its own process, or under mpiexec."""
    return execute(command(*arguments, ranks=ranks), **options)


def invoke(text):
    """Run spca-mpi in this process. Bad input raises."""
    return CliRunner().invoke(cli, shlex.split(text), catch_exceptions=False)


def solved(*arguments, status=0, **options):
    done = run(*arguments, "--json", **options)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


def assert_refused(done, cause):
    """Exit 2, with one message that names the cause."""
    assert done.returncode == 2, done.stderr
    assert done.stderr.count("spca-mpi: error:") == 1 and "Traceback" not in done.stderr, done.stderr
    assert cause in done.stderr


def save(folder, **arrays):
    """Write each array as NAME.npy, and return the paths."""
    for name, array in arrays.items():
        np.save(folder / f"{name}.npy", array)
    return [folder / f"{name}.npy" for name in arrays]


def on_emulated_ranks(ranks, solver, A, *arguments, wrap=lambda block: block, **options):
    """Rank 0's result, with equal shares of the columns."""

    def solve(comm):
        mine = share_of(A.shape[1], comm.rank, ranks, options.get("topology", "colocated"))
        return solver(wrap(A[:, mine]), *arguments, comm=comm, **options)

    return emulate(ranks, solve)[0]


def bytes_sent(result):
    return sum(entry["bytes"] for step, entry in result.signaling.items() if step != "setup")


def real_set(data, name):
    """A public data set, with b and dense columns centred."""
    folder = data / "regression" / name
    b = np.load(folder / "b.npy")
    if name == "news20":
        return scipy.sparse.load_npz(folder / "A.npz"), b - b.mean()
    A = np.load(folder / "A.npy").astype(float)
    return A - A.mean(axis=0), b - b.mean()


def cluster_file(folder, ranks_per_node=4, within=(1e-7, 1e12), between=(1e-6, 1e12), **others):
    """Each link is a latency and a bandwidth."""
    lines = [f"{name} = {value}" for name, value in {"ranks_per_node": ranks_per_node, **others}.items()]
    for name, (latency, bandwidth) in (("within_node", within), ("between_nodes", between)):
        lines += [f"[{name}]", f"latency = {latency}", f"bandwidth = {bandwidth}"]
    (folder / "cluster.toml").write_text("\n".join(lines) + "\n")
    return folder / "cluster.toml"


def on_both_routes(solver, A, b, options):
    """By the working-set method's compiled iteration, and by its general one, which any other budget asks for."""
    compiled, general = solver(A, b, **options), solver(A, b, root_budget=2**29, **options)
    assert compiled.route in ("working-set-compiled", "working-set-gram") and general.route == "working-set"
    return compiled, general

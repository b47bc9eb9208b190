"""Problems for `jacobi`, and ways to break them, that the tests share."""

import runpy
from itertools import count
from types import SimpleNamespace

import numpy as np

from spca_mpi import emulate, jacobi
from spca_mpi.comm.partition import share_of

from support import ROOT

_EXAMPLE = runpy.run_path(str(ROOT / "docs" / "examples" / "stela.py"))
Misfit, Columns = _EXAMPLE["Misfit"], _EXAMPLE["Columns"]


def stela(A, b, mu, x0=None, **options):
    return jacobi(Misfit(b), Columns(A, b, mu), np.zeros(A.shape[1]) if x0 is None else x0, **options)


def on_ranks(ranks, topology, length, solve):
    """``solve(mine, comm=, topology=)`` on each emulated rank, with equal shares."""
    return emulate(
        ranks, lambda comm: solve(share_of(length, comm.rank, ranks, topology), comm=comm, topology=topology)
    )


def members(owner, **replaced):
    """A coupling or a block with some of its functions replaced."""
    names = [name for name in ("value", "gradient", "image", "best_response", "penalty") if hasattr(owner, name)]
    return SimpleNamespace(**{name: getattr(owner, name) for name in names} | replaced)


def ridge(A, B, weight):
    """½‖AX − B‖² + weight·‖X‖²/2, real or complex, as a coupling and a block."""
    squares = (np.abs(A) ** 2).sum(axis=0).reshape(-1, *[1] * (B.ndim - 1))
    coupling = SimpleNamespace(value=lambda z: np.vdot(z - B, z - B) / 2, gradient=lambda z: z - B)
    return coupling, SimpleNamespace(
        image=lambda x: np.tensordot(A, x, 1),
        best_response=lambda x, z: (squares * x - np.tensordot(A.conj().T, z - B, 1)) / (squares + weight),
        penalty=lambda x: weight * np.vdot(x, x).real / 2,
    )


def ridge_solution(A, B, weight):
    return np.tensordot(np.linalg.solve(A.conj().T @ A + weight * np.eye(A.shape[1]), A.conj().T), B, 1)


def explode(answer, x):
    raise ZeroDivisionError("no luck")


#: What a broken function makes of the right answer and its first argument, and what the error must say.
FAULTS = {
    "exception": (explode, r"raised ZeroDivisionError: no luck \(.*coupled.py, line \d+\)"),
    "nan": (lambda answer, x: answer * np.nan, "returned NaN"),
    "shape": (lambda answer, x: np.append(answer, 0.0), "returned shape"),
    "none": (lambda answer, x: None, "returned None"),
}
FUNCTIONS = ("coupling.value", "coupling.gradient", "block.image", "block.best_response", "block.penalty")


def broken_stela(A, b, mu, name, spoil, calls, **options):
    """STELA in which the function `name`, if any, is spoilt at those of its calls that are in `calls`."""
    parts, counter = {"coupling": Misfit(b), "block": Columns(A, b, mu)}, count()
    if name:
        owner, method = name.split(".")
        sound = getattr(parts[owner], method)

        def broken(x, *more):
            return spoil(sound(x, *more), x) if next(counter) in calls else sound(x, *more)

        parts[owner] = members(parts[owner], **{method: broken})
    return jacobi(**parts, x0=np.zeros(A.shape[1]), **options)

"""Checkpoints: a `Snapshot` in a NumPy archive, with a format version and the identity of its problem."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Snapshot
from spca_mpi.io.atomic import replacing
from spca_mpi.io.streams import reading, require_version

FORMAT_VERSION = 1
NAME = "checkpoint.npz"
#: The checksum of A without its last digits, which may stand in for A's own where means fill missing values. Theirs
#: depend on the order of the sums, and so on the ranks.
ROUNDED_A = "rounded A"
#: What a checkpoint is of if it does not say.
_UNLESS_STATED: dict[str, Any] = {
    "loss": "squared",
    "penalty": "l1",
    **dict.fromkeys(("offset", "groups", "validate", "folds", "score", "grouped", "group_weight", "lower", "upper")),
    "starts": "paper",
    "weights": None,
    "axes": "user,receive,transmit",
}
#: What an option stands for if it was not given.
_DEFAULTS = {"mu_ratio": 0.1, "huber_delta": 1.0, "tweedie_power": 1.5, "ties": "efron"}


def write_checkpoint(path: Path, snapshot: Snapshot, identity: dict[str, Any]) -> None:
    members: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "identity": json.dumps(identity),
        "iteration": snapshot.iteration,
        **{f"state.{name}": array for name, array in snapshot.arrays.items()},
        **{f"history.{name}": np.array(column) for name, column in snapshot.history.items()},
    }
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name, member in members.items():  # on a full disk, NumPy 2.0's savez leaves a traceback behind
            with archive.open(f"{name}.npy", "w", force_zip64=True) as stream:
                np.save(stream, member, allow_pickle=False)


def read_checkpoint(path: Path) -> tuple[Snapshot, dict[str, Any]]:
    """The snapshot, and the identity of the problem that it belongs to."""
    with reading(path), open(path, "rb") as stream:
        if stream.read(2) != b"PK":
            raise InputError("it is damaged, or is not a checkpoint")
        stream.seek(0)
        with np.load(stream, allow_pickle=False) as archive:
            members = dict(archive)
        require_version(int(members["format_version"]), FORMAT_VERSION)

        def section(prefix: str) -> dict[str, Any]:
            return {name.removeprefix(prefix): array for name, array in members.items() if name.startswith(prefix)}

        history = {name: column.tolist() for name, column in section("history.").items()}
        return Snapshot(int(members["iteration"]), section("state."), history), json.loads(members["identity"].item())


def resume_from(path: Path, identity: dict[str, Any]) -> tuple[Snapshot, dict[str, Any]]:
    """`read_checkpoint`, if the checkpoint agrees with `identity` wherever both say something."""
    snapshot, stored = read_checkpoint(path)
    identity = json.loads(json.dumps(identity))
    if ROUNDED_A in identity and identity[ROUNDED_A] == stored.get(ROUNDED_A):
        del identity["A"]
    unstated = {name: value for name, value in _UNLESS_STATED.items() if name not in stored}
    for name, value in (stored | unstated).items():
        then, now = (
            _DEFAULTS.get(name, "not given") if one is None else one for one in (value, identity.get(name, value))
        )
        if then != now:
            if "checksum" in f"{then}{now}":
                raise InputError(f"{path} is a checkpoint from other data: {name} differs")
            raise InputError(f"{path} is a checkpoint of another problem: {name} was {then}, and is {now}")
    return snapshot, stored

"""Checkpoints: a `Snapshot` in a NumPy archive, with a format version and the identity of its problem."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.group import Group
from spca_mpi.core.errors import InputError
from spca_mpi.core.monitor import Snapshot
from spca_mpi.io.atomic import replacing
from spca_mpi.io.streams import reading, require_version

FORMAT_VERSION = 1
NAME = "checkpoint.npz"
#: What a checkpoint is of if it does not say.
_UNLESS_STATED: dict[str, Any] = {"loss": "squared", "offset": None, "groups": None, "validate": None}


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
    for name, value in (_UNLESS_STATED | stored).items():
        if identity.get(name, value) != value:
            if "checksum" in f"{value}{identity.get(name)}":
                raise InputError(f"{path} is a checkpoint from other data: {name} differs")
            raise InputError(
                f"{path} is a checkpoint of another problem: {name} was {value}, and is {identity.get(name)}"
            )
    return snapshot, stored


def checksum(array: Any) -> str | None:
    """Of a small array that this rank holds whole."""
    return None if array is None else f"checksum {zlib.crc32(np.asarray(array, complex).tobytes()):08x}"


def spread_checksum(group: Group, slices: Any, first: int) -> str:
    """Of an array cut along its first axis, the same however it is cut. Collective.

    `slices` is this rank's part, as CSR or as a run of arrays, and starts at index `first`. None is an empty part.
    """
    total = 0
    if scipy.sparse.issparse(slices):
        for start in range(0, slices.nnz, 2**18):
            entries = np.arange(start, min(start + 2**18, slices.nnz))
            owners = slices.indptr.searchsorted(entries.astype(slices.indptr.dtype), "right") - 1 + first
            mixed = (owners << 32 | slices.indices[entries]).astype(np.uint64)
            for part in (np.real, np.imag):
                mixed = (mixed ^ mixed >> 31) * np.uint64(0x9E3779B97F4A7C15)
                mixed += part(slices.data[entries]).astype(float).view(np.uint64)
            total += int(((mixed ^ mixed >> 31) * np.uint64(0xBF58476D1CE4E5B9)).sum())
    elif slices is not None:
        for index, item in enumerate(slices, first):
            total += (zlib.crc32(np.ascontiguousarray(item).data) + 1) * pow(0x9E3779B97F4A7C15, index + 1, 2**64)
    return f"checksum {_wrapping_sum(group, total):016x}"


def _wrapping_sum(group: Group, term: int) -> int:
    """The sum over the ranks, modulo 2⁶⁴. It goes in halves, so that no library's integers overflow."""
    high, low = group.allreduce("setup", np.array(divmod(term % 2**64, 2**32), np.int64)).tolist()
    return ((high << 32) + low) % 2**64

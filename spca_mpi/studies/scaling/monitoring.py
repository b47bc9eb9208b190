"""Open MPI's own count of the bytes that pass between every two ranks, along the routes that it really takes."""

import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from spca_mpi.comm.startup import library
from spca_mpi.core.errors import InputError

#: (sender, receiver, bytes) for each pair of ranks that exchanged any.
Matrix = list[list[int]]


def require_open_mpi() -> None:
    if "Open MPI" not in (version := library() or "none"):
        raise InputError(f"--monitor reads Open MPI's counters, and the MPI library here is {version}")


def monitored(run: Callable[[dict[str, str]], dict[str, Any]], ranks: int, folder: Path) -> dict[str, Any]:
    """What ``run(environment)`` returns, with its job's ``matrix``. Every host must be able to write to `folder`."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".monitoring") as scratch:
        settings = {"enable": "2", "enable_output": "3", "filename": str(Path(scratch).absolute() / "rank")}
        found = run({f"OMPI_MCA_pml_monitoring_{name}": value for name, value in settings.items()})
        profiles = list(Path(scratch).glob("rank.*.prof"))
        if len(profiles) != ranks:
            raise InputError(
                f"Open MPI's monitoring wrote {len(profiles)} files for {ranks} ranks. It needs the pml_monitoring "
                f"component, and {folder} on every host"
            )
        return {**found, "matrix": parse("\n".join(path.read_text() for path in profiles))}


def parse(profiles: str) -> Matrix:
    """Lines marked E and I are a program's own messages and those within collectives. Others repeat them."""
    sizes: Counter[tuple[int, int]] = Counter()
    for line in profiles.splitlines():
        if line.startswith(("E\t", "I\t")):
            sender, receiver, size = map(int, line.split()[1:4])
            sizes[sender, receiver] += size
    return _as_matrix(sizes)


def difference(whole: Matrix, part: Matrix) -> Matrix:
    first, second = (Counter({(sender, receiver): size for sender, receiver, size in one}) for one in (whole, part))
    return _as_matrix(first - second)


def _as_matrix(sizes: Counter[tuple[int, int]]) -> Matrix:
    return [
        [sender, receiver, size] for (sender, receiver), size in sorted(sizes.items()) if size and sender != receiver
    ]

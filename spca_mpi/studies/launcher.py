"""Starting MPI jobs from a study."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from typing import Any

from spca_mpi.core.errors import InputError


def find_mpiexec() -> str | None:
    """The launcher of an MPI wheel in this environment, whose library is the one that loads; else the PATH's."""
    beside = None if "MPI4PY_LIBMPI" in os.environ else shutil.which("mpiexec", path=os.path.dirname(sys.executable))
    return beside or shutil.which("mpiexec") or shutil.which("mpirun")


def launcher_command(text: str | None) -> list[str]:
    """The user's launcher as words. No shell ever sees them."""
    try:
        words = shlex.split(text) if text else [find_mpiexec() or "mpiexec"]
    except ValueError as error:
        raise InputError(f"--launcher cannot be split into words: {error}") from None
    if not words or not shutil.which(words[0]):
        raise InputError(
            f"the launcher {text or 'mpiexec'} was not found; install the [mpich] extra, or pass --launcher"
        )
    return words


def run_json(
    launcher: list[str],
    ranks: int,
    arguments: list[str],
    threads: int | None = None,
    timeout: float | None = None,
    settings: dict[str, str] | None = None,
) -> Any:
    """Run ``python ARGUMENTS`` on `ranks` ranks, and parse the JSON object that it prints.

    `settings` are added to its environment.
    """
    command = [*launcher, "-n", str(ranks), sys.executable, *arguments]
    environment = {
        **{name: value for name, value in os.environ.items() if name != "SPCA_MPI"},
        **(settings or {}),
        **({"NUMBA_NUM_THREADS": str(threads), "OMP_NUM_THREADS": str(threads)} if threads else {}),
    }
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True, env=environment
    ) as job:
        try:
            output, errors = job.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            output, errors = "", f"no answer in {timeout} seconds"
        finally:
            job.terminate()  # unlike a kill, this lets the launcher end its ranks
    try:
        return json.JSONDecoder().raw_decode(output[output.index("{") :])[0]
    except ValueError:
        lines = [line.strip() for line in (errors or output).splitlines() if line.strip(" -=")]
        ours = [line.removeprefix("spca-mpi: error: ") for line in lines if line.startswith("spca-mpi: error")]
        reason = " ".join(ours or lines[:6]) or f"exit status {job.returncode}"
        raise InputError(f"{shlex.join(launcher)} -n {ranks} failed: {reason}") from None

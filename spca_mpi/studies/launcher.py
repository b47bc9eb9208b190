"""Starting MPI jobs from a study."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

from spca_mpi.core.errors import InputError

#: Seconds that a job has to end, once it is told to.
_GRACE = 10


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
    key: str | None = None,
) -> Any:
    """Run ``python ARGUMENTS`` on `ranks` ranks, and parse the JSON object that it prints.

    `settings` are added to its environment. If it may print others too, the one wanted has this `key`. Without a
    `launcher` it is one process. A script's ``exit_status`` other than 0 is a failure.
    """
    launch = [*launcher, "-n", str(ranks)] if launcher else []
    command = [*launch, sys.executable, *arguments]
    environment = {
        **{name: value for name, value in os.environ.items() if name != "SPCA_MPI"},
        **(settings or {}),
        **({"NUMBA_NUM_THREADS": str(threads), "OMP_NUM_THREADS": str(threads)} if threads else {}),
    }
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, text=True, errors="replace", env=environment
    ) as job:
        try:
            output, errors = job.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            output, errors = "", f"no answer in {timeout} seconds"
        finally:
            _end(job)
    for start in re.finditer(r'\{\s*["}]', output):
        with suppress(ValueError):
            found = json.JSONDecoder().raw_decode(output, start.start())[0]
            if (key is None or key in found) and not found.get("exit_status"):
                return found
    reason = _reason(errors or ("" if key else output), job.returncode)
    raise InputError(f"{shlex.join([os.path.basename(launch[0]), *launch[1:]])} failed: {reason}" if launch else reason)


def _end(job: subprocess.Popen[str]) -> None:
    job.terminate()  # unlike a kill, this lets the launcher end its ranks
    try:
        job.wait(_GRACE)
    except subprocess.TimeoutExpired:
        job.kill()


def _reason(printed: str, status: int) -> str:
    """Our own error; else the exception that ends the first traceback; else the last that it said."""
    if ours := re.search(r"^spca-mpi: error: (.*(\n  .*)*)", printed, re.MULTILINE):
        return " ".join(ours[1].split())
    if raised := re.search(r'(?:  File "(.*)", line (\d+).*\n(?:    .*\n)*)+(\S.*)', printed):
        return f"{raised[3]} ({os.path.basename(raised[1])}, line {raised[2]})"
    if status == -signal.SIGKILL:
        return "it was killed, as happens when memory runs out"
    lines = dict.fromkeys(line.strip() for line in printed.splitlines() if line.strip(" -="))
    return " ".join([*list(lines)[-6:], f"(exit status {status})"])

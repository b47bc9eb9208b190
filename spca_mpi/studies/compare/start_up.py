"""Start-up and first-run compile time: whole processes, with an empty kernel cache and then a filled one."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

from spca_mpi.studies.compare.cases import Selection
from spca_mpi.studies.compare.timing import median_seconds
from spca_mpi.studies.tables import Row

_COMMANDS = {
    "--help": "--help",
    "stela": "lasso A.npy b.npy",
    "working-set": "lasso A.npy b.npy --method working-set",
    "mimo-bc": "mimo-bc H.npy --power 10",
    "energy-efficiency": "energy-efficiency problem.npz",
}


def rows(selection: Selection) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:

        def run(arguments: str, cache: str) -> None:
            environment = {**os.environ, "NUMBA_CACHE_DIR": os.path.join(folder, cache)}
            command = [sys.executable, "-m", "spca_mpi", *arguments.split()]
            subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)

        for problem in ("lasso --rows 1000 --columns 2000", "mimo-bc", "energy-efficiency"):
            run(f"generate {problem}", "cache")
        for name, arguments in _COMMANDS.items():
            if selection.only in name:
                started = time.perf_counter()
                run(arguments, name)
                first = time.perf_counter() - started
                yield {
                    "case": name,
                    "first run": first,
                    "later runs": median_seconds(partial(run, arguments, name), selection.repeats),
                }

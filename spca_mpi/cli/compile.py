"""``spca-mpi compile``."""

import os
import signal
import threading
import time
from collections.abc import Iterator

import click

from spca_mpi.core.errors import InputError

#: The memory to leave for each compiling process.
_BYTES_OF_A_PROCESS = 10**9


@click.command("compile")
@click.option("--only", metavar="TEXT", default="", help="Compile only the parts whose name contains this.")
def command(only: str) -> None:
    """Fill the kernel cache, so that no later run waits for the compiler.

    Run it once after installing, or when building an image, on the kind of processor that the jobs will have.
    It covers the usual types of data, in a process for each core.

    The cache is the first of these that can be written: NUMBA_CACHE_DIR, the package's own folders, and the user's
    cache folder. Those that are read-only are read too. A cached kernel is used only if it proves its signature, the
    processor, the versions of Python, numba and NumPy, and the code of all that it calls. So a stale or corrupt cache
    only costs the compile time.
    """
    from spca_mpi.cli.display import note
    from spca_mpi.cli.ranks import require_one_process
    from spca_mpi.core import stopwatch
    from spca_mpi.runtime.jit import cache_folder
    from spca_mpi.runtime.numba_internals import lacking
    from spca_mpi.studies.warm_ups import WARM_UPS

    require_one_process()
    parts = [name for name in WARM_UPS if only in name]
    if not parts:
        raise InputError(f"no part's name contains {only!r}; they are {'; '.join(WARM_UPS)}")
    _require_cache()
    if (folder := cache_folder()) is None:
        raise InputError("no folder for the kernel cache can be written; set NUMBA_CACHE_DIR to one")
    stopwatch.on_compiling(None)
    for name, seconds in _side_by_side(parts):
        click.echo(f"{name:<40}{seconds:5.1f} s")
    for short_cut, reason in lacking().items():
        note(f"this went without {short_cut.value}: {reason}")
    click.echo(f"the kernels are in {folder}")


def _require_cache() -> None:
    from spca_mpi.runtime.numba_internals import ShortCut, lacking

    if reason := lacking().get(ShortCut.CACHE):
        raise InputError(f"kernels cannot be cached, since {reason}; install an earlier numba")


def _side_by_side(parts: list[str]) -> Iterator[tuple[str, float]]:
    """Each part's name and seconds, as it ends. The cache's locks see to it that no kernel is compiled twice."""
    import multiprocessing
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed

    from spca_mpi.runtime.affinity import usable_cores
    from spca_mpi.runtime.cgroups import cpu_quota
    from spca_mpi.runtime.memory import available_memory

    most = min(len(parts), len(usable_cores()), cpu_quota().cores, available_memory() / _BYTES_OF_A_PROCESS)
    pool = ProcessPoolExecutor(max(1, int(most)), multiprocessing.get_context("fork"), _end_with_the_command)
    try:
        names = {pool.submit(_seconds_of, name): name for name in parts}
        for done in as_completed(names):
            yield names[done], done.result()
    except BrokenExecutor:
        raise OSError("a compiling process was killed; run the command again, and it goes on from there") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _seconds_of(name: str) -> float:
    from spca_mpi.studies.warm_ups import WARM_UPS

    started = time.perf_counter()
    WARM_UPS[name]()
    _require_cache()
    return time.perf_counter() - started


def _end_with_the_command() -> None:
    """At Ctrl-C, without a traceback, and also if the command alone is killed."""
    from multiprocessing import parent_process

    def watch() -> None:
        if command := parent_process():
            command.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()

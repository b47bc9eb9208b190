"""``spca-mpi compile``."""

import time

import click


@click.command("compile")
@click.option("--only", metavar="TEXT", default="", help="Compile only the parts whose name contains this.")
def command(only: str) -> None:
    """Fill the kernel cache, so that no later run waits for the compiler.

    Run it once after installing, or when building an image, on the kind of processor that the jobs will have.
    It covers the usual types of data.

    The cache is the first of these that can be written: NUMBA_CACHE_DIR, the package's own folders, and the user's
    cache folder. Those that are read-only are read too. A cached kernel is used only if it proves its signature, the
    processor, the versions of Python, numba and NumPy, and the code of all that it calls. So a stale or corrupt cache
    only costs the compile time.
    """
    from spca_mpi.cli.ranks import require_one_process
    from spca_mpi.core import stopwatch
    from spca_mpi.core.errors import InputError
    from spca_mpi.runtime.jit import cache_folder
    from spca_mpi.studies.rehearsals import REHEARSALS

    require_one_process()
    parts = {name: rehearse for name, rehearse in REHEARSALS.items() if only in name}
    if not parts:
        raise InputError(f"no part's name contains {only!r}; they are {'; '.join(REHEARSALS)}")
    if (folder := cache_folder()) is None:
        raise InputError("no folder for the kernel cache can be written; set NUMBA_CACHE_DIR to one")
    stopwatch.on_compiling(None)
    for name, rehearse in parts.items():
        started = time.perf_counter()
        click.echo(f"{name:<40}", nl=False)
        rehearse()
        click.echo(f"{time.perf_counter() - started:5.1f} s")
    click.echo(f"the kernels are in {folder}")

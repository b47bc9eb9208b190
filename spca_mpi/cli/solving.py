"""What every solving command does around its solver: the output folder, resuming, reporting, the exit status."""

import platform
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import click

import spca_mpi
from spca_mpi.cli import display
from spca_mpi.cli.progress import Progress
from spca_mpi.cli.ranks import all_ranks
from spca_mpi.cli.watch import Watch
from spca_mpi.comm.group import Group
from spca_mpi.comm.startup import library
from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.io import checkpoints, results
from spca_mpi.io.atomic import writable_folder

#: Options that may change when a run is resumed. The rest are part of the problem's identity.
_HOW = ("method", "step", "step_size", "rate", "rho", "tau")
_FREE_ON_RESUME = ("topology", "tol", "max_iter", "max_time", "stop", "root_budget", "inner", "choice", *_HOW)


@dataclass
class Loaded:
    """A problem in memory. `solve` takes the solver's keyword options; it, `checksums` and `tables` are collective."""

    solve: Callable[..., Result]
    rehearse: Callable[
        [], object
    ]  #: solves a tiny problem of the same types, so that kernels load before the clock runs
    checksums: Callable[[], dict[str, Any]]
    tables: Callable[[Result], dict[str, results.Table]] = lambda result: {}
    notes: list[str] = field(default_factory=list)
    total: int | None = None  #: of iterations, where that is known beforehand


def run(load: Callable[[Group], Loaded], options: dict[str, Any]) -> int:
    """Load, solve and report. `options` are those of `options.running`, and the solver's own."""
    out, overwrite, every, resume, as_json, quiet = (
        options.pop(name) for name in ("out", "overwrite", "checkpoint_every", "resume", "as_json", "quiet")
    )
    with all_ranks() as group:
        watch = Watch(out, every)
        with group.together():
            if group.is_root:
                _check_folder(out, overwrite, every, resume)
        started = time.perf_counter()
        loaded = load(group)
        snapshot = None
        if out:
            fixed = {name: value for name, value in options.items() if name not in _FREE_ON_RESUME}
            identity = {"command": click.get_current_context().info_name, **fixed, **loaded.checksums()}
            watch.identity = identity | {name: options[name] for name in _HOW if name in options}
        with group.together():
            if resume and group.is_root:
                snapshot, stored = checkpoints.resume_from(out / checkpoints.NAME, identity)
                if any(stored.get(name) != options.get(name) for name in _HOW):
                    snapshot.arrays.pop("step_size", None)  # it is another rule's
        seconds = {"load": time.perf_counter() - started}
        with group.together():
            loaded.rehearse()
        seconds["compile"] = time.perf_counter() - started - seconds["load"]

        with Progress(
            options["tol"], loaded.total, options.get("method"), shown=group.is_root and not quiet
        ) as progress:
            watch.progress = progress
            group.transport.accounts_for_all = False
            result = loaded.solve(**options, comm=group.transport, callback=watch, resume=snapshot)
        tables, status = loaded.tables(result), 0 if result.converged else 3
        if group.is_root:
            seconds["compile"] += result.seconds.pop("compile")
            result.seconds = seconds | result.seconds
            result.details.update(options=click.get_current_context().params, versions=_versions(group))
            for note in loaded.notes:
                display.note(note)
            if out and not _save(out, result, tables, keep_checkpoint=resume or watch.written):
                status, out = 1, None
            display.show_result(result, out, as_json)
        return group.agree(status)


def _check_folder(out: Path | None, overwrite: bool, every: float | None, resume: bool) -> None:
    if every is not None:
        checks.number("--checkpoint-every", every, zero=True)
    if out is None:
        if resume or every is not None:
            raise InputError(f"{'--resume' if resume else '--checkpoint-every'} needs --out, the checkpoint's folder")
        return
    writable_folder(out)
    results.finish_move(out)
    if resume and not (out / checkpoints.NAME).exists():
        raise InputError(f"there is no checkpoint to resume from in {out}")
    found = [name for name in (results.NAME, checkpoints.NAME, *results.USUAL_FILES) if (out / name).exists()]
    if found and not (overwrite or resume):
        go_on = ", or --resume to go on from its checkpoint" if checkpoints.NAME in found else ""
        raise InputError(f"{out} already holds {found[0]}; pass --overwrite to replace it{go_on}")


def _save(out: Path, result: Result, tables: dict[str, results.Table], keep_checkpoint: bool) -> bool:
    """Write the result. If its folder fails, try to rescue it elsewhere."""
    try:
        results.write_result(out, result, tables)
        if not keep_checkpoint:  # it would be that of the result just replaced
            (out / checkpoints.NAME).unlink(missing_ok=True)
        return True
    except OSError as error:
        message = f"cannot write the result to {out}: {error.strerror or error}. Nothing there was changed"
    try:
        rescue = Path(tempfile.mkdtemp(prefix="spca-mpi-"))
        results.write_result(rescue, result, tables)
        message += f", and the result is in {rescue}"
    except OSError:
        pass
    click.echo(f"spca-mpi: error: {message}", err=True)
    return False


def _versions(group: Group) -> dict[str, str | None]:
    return {
        "spca-mpi": spca_mpi.__version__,
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "numba")},
        "mpi": library() if group.size > 1 else None,
    }

"""What every solving command does around its solver: the output folder, resuming, reporting, the exit status."""

import platform
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import click

import spca_mpi
from spca_mpi.cli import display
from spca_mpi.cli.groups import Running
from spca_mpi.cli.progress import Progress
from spca_mpi.cli.ranks import all_ranks, reserve
from spca_mpi.cli.watch import Watch
from spca_mpi.comm.cluster import Cluster
from spca_mpi.comm.cluster_file import read_cluster
from spca_mpi.comm.emulation.entry import Emulation
from spca_mpi.comm.group import Group
from spca_mpi.comm.startup import library
from spca_mpi.core import checks, stopwatch
from spca_mpi.core.errors import InputError, rewording
from spca_mpi.core.monitor import Snapshot
from spca_mpi.core.result import Result
from spca_mpi.io import checkpoints, results
from spca_mpi.runtime.threads import requested_threads

_COMPILING = "compiling kernels, which takes some seconds and happens once; `spca-mpi compile` does it ahead"
#: Names without an underscore that a solver's refusal uses only for the option.
_NO_WORDS = ("mu", "tol", "x0", "cv", "rho", "tau", "ridge", "points", "seed", "validate")
#: Options that may change when a run is resumed. The rest are part of the problem's identity.
_HOW = ("method", "step", "step_size", "rate", "rho", "tau")
_FREE_ON_RESUME = (
    "split",
    "topology",
    "wire",
    "tol",
    "max_iter",
    "max_time",
    "stop",
    "root_budget",
    "inner",
    "choice",
    "trace",
    "downlink",
    "refit",
    *_HOW,
)


@dataclass
class Loaded:
    """A problem in memory. `solve` takes the solver's keyword options; it, `checksums` and `tables` are collective."""

    solve: Callable[..., Result]
    #: Solves a tiny problem of the same types, so that no rank spends --max-time waiting for another's kernels.
    warm_up: Callable[[], object]
    checksums: Callable[[], dict[str, Any]]
    tables: Callable[[Result], dict[str, results.Table]] = lambda result: {}
    notes: list[str] = field(default_factory=list)
    total: int | None = None  #: of iterations, where that is known beforehand
    details: dict[str, Any] = field(default_factory=dict)  #: to store with the result
    defaults: dict[str, Any] = field(default_factory=dict)  #: of the options whose defaults depend on the data


class _Solved(NamedTuple):
    """One rank's outcome."""

    result: Result
    tables: dict[str, results.Table]
    notes: list[str]


def run(load: Callable[[Group], Loaded], running: Running, options: dict[str, Any]) -> int:
    """Load, solve and report. `options` are the solver's keywords."""
    with all_ranks() as group:
        watch = Watch(running.out, running.checkpoint_every)
        stopwatch.on_compiling(partial(display.note, _COMPILING) if group.is_root and not running.quiet else None)
        emulation = emulation_for(running, group)
        with group.together():
            if group.is_root:
                check_folder(running, options["trace"])
        solve = partial(_solve, load=load, options=options, running=running, watch=watch)
        solved = _steadiest(emulation, solve, watch) if emulation else solve(group)
        return group.agree(_report(solved, running, watch) if group.is_root else 0)


def emulation_for(running: Running, group: Group) -> Emulation | None:
    """What ``--emulate`` and its options ask for, in a job of these real ranks."""
    if running.emulate is None:
        for name in ("cluster", "latency", "bandwidth"):
            if getattr(running, name) is not None:
                raise InputError(f"--{name} describes the network of --emulate, and needs it")
        if running.repeats > 1:
            raise InputError("--repeats steadies the prediction of --emulate, and needs it")
        return None
    if group.size > 1:
        raise InputError("--emulate runs all its ranks in one process: start it without a launcher")
    if running.repeats > 1 and (running.resume or running.checkpoint_every is not None):
        raise InputError("--repeats solves from the start each time, so it takes no --resume or --checkpoint-every")
    cluster = cluster_for(running.cluster, running.latency, running.bandwidth)
    return Emulation(running.emulate, cluster, requested_threads() or 1, running.repeats)


def cluster_for(file: Path | None, latency: float | None, bandwidth: float | None) -> Cluster:
    """``--latency`` and ``--bandwidth`` replace the figures between the nodes of ``--cluster``."""
    if latency is not None:
        checks.number("--latency", latency, zero=True)
    if bandwidth is not None:
        checks.number("--bandwidth", bandwidth)
    return (read_cluster(file) if file else Cluster()).with_network(latency, bandwidth)


def describe(result: Result, notes: list[str]) -> None:
    """Add the command's circumstances and these notes to a result, and show all its notes."""
    result.details.update(options=click.get_current_context().params, versions=_versions(result))
    result.details.update(notes=[*notes, *result.details.get("notes", ())])
    for note in result.notes:
        display.note(note)


def _steadiest(emulation: Emulation, solve: Callable[[Group], _Solved], watch: Watch) -> _Solved:
    """Rank 0's outcome of the last repeat. One that is cut short ends them, and counts only if it is the first."""
    best = None
    for solved, *_ in emulation.repeated(lambda comm: solve(Group(comm))):
        if solved.result.stop_reason in ("interrupted", "max_time"):
            return best or solved
        best, watch.out = solved, None  # the first has written any checkpoint
    assert best is not None
    return best


def _solve(
    group: Group, load: Callable[[Group], Loaded], options: dict[str, Any], running: Running, watch: Watch
) -> _Solved:
    """One rank's part."""
    started = time.perf_counter()
    loaded = load(group)
    options = options | loaded.defaults
    click.get_current_context().params.update(loaded.defaults)  # which the result stores
    snapshot = _identify(group, loaded, options, running, watch) if running.out else None
    seconds = {"load": time.perf_counter() - started}
    with group.together():
        if group.size > 1 and not running.emulate:
            loaded.warm_up()
    seconds["compile"] = time.perf_counter() - started - seconds["load"]

    group.transport.accounts_for_all = False
    shown = group.is_root and not running.quiet
    with Progress(options["tol"], loaded.total, options.get("method"), shown) as progress:
        if group.is_root:
            watch.progress = progress
        with rewording(_flags()):
            result = loaded.solve(**options, comm=group.transport, callback=watch, resume=snapshot)
    tables = loaded.tables(result)
    if group.is_root:
        seconds["compile"] += result.seconds.pop("compile")
        result.seconds = seconds | result.seconds
        result.details.update(loaded.details)
    return _Solved(result, tables, loaded.notes)


def _report(solved: _Solved, running: Running, watch: Watch) -> int:
    """On rank 0. Returns the exit status."""
    result, out = solved.result, running.out
    describe(result, solved.notes)
    status = 0 if result.converged else 3
    if out and not save(out, result, solved.tables, keep_checkpoint=running.resume or watch.written):
        status, out = 1, None
    display.show_result(result, out, running.as_json)
    return status


def _flags() -> dict[str, str]:
    """The command's flags by the solver's names for them, where those cannot be taken for plain words."""
    names = {parameter.name or "": parameter.opts[0] for parameter in click.get_current_context().command.params}
    return {name: flag for name, flag in names.items() if "_" in name or name in _NO_WORDS}


def _identify(group: Group, loaded: Loaded, options: dict[str, Any], running: Running, watch: Watch) -> Snapshot | None:
    """Tell `watch` which problem its checkpoints are of. On rank 0, returns the one to resume from."""
    assert running.out is not None
    fixed = {name: value for name, value in options.items() if name not in _FREE_ON_RESUME}
    identity = {"command": click.get_current_context().info_name, **fixed, **loaded.checksums()}
    snapshot = None
    with group.together():
        if group.is_root:
            watch.identity = identity | {name: options[name] for name in _HOW if name in options}
        if group.is_root and running.resume:
            snapshot, stored = checkpoints.resume_from(running.out / checkpoints.NAME, identity)
            if any(stored.get(name) != options.get(name) for name in _HOW):
                snapshot.arrays.pop("step_size", None)  # it is another rule's
    return snapshot


def check_folder(running: Running, trace: bool) -> None:
    """On rank 0, before any work: reserve ``--out``, and refuse to replace a result unasked."""
    out, overwrite, every, resume = running.out, running.overwrite, running.checkpoint_every, running.resume
    if trace and out is None:
        raise InputError("--trace needs --out, the folder for trace.json")
    if every is not None:
        checks.number("--checkpoint-every", every, zero=True)
    if out is None:
        if resume or every is not None:
            raise InputError(f"{'--resume' if resume else '--checkpoint-every'} needs --out, the checkpoint's folder")
        return
    reserve(out)
    results.finish_move(out)
    if resume and not (out / checkpoints.NAME).exists():
        raise InputError(f"there is no checkpoint to resume from in {out}")
    found = [name for name in (results.NAME, checkpoints.NAME, *results.USUAL_FILES) if (out / name).exists()]
    if found and not (overwrite or resume):
        go_on = ", or --resume to go on from its checkpoint" if checkpoints.NAME in found else ""
        raise InputError(f"{out} already holds {found[0]}; pass --overwrite to replace it{go_on}")


def save(out: Path, result: Result, tables: dict[str, results.Table], keep_checkpoint: bool) -> bool:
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


def _versions(result: Result) -> dict[str, str | None]:
    return {
        "spca-mpi": spca_mpi.__version__,
        "python": platform.python_version(),
        **{name: version(name) for name in ("numpy", "scipy", "numba")},
        "mpi": library() if result.ranks > 1 and not result.emulated else None,
    }

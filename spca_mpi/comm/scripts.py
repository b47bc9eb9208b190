"""Running a script that was written for mpi4py alone, with its ``COMM_WORLD`` counted: on real ranks, or emulated."""

import atexit
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from spca_mpi.comm.counting.bypasses import name_libraries, watching_bypasses
from spca_mpi.comm.counting.communicator import counted
from spca_mpi.comm.counting.measuring import FailedElsewhere, Run, measuring
from spca_mpi.comm.emulation.communicator import Aborted, EmulatedComm
from spca_mpi.comm.emulation.entry import Emulation
from spca_mpi.comm.emulation.module import emulated_module
from spca_mpi.comm.emulation.processes import OwnProcess
from spca_mpi.comm.emulation.scheduler import Members
from spca_mpi.comm.emulation.sharing import resident_bytes
from spca_mpi.comm.emulation.transport import EmulatedTransport
from spca_mpi.comm.group import Group
from spca_mpi.comm.imports import untimed_imports
from spca_mpi.comm.patching import replaced
from spca_mpi.comm.startup import started
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result

#: Among the script's globals, the functions that it has registered.
_AT_EXIT = "__at_exit__"


class Script(NamedTuple):
    path: Path
    arguments: tuple[str, ...]
    code: CodeType

    @classmethod
    def read(cls, path: Path, arguments: tuple[str, ...]) -> "Script":
        try:
            return cls(path, arguments, compile(path.read_bytes(), path, "exec", dont_inherit=True))
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except (SyntaxError, ValueError) as error:
            raise InputError(f"{path} is not a Python script: {error}") from None


class Ending(NamedTuple):
    status: int  #: the script's own
    result: Result | None = None  #: unless an exception or an abort has ended it


class ScriptFailed(Exception):
    """The script has raised an exception, whose traceback has been printed."""


def run_on_real_ranks(script: Script, trace: bool) -> Ending:
    """Collective, over all that the launcher has started."""
    MPI, status = started(), 0
    try:
        with (
            _as_python_would(script),
            measuring(Run(MPI.COMM_WORLD, script.path.name, trace), lambda: status) as run,
            replaced(MPI, **_for_a_script(MPI, run)),
        ):
            status = _execute(script, run)
    except (ScriptFailed, FailedElsewhere):
        return Ending(1)
    return Ending(_worst(MPI.COMM_WORLD, status), run.result)


def _for_a_script(MPI: Any, run: Run) -> dict[str, Any]:
    """The members of the real module to replace. MPI has to outlive the script, which may start and end it."""
    return {
        "COMM_WORLD": run.comm,
        "COMM_SELF": counted(MPI.COMM_SELF, run.comm.meter),
        "Init": lambda: None,
        "Init_thread": lambda required=None: MPI.Query_thread(),
        "Finalize": lambda: None,
    }


def run_on_emulated_ranks(script: Script, trace: bool, emulation: Emulation) -> Ending:
    worlds: list[Any] = [None] * emulation.ranks
    statuses = [0] * emulation.ranks

    def world() -> Any:
        return worlds[emulation.scheduler.running]

    def alone() -> EmulatedComm:
        transport = world().transport
        members = transport.members.shared.setdefault(("alone", transport.rank), Members([transport.rank]))
        return EmulatedComm(EmulatedTransport(transport.scheduler, members, 0, transport.threads))

    def on_rank(comm: EmulatedComm) -> Ending:
        with measuring(Run(comm, script.path.name, trace)) as run:
            worlds[comm.rank], run.comm.name = run.comm, "MPI_COMM_WORLD"
            statuses[comm.rank] = _execute(script, run)
            comm.transport.accounts_for_all = False
        return Ending(max(statuses), run.result)

    with _as_python_would(script), emulated_module(world, alone), watching_bypasses():
        try:
            return _last(emulation.repeated(on_rank, lambda: [OwnProcess(emulation.ranks)], resident_bytes()))
        except ScriptFailed:
            return Ending(1)
        except Aborted as abort:
            print(f"spca-mpi: rank {abort.rank} has called Abort, so the job ends", file=sys.stderr)
            return Ending(int(abort.code or 1))
        except InputError as error:
            if not any(statuses):
                raise
            print(f"spca-mpi: a rank has exited with {max(statuses)}, and {error}", file=sys.stderr)
            return Ending(max(statuses))


def _last(repeats: Iterator[list[Ending]]) -> Ending:
    """Rank 0's. Only the first run's output is shown, and a run that fails is the last."""
    ending = next(repeats)[0]
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
        while not ending.status and (endings := next(repeats, None)):
            ending = endings[0]
    return ending


@contextmanager
def _as_python_would(script: Script) -> Iterator[None]:
    """The script's folder comes first on the path. What it registers with `atexit` runs while the ranks are there."""

    def register(function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        caller = sys._getframe(1).f_globals
        if _AT_EXIT not in caller:
            return at_the_very_end(function, *arguments, **named)
        caller[_AT_EXIT].append(partial(function, *arguments, **named))
        return function

    at_the_very_end, main = atexit.register, sys.modules["__main__"]
    path = [str(script.path.resolve().parent), *sys.path]
    with replaced(sys, path=path, argv=sys.argv), replaced(atexit, register=register), untimed_imports():
        try:
            yield
        finally:
            sys.modules["__main__"] = main


def _execute(script: Script, run: Run) -> int:
    """As ``python SCRIPT`` would. Returns its exit status."""
    main = sys.modules["__main__"] = ModuleType("__main__")
    main.__file__, sys.argv = str(script.path.absolute()), [str(script.path), *script.arguments]
    at_exit: list[Callable[[], Any]] = vars(main).setdefault(_AT_EXIT, [])
    try:
        status = _status_of(partial(exec, script.code, vars(main)))
        for function in reversed(at_exit):
            function()
    except Exception as error:
        raise _failure(error, script, run.comm) from None
    finally:
        sys.stdout.flush()
    name_libraries(run.comm.meter)
    return status


def _status_of(program: Callable[[], Any]) -> int:
    try:
        program()
    except Aborted:
        raise
    except SystemExit as exit:
        if isinstance(exit.code, int | None):
            return (exit.code or 0) % 256
        print(exit.code, file=sys.stderr)
        return 1
    return 0


def _failure(error: Exception, script: Script, comm: Any) -> Exception:
    """A refusal by the emulation needs only the script's line. Any other exception is the script's own."""
    trace = error.__traceback__
    while trace and trace.tb_frame.f_code.co_filename == __file__:
        trace = trace.tb_next
    own_lines = [frame.lineno for frame in traceback.extract_tb(trace) if frame.filename == script.code.co_filename]
    if isinstance(error, InputError) and comm.transport.is_emulated and own_lines:
        return InputError(f"{script.path}, line {own_lines[-1]}, on rank {comm.rank}: {error}")
    lines = traceback.format_exception(type(error), error, trace)
    print(f"spca-mpi: the script has failed on rank {comm.rank}\n{''.join(lines)}", end="", file=sys.stderr, flush=True)
    return ScriptFailed()


def _worst(comm: Any, status: int) -> int:
    return int(Group(comm).spans(status)[0].high)

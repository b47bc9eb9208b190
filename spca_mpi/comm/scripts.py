"""Running a script that was written for mpi4py alone, with its ``COMM_WORLD`` counted: on real ranks, or emulated."""

import sys
import traceback
from contextlib import ExitStack
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

from spca_mpi.comm.counting.communicator import counted
from spca_mpi.comm.counting.measuring import Run, measure
from spca_mpi.comm.emulation.communicator import Aborted, EmulatedComm
from spca_mpi.comm.emulation.entry import Emulation
from spca_mpi.comm.emulation.module import emulated_module
from spca_mpi.comm.emulation.processes import OwnProcess
from spca_mpi.comm.emulation.scheduler import Members
from spca_mpi.comm.emulation.transport import EmulatedTransport
from spca_mpi.comm.group import Group
from spca_mpi.comm.patching import replaced
from spca_mpi.comm.startup import started
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result

#: Libraries that take a communicator's handle, and then talk to MPI by themselves.
_BYPASSING = (
    "mpi4py.futures",
    "mpi4py.util.pkl5",
    "mpi4py.util.sync",
    "mpi4py_fft",
    "petsc4py",
    "mpi4jax",
    "numba_mpi",
)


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
    MPI = started()
    with ExitStack() as patches:
        patches.enter_context(replaced(sys, path=[str(script.path.resolve().parent), *sys.path], argv=sys.argv))
        patches.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
        try:
            with measure(MPI.COMM_WORLD, script.path.name, trace) as run:
                with replaced(MPI, **_for_a_script(MPI, run)):
                    status = _execute(script, run)
                run._is_impatient = status != 0
        except ScriptFailed:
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

    def world() -> Any:
        return worlds[emulation.scheduler.running]

    def alone() -> EmulatedComm:
        transport = world().transport
        members = transport.members.shared.setdefault(("alone", transport.rank), Members([transport.rank]))
        return EmulatedComm(EmulatedTransport(transport.scheduler, members, 0, transport.threads))

    def on_rank(comm: EmulatedComm) -> Ending:
        with measure(comm, script.path.name, trace) as run:
            worlds[comm.rank] = run.comm
            run.comm.name = "MPI_COMM_WORLD"
            status = _execute(script, run)
            comm.transport.accounts_for_all = False
        return Ending(_worst(comm, status), run.result)

    with replaced(sys, path=[str(script.path.resolve().parent), *sys.path]), emulated_module(world, alone):
        try:
            return emulation.run(on_rank, lambda: [OwnProcess(emulation.ranks)])[0]
        except ScriptFailed:
            return Ending(1)
        except Aborted as abort:
            print(f"spca-mpi: rank {abort.rank} has called Abort, so the job ends", file=sys.stderr)
            return Ending(int(abort.code or 1))


def _execute(script: Script, run: Run) -> int:
    """As ``python SCRIPT`` would. Returns its exit status."""
    main = sys.modules["__main__"] = ModuleType("__main__")
    main.__file__, sys.argv = str(script.path.absolute()), [str(script.path), *script.arguments]
    try:
        exec(script.code, vars(main))
    except Aborted:
        raise
    except SystemExit as exit:
        if not isinstance(exit.code, int | None):
            print(exit.code, file=sys.stderr)
            return 1
        return exit.code or 0
    except Exception as error:
        raise _failure(error, script, run.comm) from None
    finally:
        sys.stdout.flush()
        for name in filter(sys.modules.__contains__, _BYPASSING):
            run.comm.meter.cannot_count(name)
    return 0


def _failure(error: Exception, script: Script, comm: Any) -> Exception:
    """A refusal by the emulation needs only the script's line. Any other exception is the script's own."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    if isinstance(error, InputError) and comm.transport.network:
        *_, last = (frame for frame in frames if frame.filename == script.code.co_filename)
        return InputError(f"{last.filename}, line {last.lineno}, on rank {comm.rank}: {error}")
    assert error.__traceback__ is not None
    lines = traceback.format_exception(type(error), error, error.__traceback__.tb_next)
    print(f"spca-mpi: the script has failed on rank {comm.rank}\n{''.join(lines)}", end="", file=sys.stderr, flush=True)
    return ScriptFailed()


def _worst(comm: Any, status: int) -> int:
    return int(Group(comm).spans(status % 256)[0].high)

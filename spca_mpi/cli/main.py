"""The entry point: finds the subcommand, and turns errors into one message and an exit status."""

import gc
import io
import os
import signal
import sys
import time
from typing import NoReturn

import click

import spca_mpi
from spca_mpi.cli import (
    basis_pursuit,
    compare,
    compile,
    convert,
    demo,
    doctor,
    energy_efficiency,
    generate,
    lasso,
    mimo_bc,
    path,
    predict,
    report,
    reproduce,
    run,
    scale,
)
from spca_mpi.comm.launchers import Launch, detect_launch
from spca_mpi.comm.startup import world
from spca_mpi.core.errors import InputError

COMMANDS = (
    lasso,
    path,
    basis_pursuit,
    predict,
    mimo_bc,
    energy_efficiency,
    run,
    demo,
    generate,
    convert,
    report,
    scale,
    compare,
    reproduce,
    compile,
    doctor,
)


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder,
    commands=[module.command for module in COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 120},
)
@click.version_option(spca_mpi.__version__, prog_name="spca-mpi")
def cli() -> None:
    """Successive pseudo-convex approximation, in one process or under mpiexec.

    Exit status: 0 converged; 2 bad input or usage; 3 stopped before converging; 1 anything else.
    """


def main() -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the locale
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # until there is something to checkpoint
    launch = None
    try:
        launch = detect_launch()
        if launch and launch.rank:
            sys.stdout = open(os.devnull, "w")  # noqa: SIM115
        try:
            status = cli.main(prog_name="spca-mpi", standalone_mode=False) or 0
        except click.ClickException as error:
            _refuse_together(error)
    except InputError as error:
        _explain(error, launch)
        status = 2
    except (click.Abort, KeyboardInterrupt):
        status = 1
    except OSError as error:
        click.echo(f"spca-mpi: error: {error}", err=True)
        status = 1
    gc.freeze()  # or Python takes a third of a second to collect its libraries
    sys.exit(status)


def _explain(error: InputError, launch: Launch | None) -> None:
    """Rank 0 speaks for all. Before MPI has started, the others do too if it may think that it is alone."""
    if world.cache_info().currsize:
        speaks = world() is None or world().Get_rank() == 0
    else:
        speaks = launch is None or launch.rank == 0 or "SLURM_PTY_PORT" in os.environ
        if not speaks:
            time.sleep(2)  # nothing holds the ranks together, and the launcher ends rank 0 when this one exits
    if speaks:
        click.echo(f"spca-mpi: error: {error}", err=True)


def _refuse_together(error: click.ClickException) -> NoReturn:
    """A usage error may be one rank's alone, so it joins the check of options that the others are waiting in."""
    message = error.format_message()
    if isinstance(error, click.exceptions.NoArgsIsHelpError):
        click.echo(message)
        message = "choose a command"
    elif isinstance(error, click.UsageError) and error.ctx:
        message += f" (see {error.ctx.command_path} --help)"
    if world() is None:
        raise InputError(message)
    from spca_mpi.comm.group import Group

    with Group(world()).together():
        raise InputError(message)
    raise AssertionError("unreachable")

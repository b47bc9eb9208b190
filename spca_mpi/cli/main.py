"""The entry point: finds the subcommand, and turns errors into one message and an exit status."""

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
    convert,
    demo,
    doctor,
    energy_efficiency,
    generate,
    lasso,
    mimo_bc,
    path,
    report,
    reproduce,
    scale,
)
from spca_mpi.comm.startup import detect_launch, world
from spca_mpi.core.errors import InputError

COMMANDS = (
    lasso,
    path,
    basis_pursuit,
    mimo_bc,
    energy_efficiency,
    demo,
    generate,
    convert,
    report,
    scale,
    compare,
    reproduce,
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
    launch = detect_launch()
    speaks = launch is None or launch.rank == 0
    if not speaks:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    elif isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names may not fit the locale
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # until there is something to checkpoint
    try:
        try:
            status = cli.main(prog_name="spca-mpi", standalone_mode=False) or 0
        except click.ClickException as error:
            _refuse_together(error)
    except InputError as error:
        if speaks:
            click.echo(f"spca-mpi: error: {error}", err=True)
        elif not world.cache_info().currsize:
            time.sleep(2)  # nothing holds the ranks together, and the launcher ends rank 0 when this one exits
        status = 2
    except (click.Abort, KeyboardInterrupt):
        status = 1
    except OSError as error:
        click.echo(f"spca-mpi: error: {error}", err=True)
        status = 1
    sys.exit(status)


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

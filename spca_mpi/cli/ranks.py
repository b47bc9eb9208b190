"""How a command joins the other ranks, and keeps out other jobs."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from spca_mpi.cli.display import note
from spca_mpi.comm.group import Group
from spca_mpi.comm.job import abort_on_error
from spca_mpi.comm.launchers import has_rank_above, lost_connection
from spca_mpi.comm.startup import world
from spca_mpi.core.errors import InputError
from spca_mpi.io.atomic import sole_writer, writable_folder


@contextmanager
def all_ranks() -> Iterator[Group]:
    """Start MPI if a launcher is in use, and check that every rank got the same command line."""
    context, group = click.get_current_context(), Group(world())
    if not group.is_root:
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115  (also where the launcher did not give the rank)
    if group.size == 1 and "SPCA_MPI" not in os.environ and lost_connection() and not has_rank_above():
        note("this process runs alone, since whatever started it closed the launcher's socket, PMI_FD")
    flags = {parameter.name: parameter.opts[0] for parameter in context.command.params}
    with abort_on_error(group):
        with group.together({"the command": context.command_path, **{flags[k]: v for k, v in context.params.items()}}):
            pass
        yield group


def require_one_process() -> None:
    with all_ranks() as group:
        if group.size > 1:
            raise InputError(
                f"{click.get_current_context().info_name} runs as one process: start it without a launcher"
            )


def reserve(folder: Path) -> None:
    """Make the output folder, and keep other jobs out of it until the command ends."""
    writable_folder(folder)
    if not click.get_current_context().with_resource(sole_writer(folder)):
        note(f"the file system of {folder} has no locks, so nothing keeps a second job from writing there")

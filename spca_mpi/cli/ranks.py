"""How a command joins the other ranks."""

from collections.abc import Iterator
from contextlib import contextmanager

import click

from spca_mpi.comm.group import Group
from spca_mpi.comm.job import abort_on_error
from spca_mpi.comm.startup import world
from spca_mpi.core.errors import InputError


@contextmanager
def all_ranks() -> Iterator[Group]:
    """Start MPI if a launcher is in use, and check that every rank got the same command line."""
    context, group = click.get_current_context(), Group(world())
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

"""``spca-mpi run``."""

import sys
from contextlib import redirect_stdout
from pathlib import Path

import click

from spca_mpi.cli import options as shared
from spca_mpi.cli.groups import Running


@click.command("run", context_settings={"allow_interspersed_args": False})
@click.argument("script", type=shared.PATH)
@click.argument("arguments", metavar="[ARGS]...", nargs=-1, type=click.UNPROCESSED)
@click.option("--out", type=shared.PATH, metavar="DIR", help="Folder for the result.")
@shared.overwrite
@shared.trace
@shared.emulation
@shared.as_json
@click.option("--quiet", is_flag=True, help="Show no summary.")
def command(script: Path, arguments: tuple[str, ...], trace: bool, **around: object) -> int:
    """Run an mpi4py script unchanged, and count what it sends: under mpiexec, or on emulated ranks.

    The script keeps standard output, and the summary goes to standard error. The exit status is the script's.
    """
    from spca_mpi.cli import display, solving
    from spca_mpi.cli.ranks import all_ranks
    from spca_mpi.comm import scripts, startup

    running = Running(**around, checkpoint_every=None, resume=False)  # type: ignore[arg-type]
    startup.allow_threads()
    with all_ranks() as group:
        emulation = solving.emulation_for(running, group)
        with group.together():
            source = scripts.Script.read(script, arguments)
            if group.is_root:
                solving.check_folder(running, trace)
        out = running.out and running.out.absolute()  # the script may change the working folder
        with redirect_stdout(sys.stderr if running.as_json else sys.stdout if group.is_root else sys.__stdout__):
            if emulation:
                status, result = scripts.run_on_emulated_ranks(source, trace, emulation)
            else:
                status, result = scripts.run_on_real_ranks(source, trace)
        if result is None or not group.is_root:
            return status

        result.details.update(exit_status=status)
        solving.describe(result, [])
        if out and not solving.save(out, result, {}, keep_checkpoint=False):
            return 1
        if running.as_json:
            display.show_result(result, running.out, as_json=True)
        elif not running.quiet:
            with redirect_stdout(sys.stderr):
                display.show_result(result, running.out, as_json=False)
        return status

"""``spca-mpi convert``."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from spca_mpi.cli import options as shared

if TYPE_CHECKING:
    from spca_mpi.io.inputs import Inputs


@click.command("convert")
@click.argument("a", metavar="INPUT...")
@click.argument("output", type=shared.PATH)
@click.argument("further", metavar="", nargs=-1)
@click.option("--b", "b", metavar="FILE", help="Store this b with the matrix.")
@shared.reading
@click.option(
    "--dtype",
    type=click.Choice(["float64", "float32"]),
    help="The type of A.  [default: float32 and single bytes stay, all else is float64]",
)
@shared.overwrite
def command(inputs: "Inputs", output: Path, dtype: str | None, overwrite: bool) -> None:
    """Rewrite a matrix so that each rank can read just its columns.

    OUTPUT ends in .npz or .h5, which also hold b and the column names, or in .npy for a dense matrix.
    INPUT may be a folder or a pattern of part files, or several of them.
    """
    from spca_mpi.cli import display
    from spca_mpi.cli.ranks import require_one_process
    from spca_mpi.io.convert import convert

    require_one_process()
    if inputs.further:  # then the last argument is the output
        parts = [inputs.A, str(output), *inputs.further[:-1]]
        inputs, output = inputs.in_parts(parts, inputs.b), Path(inputs.further[-1])
    source, written = convert(inputs, output, overwrite, dtype)
    for note in inputs.text.notes:
        display.note(note)
    click.echo(f"wrote {', '.join(map(str, written))}: A is {source.describe()}")

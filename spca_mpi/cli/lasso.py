"""``spca-mpi lasso``."""

from typing import TYPE_CHECKING, Any

import click

from spca_mpi.cli import options as shared
from spca_mpi.cli.groups import Running, VectorFiles
from spca_mpi.cli.topics import ByTopic

if TYPE_CHECKING:
    from spca_mpi.io.inputs import Inputs


@click.command("lasso", cls=ByTopic)
@shared.files_or_genotypes
@click.option("--mu", type=float, help="The weight of the l1 penalty.")
@click.option("--mu-ratio", type=float, help="mu as a share of the smallest mu that gives x = 0.  [default: 0.1]")
@click.option(
    "--method",
    type=shared.LASSO_METHODS,
    default="stela",
    help="quasi-newton makes STELA's exchanges in fewer iterations; working-set is the fastest.",
)
@shared.stepping("exact")
@click.option("--x0", metavar="FILE", help="Start from this x.")
@shared.model
@shared.split
@shared.wire
@shared.working_set
@click.option("--rho", type=float, help="ADMM's penalty.  [default: from the data]")
@click.option("--tau", type=float, help="Fix FLEXA's proximal weight.  [default: adaptive]")
@shared.running
def command(inputs: "Inputs", vector_files: VectorFiles, running: Running, **options: Any) -> int:
    """Minimise |Ax - b|^2/2 + mu |x|_1, or the same with another loss or penalty.

    A and b are files; FILE:NAME picks an array in a container. One file is enough if it holds both. If b has
    several columns, they are tasks that share one support. A may also be any number of .bed or .pgen files.
    """
    from spca_mpi.cli.regression import run_regression
    from spca_mpi.regression.solve import lasso

    return run_regression(lasso, inputs, vector_files, running, options)

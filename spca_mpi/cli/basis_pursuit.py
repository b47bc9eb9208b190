"""``spca-mpi basis-pursuit``."""

from typing import TYPE_CHECKING, Any

import click

from spca_mpi.cli import options as shared
from spca_mpi.cli.groups import Running, VectorFiles
from spca_mpi.cli.topics import ByTopic

if TYPE_CHECKING:
    from spca_mpi.io.inputs import Inputs


@click.command("basis-pursuit", cls=ByTopic)
@shared.files
@click.option("--method", type=shared.LASSO_METHODS, help="The inner LASSO solver.  [default: the fastest]")
@shared.wire
@shared.working_set
@shared.running
def command(inputs: "Inputs", running: Running, **options: Any) -> int:
    """Minimise |x|_1 subject to Ax = b.

    --max-iter counts the updates of the multiplier, and is 500 by default.
    """
    from spca_mpi.cli.regression import run_regression
    from spca_mpi.regression.pursuit import basis_pursuit

    return run_regression(basis_pursuit, inputs, VectorFiles(), running, options)

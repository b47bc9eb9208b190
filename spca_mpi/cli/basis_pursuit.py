"""``spca-mpi basis-pursuit``."""

from typing import Any

import click

from spca_mpi.cli import options as shared


@click.command("basis-pursuit")
@shared.files
@click.option("--method", type=shared.LassoMethods(), help="The inner LASSO solver.  [default: the fastest]")
@shared.working_set
@shared.running
def command(**options: Any) -> int:
    """Minimise |x|_1 subject to Ax = b."""
    from spca_mpi.cli.regression import run_regression
    from spca_mpi.regression.pursuit import basis_pursuit

    return run_regression(basis_pursuit, options)

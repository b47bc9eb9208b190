"""``spca-mpi path``."""

from typing import TYPE_CHECKING, Any

import click

from spca_mpi.cli import options as shared
from spca_mpi.cli.groups import Running, VectorFiles
from spca_mpi.cli.topics import ByTopic

if TYPE_CHECKING:
    from spca_mpi.io.inputs import Inputs


@click.command("path", cls=ByTopic)
@shared.files_or_genotypes
@click.option("--points", type=int, default=100, help="Values of mu.")
@click.option("--min-ratio", type=float, default=0.01, help="The last mu, as a share of the first.")
@click.option("--cv", type=int, metavar="FOLDS", help="Cross-validate.")
@click.option("--folds", metavar="FILE", help="Cross-validate on these folds: a label for each row.")
@click.option(
    "--score",
    type=click.Choice(["deviance", "auc", "accuracy", "absolute", "concordance", "r2"]),
    help="What rows held out are judged by.  [default: the deviance for folds, and by the loss for --validate]",
)
@click.option(
    "--validate",
    metavar="FILE",
    help="Hold these out, and end the path once their score has peaked: people, row numbers from 1, or a 0 or 1 a row.",
)
@click.option("--seed", type=int, help="Shuffle the rows before cutting the folds.")
@click.option(
    "--choice", type=click.Choice(["best", "1se"]), default="best", help="Which cross-validated point becomes x."
)
@click.option("--method", type=shared.LASSO_METHODS, help="The solver of each point.  [default: the fastest]")
@shared.model
@shared.split
@shared.wire
@shared.working_set
@shared.running
def command(inputs: "Inputs", vector_files: VectorFiles, running: Running, **options: Any) -> int:
    """Solve LASSO for falling values of mu, and choose one by cross-validation or on rows held out.

    A and b are as for lasso, and A may be any number of .bed or .pgen files.
    --tol and --max-iter hold for each point; --max-iter is 100,000 by default, whatever the method.
    """
    if vector_files.folds and (options["cv"] is not None or options["seed"] is not None):
        raise click.UsageError("--folds gives the folds, so it takes no --cv or --seed")

    from spca_mpi.cli.regression import run_regression
    from spca_mpi.regression.path import lasso_path

    solves = options["points"] * (1 + (options["cv"] or 0))
    return run_regression(lasso_path, inputs, vector_files, running, options, total=solves)

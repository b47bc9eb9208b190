"""``spca-mpi generate``."""

from pathlib import Path

import click

from spca_mpi.cli import options as shared

_COUNT = click.IntRange(1, 2**31 - 1)


@click.command("generate")
@click.argument("problem", type=click.Choice(["lasso", "mimo-bc", "energy-efficiency", "genotypes"]), default="lasso")
@click.option("--rows", "--people", "rows", type=_COUNT, default=2000, metavar="N", help="Rows of A, or people.")
@click.option(
    "--columns", "--variants", "columns", type=_COUNT, default=4000, metavar="K", help="Columns of A, or variants."
)
@click.option("--density", type=float, default=0.1, help="lasso: the share of nonzeros in the true x.")
@click.option("--causal", type=float, default=0.01, help="genotypes: the share of the variants that have an effect.")
@click.option("--dtype", type=click.Choice(["float64", "float32"]), default="float64", help="lasso: the type of A.")
@click.option("--users", type=_COUNT, default=20, metavar="COUNT", help="mimo-bc and energy-efficiency: users.")
@click.option("--receive", type=_COUNT, default=4, metavar="COUNT", help="mimo-bc: antennas of each user.")
@click.option("--transmit", type=_COUNT, default=5, metavar="COUNT", help="mimo-bc: antennas of the transmitter.")
@shared.seed
@click.option("--out", type=shared.PATH, default=".", metavar="DIR", help="Folder for the files.")
@shared.overwrite
def command(
    problem: str,
    rows: int,
    columns: int,
    density: float,
    causal: float,
    dtype: str,
    users: int,
    receive: int,
    transmit: int,
    seed: int,
    out: Path,
    overwrite: bool,
) -> None:
    """Write one of the paper's instances, or a simulated cohort, the same on any number of ranks.

    lasso writes A.npy, b.npy and x_true.npy; mimo-bc writes H.npy; energy-efficiency writes problem.npz. genotypes
    writes genotypes.bed with linkage between neighbours, traits.txt with a height and a disease, covariates.txt,
    people.txt to validate on, and the true effects.txt.
    """
    from spca_mpi.cli.ranks import all_ranks
    from spca_mpi.studies import instances
    from spca_mpi.studies.cohorts import SimulatedCohort

    with all_ranks() as group:
        if problem == "lasso":
            written = instances.write_lasso(group, out, overwrite, rows, columns, density, seed, dtype)
        elif problem == "genotypes":
            cohort = SimulatedCohort(rows, columns, causal, seed)
            written = instances.write_genotypes(group, out, overwrite, cohort)
        elif problem == "mimo-bc":
            written = instances.write_channels(group, out, overwrite, users, receive, transmit, seed)
        else:
            written = instances.write_network(group, out, overwrite, users, seed)
    click.echo("wrote " + ", ".join(map(str, written)))

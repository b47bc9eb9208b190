"""``spca-mpi compare``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spca_mpi.cli import options as shared

if TYPE_CHECKING:
    from spca_mpi.io.inputs import Inputs

_PROBLEMS = (
    "lasso",
    "path",
    "cross-validation",
    "logistic",
    "logistic-path",
    "groups",
    "multi-task",
    "families",
    "genotypes",
    "basis-pursuit",
    "operator",
    "signaling",
    "jacobi",
    "counting",
    "simgrid",
    "mimo-bc",
    "weights",
    "subcarriers",
    "draws",
    "energy-efficiency",
    "starts",
    "scaling",
    "logistic-scaling",
    "rows-scaling",
    "rows",
    "start-up",
)


@click.command("compare")
@click.argument("a", metavar="[A]", required=False)
@click.argument("b", metavar="[b]", required=False)
@shared.reading
@click.option("--problem", type=click.Choice(_PROBLEMS), default="lasso", help="What to compare.")
@click.option(
    "--suite",
    "suites",
    type=shared.ListOf(click.Choice(["quick", "paper", "kinds", "everyday", "medium", "genes"])),
    help="Generated LASSO problems: quick, paper, kinds; and, from --seed, everyday, medium, genes.  [default: quick]",
)
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of data sets, each a folder with files A.* and b.*.",
)
@click.option("--only", metavar="TEXT", default="", help="Run only the cases whose name contains this.")
@click.option(
    "--mu-ratio",
    "ratios",
    type=shared.ListOf(click.FloatRange(0, 1, min_open=True)),
    default="0.1,0.01",
    help="For files and --data.",
)
@click.option("--centre", is_flag=True, help="Centre b and dense columns of the files first, as --data does.")
@click.option(
    "--methods",
    type=shared.ListOf(shared.LASSO_METHODS),
    help="Ours; the first is compared.  [default: working-set, and stela under MPI]",
)
@click.option(
    "--tol", type=click.FloatRange(0, 1, min_open=True), default=1e-6, help="The accuracy that every solver must reach."
)
@click.option("--repeats", type=click.IntRange(1), default=5, help="Timed runs of each solver.")
@click.option(
    "--patience",
    type=click.FloatRange(0, 1e6, min_open=True),
    default=30.0,
    metavar="SECONDS",
    help="Give up on a run after this long.",
)
@click.option(
    "--ranks",
    type=shared.ListOf(shared.RANKS),
    default="16,64,256",
    help="scaling, genotypes, jacobi, counting, simgrid: the ranks to emulate.",
)
@click.option("--cluster", type=shared.PATH, metavar="FILE", help="scaling: the nodes to predict for.")
@shared.seed
@click.option("--out", type=shared.PATH, metavar="FILE", help="Also write the table as CSV.")
@shared.overwrite
@shared.as_json
def command(inputs: "Inputs", problem: str, out: Path | None, overwrite: bool, as_json: bool, **options: Any) -> None:
    """Time spca-mpi beside the other solvers that are installed.

    Alone, LASSO is compared with scikit-learn, celer and skglm. Under mpiexec it is compared with pylops-mpi,
    and the table gives passes an iteration, rounds and bytes.
    """
    from spca_mpi.cli import display
    from spca_mpi.cli.ranks import all_ranks
    from spca_mpi.io.atomic import claim
    from spca_mpi.io.results import write_rows
    from spca_mpi.studies.compare import benchmark, overall
    from spca_mpi.studies.compare.cases import Selection

    with all_ranks() as group:
        with group.together():
            claim([out] if out and group.is_root else [], overwrite)
        rows = []
        for row in benchmark(problem, Selection(inputs if inputs.A else None, **options), group):
            rows.append(row)
            if group.is_root:
                click.echo(f"timed {row['case']}", err=True)
                if out:
                    write_rows(out, rows)
    if as_json:
        return display.show_json({"rows": rows, **overall(rows)})
    display.show_table(rows)
    for name, value in overall(rows).items():
        click.echo(f"{name.replace('_', ' ')}: {value:.3g}")

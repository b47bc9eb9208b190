"""Options that several commands share. Importing this is quick: it loads no numerical library."""

import re
from pathlib import Path
from typing import Any

import click

from spca_mpi.cli import groups
from spca_mpi.cli.groups import Decorator, Running, VectorFiles, as_one
from spca_mpi.regression import methods
from spca_mpi.regression.model import losses

LASSO_METHODS = click.Choice(methods.names())
STEPS = ("exact", "armijo", "successive", "unit", "constant", "decreasing")
TOPOLOGIES = ("central", "colocated", "decentralized")
PATH = click.Path(path_type=Path)


def bundle(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


class Size(click.ParamType):
    """Bytes, as in 500M or 2GB."""

    name = "size"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        found = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?)\s*([kmgt]?)(i?)b?", str(value).lower())
        if not found:
            self.fail(f"{value!r} is not a size such as 500M or 2G", param, ctx)
        return float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " ")


class ListOf(click.ParamType):
    """Values separated by commas."""

    name = "list"

    def __init__(self, item: click.ParamType) -> None:
        self.item = item

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[Any, ...]:
        return tuple(dict.fromkeys(self.item.convert(part.strip(), param, ctx) for part in value.split(",")))


as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else, on standard output.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace earlier output.")
seed = click.option("--seed", type=click.IntRange(0), default=0, help="Seed of the generated problem.")

target = click.option(
    "--target",
    metavar="COLUMN",
    help="The table column that is b: a name, or a number from 1 (-1 is the last). Several are tasks.",
)
layout = bundle(
    click.option(
        "--header/--no-header", default=None, help="Whether a table's first row holds names.  [default: detected]"
    ),
    click.option(
        "--totals/--no-totals", default=None, help="Whether its last row holds totals, to skip.  [default: detected]"
    ),
    click.option(
        "--missing-markers",
        "--gap-markers",
        "gap_markers",  # its key among a stored result's options
        metavar="CELLS",
        help="What marks a missing value, such as -999,unknown.  [default: detected]",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="A table's decimal mark.  [default: detected]"),
    click.option("--encoding", help="A table's code page, if it is not Unicode or Windows-1252."),
)
exclude = click.option(
    "--exclude", metavar="COLUMNS", multiple=True, help="Columns to leave out of A, separated by commas."
)
MISSING = click.Choice(["refuse", "drop", "mean"])
reading = bundle(
    target,
    exclude,
    click.option(
        "--text",
        type=click.Choice(["refuse", "drop", "encode"]),
        default="refuse",
        help="A table's text columns: leave them out, or make indicators of them.",
    ),
    click.option("--categorical", metavar="COLUMNS", multiple=True, help="Make indicators of these, even of numbers."),
    click.option(
        "--missing", type=MISSING, default="refuse", help="Missing values: leave their rows out, or fill in the mean."
    ),
    click.option("--transpose", is_flag=True, help="The file holds A transposed."),
    layout,
    as_one("inputs", groups.inputs),
)
_a_and_b = bundle(click.argument("a", metavar="A"), click.argument("b", metavar="[b]", required=False))
files = bundle(_a_and_b, reading)
people = bundle(
    click.argument("further", metavar="[MORE]...", nargs=-1),
    click.option("--pheno", metavar="FILE", help="Phenotypes by person, of which --target is b.  [default: the .fam]"),
    click.option("--covar", metavar="FILE", help="Covariates by person, which go unpenalised. FILE:A,B picks some."),
    click.option("--keep", metavar="FILE", help="The people to use."),
)
files_or_genotypes = bundle(
    _a_and_b,
    people,
    click.option("--extract", metavar="FILE", help="The variants to use."),
    click.option("--maf", type=float, help="Leave out variants whose minor allele is rarer than this."),
    click.option("--max-missing", type=float, help="Leave out variants with a larger share of missing calls."),
    as_one("genetic", groups.genetic),
    reading,
)

RANKS = click.IntRange(1, 2**16)


def network(default_latency: str, default_bandwidth: str) -> Decorator:
    return bundle(
        click.option(
            "--cluster", type=PATH, metavar="FILE", help="The nodes to predict for, as doctor --describe writes them."
        ),
        click.option(
            "--latency",
            type=float,
            metavar="SECONDS",
            help=f"Of the network to predict for.  [default: {default_latency}]",
        ),
        click.option(
            "--bandwidth", type=Size(), help=f"Bytes a second on that network.  [default: {default_bandwidth}]"
        ),
    )


trace = click.option("--trace", is_flag=True, help="Write every rank's timeline to DIR/trace.json.")
emulation = bundle(
    click.option("--emulate", type=RANKS, metavar="RANKS", help="Run this many ranks in one process, without MPI."),
    click.option(
        "--repeats",
        type=click.IntRange(1),
        default=1,
        metavar="COUNT",
        help="Emulate so often, and count each stretch of computing at its fastest.",
    ),
    network("2e-6", "12.5G"),
)
running = bundle(
    click.option(
        "--topology", type=click.Choice(TOPOLOGIES), help="Who owns data and who decides.  [default: by method]"
    ),
    click.option("--tol", type=float, default=1e-6, help="Tolerance of the stopping measure."),
    click.option("--max-iter", type=int, help="Most iterations.  [default: by command and method]"),
    click.option("--max-time", type=float, metavar="SECONDS", help="Stop the solve cleanly after this long."),
    click.option("--out", type=PATH, metavar="DIR", help="Folder for the result and checkpoints."),
    overwrite,
    click.option("--checkpoint-every", type=float, metavar="SECONDS", help="Write DIR/checkpoint.npz this often."),
    click.option("--resume", is_flag=True, help="Go on from DIR/checkpoint.npz."),
    trace,
    emulation,
    as_json,
    click.option("--quiet", is_flag=True, help="Show no progress."),
    as_one("running", Running),
)

model = bundle(
    click.option(
        "--stop", type=click.Choice(["gap", "kkt"]), default="gap", help="Relative duality gap, or the paper's e(x)."
    ),
    click.option("--loss", type=click.Choice(losses.names()), default="squared", help="The data term."),
    click.option("--huber-delta", type=float, help="Where Huber's loss turns linear.  [default: 1]"),
    click.option("--tweedie-power", type=float, help="From 1, as Poisson's, to 2, as Gamma's.  [default: 1.5]"),
    click.option("--ties", type=click.Choice(["efron", "breslow"]), help="Of the Cox loss.  [default: efron]"),
    click.option("--offset", metavar="FILE", help="A known term beside Ax, such as the logarithm of an exposure."),
    click.option(
        "--penalty",
        type=click.Choice(["l1", "mcp", "scad", "capped"]),
        default="l1",
        help="The last three are concave: they shrink large coefficients less, and give a stationary point.",
    ),
    click.option("--concavity", type=float, help="Of those.  [default: the usual one for each column's length]"),
    click.option("--groups", metavar="FILE", help="A label for each column; a group is zero or not as a whole."),
    click.option("--group-weight", metavar="FILE", help="In place of the root of each group's size, by sorted label."),
    click.option(
        "--grouped/--no-grouped",
        default=None,
        help="Penalise the length of each row of x, or its entries.  [default: lengths for tasks, entries for classes]",
    ),
    click.option("--l1-share", type=float, default=0.0, help="The share of plain l1 in the groups' penalty."),
    click.option(
        "--intercept/--no-intercept", default=None, help="Fit an unpenalised intercept.  [default: with genotypes]"
    ),
    click.option("--standardize", is_flag=True, help="Penalise as if the columns had unit mean square."),
    click.option("--sample-weight", metavar="FILE", help="A weight for each row."),
    click.option("--penalty-weight", metavar="FILE", help="A factor on each column's penalty; 0 leaves it free."),
    click.option("--ridge", type=float, default=0.0, help="Add ridge/2 times the squared norm of x."),
    click.option("--l1-ratio", type=float, default=1.0, help="Elastic net, with ridge = mu (1 - ratio) / ratio."),
    click.option("--positive", is_flag=True, help="Require x >= 0."),
    click.option("--lower", metavar="FLOAT|FILE", help="A lower bound on x, or one for each column."),
    click.option("--upper", metavar="FLOAT|FILE", help="An upper bound on x, or one for each column."),
    click.option("--refit", is_flag=True, help="Also fit the support without any penalty."),
    as_one("vector_files", VectorFiles),
)

split = click.option(
    "--split",
    type=click.Choice(["columns", "rows", "auto"]),
    default="columns",
    help="What each rank owns of A. Rows suit a tall A, and take the working-set method; auto goes by the shape.",
)

wire = click.option(
    "--wire", type=click.Choice(["exact", "compact"]), default="exact", help="Send float64, or 16 bits and fewer."
)

working_set = bundle(
    click.option("--root-budget", type=Size(), help="Memory for the working set that rank 0 gathers.  [default: 1GiB]"),
    click.option("--inner", type=click.Choice(["auto", "sweeps", "conjugate", "gram"]), help="Force the inner solver."),
)


def stepping(default: str | None) -> Decorator:
    return bundle(
        click.option("--step", type=click.Choice(STEPS), default=default, help="The stepsize rule."),
        click.option("--step-size", type=float, help="The constant, or the first decreasing, stepsize."),
        click.option("--rate", type=float, help="The rate d of a decreasing stepsize.  [default: 0.01]"),
    )

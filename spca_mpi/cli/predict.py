"""``spca-mpi predict``."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spca_mpi.cli import groups
from spca_mpi.cli import options as shared
from spca_mpi.core.errors import InputError

if TYPE_CHECKING:
    from spca_mpi.core.result import Result
    from spca_mpi.io.genotypes.scores import Scored
    from spca_mpi.io.inputs import Inputs

_SHOWN = 10


@click.command("predict")
@click.argument("run", type=shared.PATH)
@click.argument("a", metavar="DATA")
@click.argument("b", metavar="[b]", required=False)
@shared.people
@groups.as_one("genetic", groups.genetic)
@shared.target
@shared.exclude
@click.option(
    "--missing", "cure", type=shared.MISSING, help="What to do about missing values.  [default: as in the run]"
)
@click.option(
    "--unseen",
    type=click.Choice(["refuse", "zero"]),
    default="refuse",
    help="A level that the run never saw: zero sets all of its column's indicators to zero.",
)
@click.option("--offset", metavar="FILE", help="The new rows' offset.  [default: the column that the run's was]")
@click.option("--transpose/--no-transpose", default=None, help="Whether DATA is transposed.  [default: as in the run]")
@shared.layout
@groups.as_one("inputs", groups.inputs)
@click.option("--out", type=shared.PATH, metavar="FILE", help="Write the predictions, as CSV or, by its name, as .npy.")
@shared.overwrite
@shared.as_json
def command(
    run: Path, inputs: "Inputs", cure: str | None, offset: str | None, out: Path | None, overwrite: bool, as_json: bool
) -> None:
    """Apply the result in the folder RUN to new rows, and score it if the target is there.

    Columns are matched by name, and text and missing values are treated as they were in the run. A logistic run
    predicts the probability of its second class, and a Poisson run the mean count.

    For a run on genotypes, DATA is any number of .bed or .pgen files. Variants are matched by ID and allele, and each
    person also gets a genetic score.
    """
    import numpy as np

    from spca_mpi.cli import display
    from spca_mpi.cli.ranks import require_one_process
    from spca_mpi.io.atomic import claim, replacing
    from spca_mpi.io.results import in_parts, load_result, write_table
    from spca_mpi.regression.model.losses.registry import loss_for
    from spca_mpi.regression.scoring import scores

    require_one_process()
    claim([out] if out else [], overwrite)
    result = load_result(run)
    rows, (z, targets), variants = _predicted(result, replace(inputs, offset=offset), cure)
    loss = loss_for(result.details.get("loss", "squared"), result.details.get("model", {}).get("huber_delta"))
    loss.classes = result.details.get("classes")
    with np.errstate(all="ignore"):
        values, found = loss.response(z), scores(loss, z, targets)

    def as_labels(signs: Any) -> Any:
        return np.where(np.isnan(signs), None, np.array(loss.classes, object)[1 * (signs > 0)])

    for note in inputs.text.notes + ["the run had not converged"] * (not result.converged):
        display.note(note)
    columns = {**rows, **in_parts("prediction", values)}
    columns |= in_parts("label", as_labels(z)) if loss.classes else {}
    columns |= {} if targets is None else in_parts("target", as_labels(targets) if loss.classes else targets)
    if out:
        with replacing(out) as draft:
            if out.suffix == ".npy":
                with open(draft, "wb") as stream:
                    np.save(stream, values)
            else:
                write_table(draft, {name: np.where(one != one, None, one) for name, one in columns.items()})
    if as_json:
        labels = {"labels": as_labels(z)} if loss.classes else {}
        genetic = {**variants, "people": rows} if variants else {}
        return display.show_json({**found, "predictions": values, **labels, **genetic})
    if not out:
        first = zip(*(one[:_SHOWN].tolist() for one in columns.values()), strict=True)
        display.show_table([dict(zip(columns, row, strict=True)) for row in first], digits=6)
    for name, value in found.items():
        click.echo(f"{name:<12}{display.cell(value, 6)}")
    if out or len(z) > _SHOWN:
        click.echo(f"wrote {out}" if out else "--out FILE writes them all")


def _predicted(result: "Result", inputs: "Inputs", cure: str | None) -> "Scored":
    import numpy as np

    from spca_mpi.comm.group import Group
    from spca_mpi.io.genotypes.scores import Scored, score_cohort
    from spca_mpi.io.predicting import predict
    from spca_mpi.io.problems import recognise

    if result.problem not in ("lasso", "path", "basis-pursuit"):
        raise InputError(f"a result of {result.problem} predicts nothing; predict takes lasso, path or basis-pursuit")
    inputs, is_genetic = recognise(Group(), inputs)
    if is_genetic:
        return score_cohort(result, inputs)
    predictions = predict(result, inputs, cure)
    return Scored({"row": np.arange(1, len(predictions.values) + 1)}, predictions, {})

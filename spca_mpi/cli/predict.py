"""``spca-mpi predict``."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from spca_mpi.cli import groups
from spca_mpi.cli import options as shared
from spca_mpi.core.errors import InputError

if TYPE_CHECKING:
    from spca_mpi.comm.group import Group
    from spca_mpi.core.result import Result
    from spca_mpi.io.genotypes.scores import Scored
    from spca_mpi.io.inputs import Inputs
    from spca_mpi.io.results import Table
    from spca_mpi.regression.model.losses.base import Loss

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
@click.option("--refit", is_flag=True, help="Use the unpenalised fit of a run with --refit.")
@click.option("--transpose/--no-transpose", default=None, help="Whether DATA is transposed.  [default: as in the run]")
@shared.layout
@groups.as_one("inputs", groups.inputs)
@click.option("--out", type=shared.PATH, metavar="FILE", help="Write the predictions, as CSV or, by its name, as .npy.")
@shared.overwrite
@shared.as_json
def command(
    run: Path,
    inputs: "Inputs",
    cure: str | None,
    offset: str | None,
    refit: bool,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Apply the result in the folder RUN to new rows, and score it if the target is there.

    Columns are matched by name, and text and missing values are treated as they were in the run. A logistic run
    predicts the probability of its second class, a multinomial run that of each class, a Cox run the relative risk,
    and any other the mean. Under a launcher, the ranks share the rows.

    For a run on genotypes, DATA is any number of .bed or .pgen files. Variants are matched by ID and allele, and each
    person also gets a genetic score.
    """
    from spca_mpi.cli import display
    from spca_mpi.cli.ranks import all_ranks
    from spca_mpi.io.atomic import claim
    from spca_mpi.io.results import load_result

    with all_ranks() as group:
        stored = None
        with group.together():
            if group.is_root:
                claim([out] if out else [], overwrite)
                stored = replace(load_result(run))  # without its trace
                stored = _refitted(stored) if refit else stored
        result = group.tell(stored)
        scored = _predicted(group, result, replace(inputs, offset=offset), cure)
        for note in inputs.text.notes + ["the run had not converged"] * (not result.converged) if group.is_root else ():
            display.note(note)
        _report(group, result, scored, out, as_json)


def _refitted(result: "Result") -> "Result":
    import numpy as np

    if "refit" not in result.arrays or np.isnan(result.refit).any():
        raise InputError("the run has no refit: it needs --refit, and a support that has a best fit")
    return replace(result, x=result.refit, details=result.details | {"intercept": result.refit_intercept})


def _loss_of(result: "Result") -> "Loss":
    from spca_mpi.regression.model.losses.registry import loss_for

    loss = loss_for(result.details.get("loss", "squared"), result.details.get("model", {}))
    loss.classes = result.details.get("classes")
    return loss


def _predicted(group: "Group", result: "Result", inputs: "Inputs", cure: str | None) -> "Scored":
    """For this rank's rows."""
    import numpy as np

    from spca_mpi.comm.band import Band
    from spca_mpi.io.genotypes.scores import Scored, score_cohort
    from spca_mpi.io.predicting import predict
    from spca_mpi.io.problems import recognise

    if result.problem not in ("lasso", "path", "basis-pursuit"):
        raise InputError(f"a result of {result.problem} predicts nothing; predict takes lasso, path or basis-pursuit")
    if result.details.get("points") == 0:
        raise InputError("the run was stopped before it had solved a point; --resume goes on with it")
    inputs, is_genetic = recognise(group, groups.for_loss(inputs, _loss_of(result)))
    if is_genetic and group.size > 1:
        raise InputError("on genotype files, predict runs as one process: start it without a launcher")
    if is_genetic:
        return score_cohort(result, inputs)
    predictions = predict(group, result, inputs, cure)
    rows = Band.of(group, len(predictions.values)).rows
    return Scored({"row": np.arange(rows.start, rows.stop) + 1}, predictions, {})


def _report(group: "Group", result: "Result", scored: "Scored", out: Path | None, as_json: bool) -> None:
    """Collective. Only rank 0 prints."""
    import numpy as np

    from spca_mpi.cli import display
    from spca_mpi.comm.band import Band
    from spca_mpi.io.results import in_parts
    from spca_mpi.io.writing_rows import write_csv, write_npy
    from spca_mpi.regression.scoring import scores

    rows, (z, targets), variants = scored
    band = Band.of(group, len(z))
    loss = _loss_of(result)
    with np.errstate(all="ignore"):
        values, found = loss.response(z), scores(loss, z, targets, band)

    def as_labels(codes: Any) -> Any:
        return np.where(np.isnan(codes), None, np.array(loss.classes, object)[np.nan_to_num(codes).astype(int)])

    columns = {name: _joinable(column) if name in ("FID", "IID") else column for name, column in rows.items()}
    columns |= in_parts("prediction", values)
    columns |= {"log_risk": z} if loss.couples_rows else {}  # whose exponential may leave the range of float64
    columns |= in_parts("label", as_labels(loss.likeliest(z))) if loss.classes else {}
    columns |= {} if targets is None else in_parts("target", as_labels(targets) if loss.classes else targets)
    if out and out.suffix == ".npy":
        write_npy(band, out, values)
    elif out:
        write_csv(band, out, {name: np.where(one != one, None, one) for name, one in columns.items()})
    if as_json:
        labels = {"labels": as_labels(group.collect("setup", loss.likeliest(z)))} if loss.classes else {}
        genetic = {**variants, "people": rows} if variants else {}
        return display.show_json({**found, "predictions": group.collect("setup", values), **labels, **genetic})
    if not out:
        display.show_table(_first_rows(group, columns, max(_SHOWN - band.rows.start, 0)), digits=6)
    for name, value in found.items():
        click.echo(f"{name:<12}{display.cell(value, 6)}")
    if out or band.height > _SHOWN:
        click.echo(f"wrote {out}" if out else "--out FILE writes them all")


def _joinable(ids: Any) -> Any:
    """Whole numbers that a spreadsheet keeps as they are become numbers, and so get no apostrophe."""
    import numpy as np

    return np.array([int(one) if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", one) else one for one in ids], object)


def _first_rows(group: "Group", columns: "Table", count: int) -> list[dict[str, Any]]:
    """On rank 0, the first `count` that each rank has."""
    own = zip(*(one[:count].tolist() for one in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for part in group.hear(list(own)) for row in part]

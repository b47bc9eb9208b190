"""Groups of options that a command receives as one object. Importing this is quick."""

import codecs
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spca_mpi.core.errors import InputError

if TYPE_CHECKING:
    from spca_mpi.io.inputs import GeneticOptions, Inputs
    from spca_mpi.regression.model.losses.base import Loss

Decorator = Callable[[Any], Any]


def as_one(name: str, make: Callable[..., Any]) -> Decorator:
    """Pass a command ``name=make(…)`` in place of the options that `make` takes."""
    members = inspect.signature(make).parameters

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def grouped(**options: Any) -> Any:
            group = make(**{key: value for key, value in options.items() if key in members})
            return command(**{name: group}, **{key: value for key, value in options.items() if key not in members})

        return grouped

    return decorate


@dataclass(frozen=True)
class Running:
    """What a solving command does around its solver."""

    out: Path | None
    overwrite: bool
    checkpoint_every: float | None
    resume: bool
    emulate: int | None
    latency: float | None
    bandwidth: float | None
    cluster: Path | None
    repeats: int
    as_json: bool
    quiet: bool


@dataclass(frozen=True)
class VectorFiles:
    """The files of a regression's optional vectors, under the solver's names for them."""

    sample_weight: str | None = None
    penalty_weight: str | None = None
    x0: str | None = None
    offset: str | None = None
    groups: str | None = None
    validate: str | None = None
    folds: str | None = None
    group_weight: str | None = None
    lower: str | None = None
    upper: str | None = None


def genetic(
    pheno: str | None,
    covar: str | None,
    keep: str | None,
    extract: str | None = None,
    maf: float | None = None,
    max_missing: float | None = None,
) -> "GeneticOptions":
    from spca_mpi.io.inputs import GeneticOptions

    return GeneticOptions(pheno, covar, keep, extract, maf, max_missing)


def inputs(
    a: str,
    b: str | None,
    target: str | None,
    exclude: tuple[str, ...],
    transpose: bool | None,
    header: bool | None,
    totals: bool | None,
    gap_markers: str | None,
    decimal: str | None,
    encoding: str | None,
    text: str = "refuse",
    missing: str = "refuse",
    categorical: tuple[str, ...] = (),
    unseen: str = "refuse",
    further: tuple[str, ...] = (),
    genetic: "GeneticOptions | None" = None,
) -> "Inputs":
    """The files of A and b, and how to read them."""
    from spca_mpi.io.formats.options import TextOptions
    from spca_mpi.io.inputs import GeneticOptions, Inputs
    from spca_mpi.io.tables.cleaning import Cleaning

    try:
        codecs.lookup(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding; an example is cp1250") from None
    markers = None if gap_markers is None else tuple(filter(None, map(str.strip, gap_markers.split(","))))
    cleaning = Cleaning(text, missing, categorical, markers, unseen)
    layout, genetic = TextOptions(encoding, decimal, header, totals), genetic or GeneticOptions()
    return Inputs(a, b, target, exclude, transpose, layout, cleaning, further=further, genetic=genetic)


def for_loss(inputs: "Inputs", loss: "type[Loss] | Loss") -> "Inputs":
    """With what its targets look like."""
    cleaning = replace(inputs.cleaning, classes=loss.reads_labels, many_classes=loss.couples_tasks)
    return replace(inputs, tasks=not loss.couples_tasks, cleaning=cleaning, counts=loss.reads_zeros, pair=loss.pair)

"""Each rank's variants, with no conversion. Rank 0 reads the text files, and every rank its own part of the calls."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.comm.job import collective, require_countable
from spca_mpi.comm.partition import edges_of, share_of
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.genotypes import Genotypes, words_for
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.genotypes.calls import Filtered, Request, read_calls
from spca_mpi.io.genotypes.columns import Column
from spca_mpi.io.genotypes.filesets import Cohort, open_cohort
from spca_mpi.io.genotypes.keyed import listed_people
from spca_mpi.io.genotypes.phenotypes import Joined, Phenotypes, encoded, output_names, reasons, require_values
from spca_mpi.io.genotypes.variants import Variants, listed_in, read_variant_list
from spca_mpi.io.held_out import fold_numbers
from spca_mpi.io.inputs import GeneticOptions, Inputs
from spca_mpi.io.loading import Share, are_emulated, node_total, read_once
from spca_mpi.runtime import memory

_Path = str | os.PathLike[str]
#: Every rank keeps the unpenalised columns, and a basis of their span.
_COPIES_OF_COVARIATES = 2


@dataclass(frozen=True)
class Study:
    """What rank 0 knows of all ranks' columns."""

    variants: Variants
    means: Array
    record: dict[str, Any]  #: to store with the result
    passed: Array  #: marks on the files' variants that are used
    width: int  #: of A, with the covariates

    def on_columns(self, name: str, vector: Array, of_covariates: Array) -> Array:
        """A user's vector, for each column of A. It may lack the covariates, and be from before the filters."""
        if len(vector) == len(self.means):
            return np.concatenate((vector, of_covariates))
        if len(vector) == len(self.passed):
            return np.concatenate((vector[self.passed], of_covariates))
        if len(vector) != self.width:
            raise InputError(
                f"{name} has {len(vector):,} entries; it needs one for each of the files' {len(self.passed):,} "
                f"variants, or of the {len(self.means):,} that are used"
            )
        return vector


def read_genotypes(
    path: _Path | Sequence[_Path],
    comm: Any = None,
    *,
    keep: _Path | None = None,
    extract: _Path | None = None,
    maf: float | None = None,
    max_missing: float | None = None,
) -> Genotypes:
    """This rank's variants of PLINK's files, packed, as `lasso` takes them. Collective when `comm` is given.

    The rows are the people in the files' order, and the ranks' columns join up to the variants in theirs.

    Parameters
    ----------
    path
        A ``.bed`` or ``.pgen`` file, or several of the same people: a list, or a pattern such as ``chr*.bed``.
    keep, extract
        Files that list the people, and the variants, to read.
    maf, max_missing
        Leave out variants whose minor allele is rarer than this, or with a larger share of missing calls.
    """
    specs = [os.fspath(one) for one in ([path] if isinstance(path, str | os.PathLike) else path)]
    options = GeneticOptions(extract=os.fspath(extract) if extract else None, maf=maf, max_missing=max_missing)
    with collective(comm) as job:
        group, cohort, request, places = job.group, None, None, np.empty(0, int)
        with group.together({"path": specs, "keep": keep, **vars(options)}):
            if group.is_root:
                cohort = open_cohort(specs)
                everyone = np.ones(len(cohort.people.ids), bool)
                kept = listed_people(Path(keep), cohort.people, TextOptions()) if keep else everyone
                request, places = _request(cohort, Joined(kept, kept), options)
        own = _read_shares(group, request, places, "colocated")
        people = group.tell(cohort and request and np.array(cohort.people.ids)[request.used])
        parts = enumerate(group.hear(own.places))
        names = {rank: (cohort.variants.ids[part], cohort.variants.alleles[part]) for rank, part in parts if cohort}
        ((variants, alleles),) = group.exchange(names)
    return replace(own.genotypes, variants=variants, alleles=alleles, people=people)


def load_genotypes(group: Group, inputs: Inputs, topology: str) -> tuple[Share, Study | None]:
    """A command's problem. The covariates follow the last rank's variants, and rank 0 has the `Study`. Collective."""
    if are_emulated(group):
        whole, study = read_once(group, lambda alone: load_genotypes(alone, inputs, "colocated"))
        mine = share_of(len(whole.A.calls), group.rank, group.size, topology)
        A = whole.A[:, mine.start : None if group.rank == group.size - 1 else mine.stop]
        share = replace(whole, A=None if topology == "central" and group.is_root else A, first=mine.start)
        return (share, study) if group.is_root else (replace(share, names=None), None)

    cohort, rows, request, places = None, None, None, np.empty(0, int)
    with group.together():
        if group.is_root:
            _require_fitting_options(inputs)
            cohort = open_cohort(inputs.genotype_files)
            rows = _Rows(inputs, cohort)
            request, places = _request(cohort, rows.joined, inputs.genetic)
    own = _read_shares(group, request, places, topology, rows.covariates.nbytes if rows else 0)
    b, classes, vectors = group.tell(rows and (rows.b, rows.classes, rows.vectors))
    counts = (len(own.places), own.too_missing, own.too_rare)
    (first, *_), (variants, too_missing, too_rare) = (sums.tolist() for sums in group.sum_before("setup", counts))
    A = own.genotypes
    for covariates in group.exchange({group.size - 1: rows.covariates} if rows else {}):
        A = A.with_covariates(covariates)
    share = Share(None if topology == "central" and group.size > 1 and group.is_root else A, b, first, None, [])
    share = replace(share, classes=classes, vectors=vectors)
    passed, means = group.collect("setup", own.places), group.collect("setup", A.means)
    if not (cohort and rows):
        return share, None

    filters = ("not in --extract", "over --max-missing", "under --maf")
    numbers = (len(cohort.variants.ids) - len(places), too_missing, too_rare)
    dropped = {reason: number for reason, number in zip(filters, numbers, strict=True) if number}
    record = {**rows.record(), "variants": variants, "variants_left_out": dropped}
    marks = np.isin(np.arange(len(cohort.variants.ids)), passed)
    study = Study(cohort.variants.at(passed), means, record, marks, variants + rows.covariates.shape[1])
    for what in ("people", "variants"):
        inputs.text.note(what_is_used(what, record))
    names = [*study.variants.ids, *(name for covariate in rows.described for name in output_names(covariate))]
    return replace(share, names=names, notes=inputs.text.notes, width=study.width), study


class _Rows:
    """The people who are used, and all that belongs to them but their calls."""

    def __init__(self, inputs: Inputs, cohort: Cohort) -> None:
        tables, options = Phenotypes(inputs, cohort.people), inputs.genetic
        kept = tables.kept()
        self.joined = joined = Joined(kept, np.ones_like(kept))
        joined.require(kept, "not in --keep")
        table, targets = tables.targets()
        if not options.pheno and not np.nan_to_num(targets[0].values).any():
            raise InputError(f"{table.path} holds no phenotype: give --pheno FILE and --target COLUMN")
        require_values(joined, table, targets)
        vectors = {}
        for name, spec in (("sample_weight", inputs.sample_weight), ("offset", inputs.offset), ("folds", inputs.folds)):
            if spec:
                table, vectors[name] = tables.vector(spec, "--" + name.replace("_", "-"))
                require_values(joined, table, [vectors[name]])
        held_out = tables.held_out(inputs.validate) if inputs.validate else None
        covariates: list[Column] = []
        if options.covar:
            table, covariates = tables.covariates(options.covar)
            require_values(joined, table, covariates)

        used = joined.used
        b = np.column_stack([target.values[used] for target in targets])
        self.b, self.classes = b[:, 0] if len(targets) == 1 else b, targets[0].levels
        self.target = ",".join(target.name for target in targets)
        self.vectors = {name: column.values[used] for name, column in vectors.items()}
        if inputs.folds:
            self.vectors["cv"] = fold_numbers(inputs.folds, self.vectors.pop("folds"))
        if held_out is not None:
            self.vectors["validate"] = held_out[used]
        for target in () if inputs.pair else targets:
            _note_classes(target, used, inputs.text)
        parts = [encoded(covariate, used) for covariate in covariates]
        width = sum(columns.shape[1] for columns, _ in parts)
        require_countable(8 * len(b), "bytes a column", width, "covariate columns", "use fewer covariates or levels")
        self.covariates = np.hstack([np.empty((len(b), 0)), *(columns for columns, _ in parts)])
        self.described = [described for _, described in parts]

    def record(self) -> dict[str, Any]:
        people = {"people": len(self.b), "people_left_out": self.joined.left_out}
        return {**people, "target": self.target, "covariates": self.described}


def _note_classes(target: Column, used: Array, text: TextOptions) -> None:
    values, counts = np.unique(target.values[used], return_counts=True)
    if len(values) == 2:
        first, second = (repr(target.levels[int(value)]) if target.levels else f"{value:g}" for value in values)
        text.note(f"{target.name!r} has {counts[1]:,} cases ({second}) and {counts[0]:,} controls ({first})")


def _require_fitting_options(inputs: Inputs) -> None:
    if inputs.transpose:
        raise InputError("genotype files have a fixed layout, so --transpose does not apply")
    if inputs.cleaning.missing == "mean":
        raise InputError("with genotypes, people who lack a covariate are left out, so --missing mean does not apply")
    if (inputs.exclude or inputs.cleaning.categorical) and not inputs.genetic.covar:
        raise InputError(
            "with genotypes, --exclude and --categorical name columns of --covar; --extract picks variants"
        )


def _request(cohort: Cohort, joined: Joined, options: GeneticOptions) -> tuple[Request, Array]:
    """And the places of the variants to read."""
    if options.maf is not None:
        checks.number("maf", options.maf, zero=True, most=0.5)
    if options.max_missing is not None:
        checks.number("max_missing", options.max_missing, zero=True, most=1)
    places = np.arange(len(cohort.variants.ids))
    if options.extract:
        places = listed_in(cohort.variants, read_variant_list(Path(options.extract)))
        if not len(places):
            example = cohort.variants.ids[0]
            raise InputError(f"{options.extract}: it names none of the variants, whose IDs are such as {example!r}")
    cohort.variants.at(places).require_usable()
    founders = joined.kept & cohort.people.founders
    founders = founders if founders.any() else joined.kept
    return Request(cohort.filesets, joined.used, joined.kept, founders, options.maf, options.max_missing), places


def _read_shares(
    group: Group, request: Request | None, places: Array, topology: str, covariate_bytes: int = 0
) -> Filtered:
    """Rank 0 has the `request`, all `places`, and the size of the covariates. Collective."""
    told, count, covariate_bytes = group.tell((request, len(places), covariate_bytes))
    counts = np.diff(edges_of(count, group.size, topology))
    own, people = group.scatter("setup", places, counts, int(counts[group.rank])), int(told.used.sum())
    on_node = node_total(group, 4 * words_for(people) * len(own) + _COPIES_OF_COVARIATES * covariate_bytes)
    with group.together():
        memory.fits(
            f"this node's share of the genotypes ({people} × {count})", on_node, "spread the ranks over more nodes"
        )
        found = read_calls(told, own)
    if not group.spans(len(found.places))[0].high:
        raise InputError(f"none of the {count:,} variants passes the filters on frequency and missing calls")
    np.nan_to_num(found.genotypes.means, copy=False)
    return found


def what_is_used(what: str, record: dict[str, Any]) -> str:
    """A sentence on the "people" or the "variants" of a `Study`'s record."""
    used, left_out = record[what], record[f"{what}_left_out"]
    if not left_out:
        return f"{used:,} {what} are used, and none is left out"
    return f"{used:,} of {used + sum(left_out.values()):,} {what} are used. Left out: {reasons(left_out)}"

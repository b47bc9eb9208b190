"""A run's weights on its variants, and the genetic scores and predictions that they give in another cohort."""

from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.result import Result
from spca_mpi.io.containers import listed
from spca_mpi.io.genotypes.calls import Request, read_calls
from spca_mpi.io.genotypes.columns import Column
from spca_mpi.io.genotypes.filesets import Cohort, open_cohort
from spca_mpi.io.genotypes.loading import Study
from spca_mpi.io.genotypes.phenotypes import Phenotypes
from spca_mpi.io.genotypes.variants import listed_in
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.predicting import Predictions, codes_of, require_targets
from spca_mpi.io.results import Table, in_parts
from spca_mpi.io.vectors import Vector

#: What PLINK writes for an allele that nobody in the file has.
_UNKNOWN = frozenset({"0", "."})
_SHOWN = 5
#: Calls.
_READ_AT_A_TIME, _UNPACKED_AT_A_TIME = 2**28, 2**22


class Scored(NamedTuple):
    people: Table  #: their IDs, and their genetic scores
    predictions: Predictions
    summary: dict[str, Any]  #: of the variants


def add_variants(result: Result, study: Study) -> Table:
    """Give a result what `predict` and the report need of the variants. Returns the score file's table."""
    weights = result.x[: len(study.means)]
    support = weights.reshape(len(weights), -1).any(axis=1).nonzero()[0]
    own = study.variants.at(support)
    fields = {"index": support, "position": own.positions, "mean": study.means[support]}
    text = {"id": own.ids, "chromosome": own.chromosomes, "allele": own.alleles, "other": own.others}
    fields |= {name: np.array(column.tolist(), str) for name, column in text.items()}
    result.arrays["variants"] = records = np.empty(len(support), [(name, one.dtype) for name, one in fields.items()])
    for name, column in fields.items():
        records[name] = column

    ends: dict[str, list[int]] = {}
    for chromosome, position in zip(study.variants.chromosomes, study.variants.positions.tolist(), strict=True):
        span = ends.setdefault(chromosome, [position, position])
        span[:] = min(span[0], position), max(span[1], position)
    result.details["genotypes"] = {**study.record, "chromosomes": ends}
    return {"variant": own.ids, "allele": own.alleles, **in_parts("weight", weights[support])}


def score_cohort(result: Result, inputs: Inputs) -> Scored:
    """For the people whom ``--keep`` leaves. Those who lack a covariate get a genetic score, but no prediction."""
    if "genotypes" not in result.details:
        raise InputError(f"{inputs.A} holds genotypes, and the run was not on genotype files")
    cohort, run = open_cohort(inputs.genotype_files), result.details["genotypes"]
    tables = Phenotypes(inputs, cohort.people)
    kept = tables.kept()
    targets = _targets(tables, run["target"], result.details.get("classes"), kept, inputs.target_shape(result.x.shape))
    known = _known_part(tables, result, kept)
    scores, of_absent, summary = _genetic_scores(result, cohort, kept, inputs)

    fids, iids = np.array(cohort.people.ids, object)[kept].T
    people = {**({"FID": fids} if fids[0] else {}), "IID": iids, **in_parts("score", scores)}
    return Scored(people, Predictions(scores + of_absent + known, targets), summary)


def _genetic_scores(result: Result, cohort: Cohort, kept: Array, inputs: Inputs) -> tuple[Array, Any, dict[str, Any]]:
    """As ``plink2 --score`` sums them; what the absent variants add at the run's means; and a summary."""
    scored, note = result.arrays["variants"], inputs.text.note
    weights = result.x[scored["index"]]
    places, rows, is_swapped, clashing = _matched(scored, cohort)
    usual = np.where(is_swapped, 2 - scored["mean"][rows], scored["mean"][rows])
    signed = (weights[rows].T * np.where(is_swapped, -1, 1)).T  # a swapped count is 2 less the count
    scores = np.zeros((int(kept.sum()), *weights.shape[1:])) + 2 * weights[rows[is_swapped]].sum(axis=0)
    for part in _batches(len(rows), _READ_AT_A_TIME // len(kept)):
        genotypes = read_calls(Request(cohort.filesets, kept, kept, kept), places[part]).genotypes
        np.copyto(genotypes.means, usual[part], where=np.isnan(genotypes.means))
        for few in _batches(genotypes.shape[1], _UNPACKED_AT_A_TIME // len(kept)):
            scores += genotypes[:, few].toarray() @ signed[part][few]

    absent = np.setdiff1d(np.arange(len(scored)), rows)
    if len(scored) and not len(rows):
        raise InputError(
            f"{inputs.A} has none of the run's {len(scored):,} variants with their alleles: the run's IDs are such as "
            f"{str(scored['id'][0])!r}, and these such as {cohort.variants.ids[0]!r}"
        )
    if is_swapped.any():
        note(f"{is_swapped.sum():,} variants have their alleles swapped, and are turned")
    if clashing:
        note(f"{len(clashing):,} variants have other alleles, and so count as absent: {listed(clashing, _SHOWN)}")
    absent_ids = scored["id"][absent].tolist()
    if absent_ids:
        note(
            f"{len(rows):,} of the run's {len(scored):,} variants are scored, and {len(absent):,} are absent: "
            f"{listed(absent_ids, _SHOWN)}. "
            "They add nothing to the score, and count at the run's means in the prediction"
        )
    summary = {"variants": len(rows), "swapped": int(is_swapped.sum()), "absent": absent_ids}
    return scores, scored["mean"][absent] @ weights[absent], summary


def _batches(count: int, size: int) -> list[slice]:
    return [slice(first, first + max(size, 1)) for first in range(0, count, max(size, 1))]


def _matched(scored: Array, cohort: Cohort) -> tuple[Array, Array, Array, list[str]]:
    """The cohort's places of the run's variants, their rows in `scored`, and whether each has its alleles swapped.

    Last come the IDs of those whose alleles clash.
    """
    row_of = {name: row for row, name in enumerate(scored["id"].tolist())}
    candidates = listed_in(cohort.variants, set(row_of))
    own = cohort.variants.at(candidates)
    own.require_usable()
    matches, clashing = [], []
    for place, name, allele, other in zip(candidates, own.ids, own.alleles, own.others, strict=True):
        row = row_of[name]
        ours = (scored["allele"][row], scored["other"][row])
        if _agree((allele, other), ours) or _agree((other, allele), ours):
            matches.append((place, row, not _agree((allele, other), ours)))
        else:
            clashing.append(name)
    places, rows, is_swapped = np.array(matches, int).reshape(-1, 3).T
    return places, rows, is_swapped.astype(bool), clashing


def _agree(alleles: tuple[str, str], others: tuple[str, str]) -> bool:
    pairs = zip(alleles, others, strict=True)
    known = [(one.upper(), two.upper()) for one, two in pairs if _UNKNOWN.isdisjoint((one, two))]
    return bool(known) and all(one == two for one, two in known)


def _targets(
    tables: Phenotypes, name: str, classes: list[Any] | None, kept: Array, shape: tuple[int, ...]
) -> Array | None:
    """If the user has said where they are."""
    if not (tables.inputs.genetic.pheno or tables.inputs.target):
        return None
    _, columns = tables.targets(default=name)
    require_targets(tables.inputs, shape, len(columns))
    values = np.column_stack([column.values[kept] for column in columns]).reshape(-1, *shape)
    return codes_of(Vector(values, columns[0].levels), classes) if classes else values


def _known_part(tables: Phenotypes, result: Result, kept: Array) -> Array:
    """The intercept, and what the covariates and the offset add to each prediction."""
    run, inputs = result.details["genotypes"], tables.inputs
    means = [mean for covariate in run["covariates"] for mean in covariate["means"]]
    covariates = np.broadcast_to(means, (int(kept.sum()), len(means)))
    if inputs.genetic.covar and run["covariates"]:
        _, columns = tables.covariates(inputs.genetic.covar, run["covariates"])
        pairs = zip(columns, run["covariates"], strict=True)
        covariates = np.hstack([_as_in_the_run(*pair, kept, inputs.cleaning.unseen) for pair in pairs])
    elif run["covariates"]:
        inputs.text.note("the run had covariates, and without --covar the predictions take them at the run's means")
    elif inputs.genetic.covar:
        inputs.text.note("the run had no covariates, so --covar is not used")
    known = covariates @ result.x[run["variants"] :] + result.intercept

    if inputs.offset:
        known = (known.T + tables.vector(inputs.offset, "--offset")[1].values[kept]).T
    elif result.details.get("options", {}).get("offset"):
        inputs.text.note("the run had an offset, and without --offset these predictions have none")
    if lacking := int(np.isnan(known).reshape(len(known), -1).any(axis=1).sum()):
        inputs.text.note(f"{lacking:,} people lack a covariate or the offset, and get a score but no prediction")
    return known


def _as_in_the_run(column: Column, covariate: dict[str, Any], kept: Array, unseen: str) -> Array:
    values, levels = column.values[kept, None], covariate["levels"]
    if column.levels is None:
        return values
    if levels is None:
        raise InputError(f"the covariate {column.name!r} holds text, and in the run it held numbers")
    present = [column.levels[int(place)] for place in np.unique(values[~np.isnan(values)])]
    if (new := [level for level in present if level not in levels]) and unseen == "refuse":
        raise InputError(
            f"the covariate {column.name!r} has the level {new[0]!r}, which the run never saw; "
            f"--unseen zero counts it as {levels[0]!r}"
        )
    places = [column.levels.index(level) if level in column.levels else -1 for level in levels[1:]]
    return np.where(np.isnan(values), np.nan, values == places)

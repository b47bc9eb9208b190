"""Cross-validation folds as row weights, and the choice of μ from their errors."""

from numbers import Integral
from typing import Any

import numpy as np

from spca_mpi.comm.band import WHOLE, Band
from spca_mpi.comm.wire import Wire
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.model.data import Data
from spca_mpi.regression.model.options import Model
from spca_mpi.regression.model.problem import Problem
from spca_mpi.regression.scoring import measure, require_scorable, sign_of

#: As `Loss.strata` gives them.
Strata = tuple[Array, int] | None


def folds_for(data: Data, model: Model, cv: Any, seed: int | None, score: str) -> list[tuple[Array, Array]]:
    """`split_rows`, without the rows of weight 0, once it is sure that the loss can be fitted on some fold.

    Collective among bands of rows.
    """
    weights = np.ones(len(data.b)) if data.sample_weight is None else data.sample_weight
    folds = split_rows(cv, seed, weights, data.loss.strata(data.b), data.band)
    if data.sample_weight is not None:
        folds = [(train[weights[train] > 0], test[weights[test] > 0]) for train, test in folds]
    for number, (_, test) in enumerate(folds):
        require_scorable(score, data.loss, data.b[test], weights[test], data.band, f"the test rows of fold {number}")
    refusals = []
    for number, (train, _) in enumerate(() if data.loss.quadratic else folds):
        try:
            data.loss.check(data.b, np.bincount(train, minlength=len(weights)) * weights, model.intercept, data.band)
            if not data.loss.couples_tasks:
                return folds
        except InputError as error:
            if data.loss.couples_tasks:  # the class would have no chance in that fold's test rows
                raise InputError(f"in fold {number}, {error}: merge rare classes, or use other folds") from None
            refusals.append(error)
    if refusals:
        raise InputError(f"no fold can be fitted: {refusals[0]}")
    return folds


def fold_error(
    problem: Problem, score: str, x_local: Array, constant: Any, test: Array, weights: Array, wire: Wire
) -> float:
    """The score of a completed x on the `test` rows, signed so that less is better; held. Collective.

    A partial likelihood needs large risk sets. So its deviance is what the test rows add to that of the training rows,
    as Verweij and van Houwelingen proposed.
    """
    data, band = problem.data, problem.band
    adds_up = data.loss.couples_rows and score == "deviance"
    rows = np.arange(len(weights)) if adds_up else test
    image = wire.sum("point", problem.unweighted().matvec(x_local)[rows])
    with np.errstate(all="ignore"):
        if score == "deviance" and not adds_up:
            return float(band.mean(problem.term.deviances(image, constant, test), weights[test]).mean())
        z = image + constant + (0.0 if data.offset is None else data.offset[rows])
        if not adds_up:
            return sign_of(score) * measure(score, data.loss, z, data.b[test], weights[test], band)
        assert data.sample_weight is not None
        tested = np.bincount(test, minlength=len(weights)) * weights
        both, train = (
            own @ data.loss.on_rows(data.b, own).values(z, data.b)
            for own in (data.sample_weight + tested, data.sample_weight)
        )
        return float(2 * (both - train) / tested.sum())


def split_rows(
    cv: Any, seed: int | None, weights: Array, strata: Strata = None, band: Band = WHOLE
) -> list[tuple[Array, Array]]:
    """The (training, test) indices of each fold among the `band`'s rows, from a count, a label a row, or such pairs."""
    if cv is None:
        return []
    if isinstance(cv, Integral):
        labels = _cut(checks.count("cv", cv, 2), seed, weights, strata, band)
        folds = [((labels != fold).nonzero()[0], (labels == fold).nonzero()[0]) for fold in range(int(cv))]
    else:
        folds = _as_given(cv, len(weights), band)
    counted = band.sum(np.array([[weights[part].any() for part in fold] for fold in folds], float))
    for number, sides in enumerate(counted):
        if not sides.all():
            raise InputError(f"fold {number} has no training rows or no test rows with positive weight")
    return folds


def _cut(count: int, seed: int | None, weights: Array, strata: Strata, band: Band) -> Array:
    """Each row's fold: by runs of the rows, shuffled if there is a seed. Those of each of the `strata` take turns."""
    rows = len(weights)
    height, places = band.height or rows, band.first + np.arange(rows)
    if count > height:
        raise InputError(f"{count} folds need at least as many rows; there are {height}")
    if seed is not None:
        order = np.arange(height, dtype=np.int32)
        np.random.default_rng(checks.count("seed", seed)).shuffle(order)
        own = ((band.first <= order) & (order < band.first + rows)).nonzero()[0]
        places[order[own] - band.first] = own
        del order
    if strata is None:
        lengths = height // count + (np.arange(count) < height % count)
        return lengths.cumsum().searchsorted(places, "right")

    codes, count_of_kinds = strata
    kinds = np.where(weights > 0, codes + (codes > 0), 1)  # rows without weight are a kind of their own, the second
    before, totals = band.group.sum_before("setup", np.bincount(kinds, minlength=count_of_kinds + 1))
    turns = np.empty(rows, int)
    for kind, (earlier, start) in enumerate(zip(before, totals.cumsum() - totals, strict=True)):
        members = kinds == kind
        if seed is None:
            turns[members] = start + earlier + np.arange(np.count_nonzero(members))
        else:
            marks = np.zeros(height, bool)
            marks[places[members]] = True
            marks = np.unpackbits(band.sum(np.packbits(marks)))
            turns[members] = start + marks.cumsum(dtype=np.int32)[places[members]] - 1
    return turns % count


def _as_given(cv: Any, height: int, band: Band) -> list[tuple[Array, Array]]:
    group, rows, labels, folds = band.group, np.arange(height), None, []
    with group.together():
        try:
            cv = list(cv)
            if len(cv) == height and (not cv or _is_label(cv[0])):
                labels = np.unique(cv)
            else:
                folds = [(rows[np.asarray(train)], rows[np.asarray(test)]) for train, test in map(_indices, cv)]
        except (TypeError, ValueError, IndexError):
            raise InputError(
                f"cv must be a number of folds, a label for each row ({height:,} here), or (train, test) pairs"
            ) from None
    kind = ord(labels.dtype.kind if labels.dtype.kind not in "biu" else "f") if labels is not None and height else None
    if any(span.varies for span in group.spans(len(folds), labels is None, kind)):
        raise InputError("with split rows every rank passes cv for its own rows: labels of one kind, or as many pairs")
    if labels is None:
        return folds
    heard = [part for part in group.hear(labels) if len(part)]
    labels = group.tell(np.unique(np.concatenate(heard)) if heard else None)
    tests = [np.equal(cv, label) if cv else np.zeros(0, bool) for label in labels]
    return [(rows[~test], rows[test]) for test in tests]


def _indices(pair: Any) -> list[Any]:
    """An empty list is no array of integers to NumPy."""
    return [part if len(part) else np.empty(0, int) for part in pair]


def _is_label(item: Any) -> bool:
    """Rather than a (train, test) pair. A date is one too."""
    return np.isscalar(item) or not np.iterable(item)


def choose(mus: Array, errors: Array) -> tuple[dict[str, Any], dict[str, Array]]:
    """The best μ, and the largest μ within one standard error of it. `errors` is (folds, points).

    An error that is not a number is infinite. A fold with no finite error tells nothing about μ, and is left out.
    """
    errors = np.where(np.isnan(errors), np.inf, errors)
    telling = np.isfinite(errors).any(axis=1)
    used = errors[telling] if telling.any() else errors
    with np.errstate(all="ignore"):
        mean = used.mean(axis=0)
        unit = np.where(mean != 0, np.abs(mean), 1.0)  # the squares of the errors themselves may overflow
        spread = unit * (used / unit).std(axis=0, ddof=min(len(used) - 1, 1)) / np.sqrt(len(used))
    spread[~np.isfinite(mean)] = np.inf
    best = int(mean.argmin())
    simplest = int((mean <= mean[best] + spread[best]).argmax())
    choices = {"index_best": best, "index_1se": simplest, "mu_best": float(mus[best]), "mu_1se": float(mus[simplest])}
    return choices, {"cv_errors": errors, "cv_mean": mean, "cv_standard_error": spread}


def cautions(errors: Array, mean: Array, index: int, starts_at_zero: bool) -> list[str]:
    """Notes on the choice of the point `index`. The grid `starts_at_zero` if its first point has x = 0."""
    if not np.isfinite(mean).any():
        return ["no point has a finite test error, so cross-validation took the first: look for extreme rows"]
    notes = []
    if len(silent := np.flatnonzero(~np.isfinite(errors).any(axis=1))):
        notes.append(f"cross-validation leaves out {named(silent)}, where no test error is finite")
    if len(mean) == 1:
        return notes
    if mean.argmin() == len(mean) - 1:
        notes.append(
            "cross-validation finds the least error at the end of the grid, at its smallest mu: "
            "extend the grid downwards, with a lower min_ratio"
        )
    if index == 0:
        cure = "no penalised column helps, so try more data" if starts_at_zero else "extend the grid upwards"
        notes.append(f"cross-validation chose the end of the grid, at its largest mu: {cure}")
    return notes


def named(folds: Any) -> str:
    """Some folds, counting from 0."""
    return f"{'fold' if len(folds) == 1 else 'folds'} {', '.join(map(str, folds))}"

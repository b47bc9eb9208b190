"""The folds of a scikit-learn splitter, the same on every rank."""

import inspect
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np
from sklearn.model_selection import check_cv

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.runtime.process_wide import keeping_warnings_filters

Fold = tuple[Array, Array]  #: the numbers of the training rows, and of the test rows


class Partitioned:
    """Stands for an X of which no rank has all. One rank's columns would give other folds, without a word."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, _: Any) -> NoReturn:
        raise InputError("cv looks at X, of which each rank has only its own columns; pass groups, or the folds")


def folds_of(group: Group, cv: Any, views: list[Any], y: Array, metadata: dict[str, Any], classes: bool) -> list[Fold]:
    """Collective. Rank 0 splits, since a splitter may be random.

    `views` are the forms of X to offer in turn: scikit-learn's linear models hand a splitter an array, and its searches
    a data frame, and splitters are written for either.
    """
    folds = None
    with group.together(), keeping_warnings_filters():
        try:
            if group.is_root:
                folds = _split(check_cv(cv, y, classifier=classes), views, y, metadata)
        except Exception as error:
            if group.size == 1 or isinstance(error, InputError):
                raise
            raise InputError(f"cv failed with {type(error).__name__}: {error}") from None
    return group.tell(folds)


def with_weight(folds: list[Fold], weights: Array | None) -> list[Fold]:
    """Those that have both training and test rows. Rows without weight count as absent."""
    kept = [fold for fold in folds if all(len(rows) and (weights is None or weights[rows].any()) for rows in fold)]
    if not kept:
        raise InputError("no fold of cv has both training rows and test rows with positive weight")
    return kept


def _split(splitter: Any, views: list[Any], y: Array, metadata: dict[str, Any]) -> list[Fold]:
    if name := _argument_for_groups(splitter):
        others = {key: value for key, value in metadata.items() if key != "groups"}
        metadata = {name: metadata.get("groups"), **others}
    for X in views[:-1]:
        with suppress(AttributeError, LookupError, TypeError, ValueError):
            return _as_row_numbers(list(splitter.split(X, y, **metadata)), len(y))
    return _as_row_numbers(list(splitter.split(views[-1], y, **metadata)), len(y))


def _argument_for_groups(splitter: Any) -> str | None:
    """That of its `split`: the one with this name, or else the third."""
    parameters = inspect.signature(splitter.split).parameters
    if "groups" in parameters:
        return "groups"
    names = [name for name, one in parameters.items() if one.kind == one.POSITIONAL_OR_KEYWORD]
    return names[2] if len(names) > 2 else None


def _as_row_numbers(pairs: list[Any], count: int) -> list[Fold]:
    if not pairs:
        raise InputError("cv gives no folds; if it is a generator, an earlier fit has used it up")
    rows = np.arange(count)

    def numbers(part: Any) -> Array:
        return rows[np.asarray(part)] if len(part) else rows[:0]

    try:
        return [(numbers(train), numbers(test)) for train, test in pairs]
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"cv must give (train, test) pairs of row numbers or masks: {error}") from None

"""The checks on each rank's own rows, and that the ranks' bands make up one problem."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.comm.band import Band
from spca_mpi.comm.group import Group
from spca_mpi.comm.job import Job
from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.genotypes import Genotypes
from spca_mpi.regression.blocks.bands.block import BandBlock
from spca_mpi.regression.blocks.bands.dense import DenseBand
from spca_mpi.regression.blocks.bands.sparse import SparseBand
from spca_mpi.regression.blocks.operator import OperatorBlock
from spca_mpi.regression.model.columns import times_trials
from spca_mpi.regression.model.losses.base import Loss
from spca_mpi.regression.rows import as_matrix

_TASKS_DIFFER = "b and the offset must have the same number of tasks on every rank"


def own_band(job: Job, A: Any, topology: str | None) -> BandBlock:
    """This rank's rows of A, in their place among all. Collective."""
    group = job.group
    with group.together():
        if isinstance(A, Genotypes) or OperatorBlock.takes(A):
            raise InputError("only dense and sparse matrices can be split by rows; use split columns")
        block = None if A is None or np.shape(A) == (0,) else (SparseBand if scipy.sparse.issparse(A) else DenseBand)(A)
    kind = (block.width, block.sparse, block.is_complex) if block and block.rows else (None,) * 3
    widths, sparse, is_complex = group.spans(*kind)
    if not widths.given or not widths.high:
        raise InputError("A must have at least one row and one column")
    if widths.varies:
        raise InputError(
            f"with split rows all ranks pass the same columns; they have {widths.low:g} to {widths.high:g}"
        )
    if sparse.varies:
        raise InputError("A is dense on some ranks and sparse on others")
    if block is None or not block.rows:
        nothing = np.empty((0, int(widths.high)), complex if is_complex.high else float)
        block = SparseBand(scipy.sparse.csc_array(nothing)) if sparse.high else DenseBand(nothing)
    elif is_complex.varies and not block.is_complex:
        block = type(block)(block.as_matrix().astype(complex))
    job.place(block.rows, topology, "colocated")
    block.band = Band(group, job.layout.mine, job.layout.total)
    block.employ(job.team)
    return block


def own_vectors(
    job: Job, block: BandBlock, loss: Loss, b: Any, sample_weight: Any, offset: Any
) -> tuple[Array, Array | None, Array | None]:
    """b as the loss reads it, the weights and the offset, of this rank's rows. Collective."""
    group, rows = block.band.group, block.rows
    with group.together(), _naming_the_band(block.band):
        weights, offset = _rows_of("sample_weight", sample_weight, rows), _rows_of("offset", offset, rows)
        if weights is not None:
            weights = checks.nonnegative("sample_weight", checks.vector("sample_weight", weights))
        offset = None if offset is None else checks.finite("offset", offset)
        if (b := _rows_of("b", b, rows)) is None and rows:
            raise InputError(f"with split rows each rank passes b for its own rows, and rank {group.rank} has none")
        weights = weights if b is None else times_trials(loss, b, weights)
        if b is not None and loss.quadratic:
            b = checks.finite("b", b, real=False)
        examples = None if b is None else _examples(b if weights is None else b[weights > 0], loss)
    own = (weights is not None, offset is not None, 0 if offset is None else offset.ndim) if rows else (None,) * 3
    weighted, shifted, axes = group.spans(*own)
    for name, span in (("sample_weight", weighted), ("offset", shifted)):
        if span.varies:
            raise InputError(f"with split rows each rank passes {name} for its own rows, and some pass none")

    examples = _agreed_examples(block.band, examples, loss)
    b = examples[:0] if b is None else b
    weights = (np.empty(0) if weights is None else weights) if weighted.high else None
    with group.together():
        if b.shape[1:] != examples.shape[1:]:
            raise InputError(_TASKS_DIFFER)
        all_weights = None if weights is None else np.append(weights, np.ones(len(examples)))
        b = loss.read(np.concatenate((b, examples)), all_weights)[:rows]
        if offset is not None and offset.shape not in (b.shape, b.shape[:1]):
            raise InputError(_TASKS_DIFFER)
    if block.band.is_split:
        _note_if_all_alike(job, block, b)
    if shifted.high:
        offset = np.empty((0, *b.shape[1:][: int(axes.high) - 1])) if offset is None else offset
        offset = offset if weights is None else (offset.T * (weights > 0)).T
    return b, weights, offset


def names_of_band(group: Group, A: Any) -> dict[str, Array]:
    """`Data.labels`, if the ranks have passed data frames, which must agree on their columns. Collective."""
    names = [str(name) for name in A.columns] if hasattr(A, "columns") else None
    named, checksums = group.spans(*((group.rank, zlib.crc32(ascii(names).encode())) if names else (None, None)))
    if checksums.varies:
        raise InputError("the ranks' data frames must have the same columns, in the same order")
    names = group.tell(names, source=int(named.low)) if named.given else None
    return {"column_names": np.array(names)} if names and group.is_root else {}


def _note_if_all_alike(job: Job, block: BandBlock, b: Array) -> None:
    """That is legal, but it is what a forgotten slice gives."""
    first_row = block.stored_columns(block.all_columns, slice(1)) if len(b) > 1 and not block.sparse else b[:0]
    (checksums,) = job.group.spans(zlib.crc32(b.tobytes() + first_row.tobytes()))
    if not checksums.varies and len(b) > 1:
        job.notes.append("all ranks seem to have passed the same rows, which then count once for each rank")


@contextmanager
def _naming_the_band(band: Band) -> Iterator[None]:
    """An index in a message counts from the band's first row."""
    try:
        yield
    except InputError as error:
        if band.first and "at index" in str(error):
            raise InputError(f"{error} of rank {band.group.rank}'s band, which starts at row {band.first}") from None
        raise


def _rows_of(name: str, vector: Any, rows: int) -> Array | None:
    """A vector, or a matrix with a column for each task; None if the rank has no rows."""
    if vector is None:
        return None
    if np.ma.is_masked(vector) or (hasattr(vector, "isna") and np.asarray(vector.isna()).any()):
        raise InputError(f"{name} has missing entries")
    array = np.asarray(vector)
    array = array.ravel() if array.size == rows else array
    if array.ndim not in (1, 2) or len(array) != rows:
        raise InputError(
            f"with split rows each rank passes {name} for its own rows; one has {rows}, and passes {array.shape}"
        )
    return array if rows else None


def _examples(b: Array, loss: Loss) -> Array:
    """A few rows that between them hold b's first few different values."""
    if loss.quadratic or not len(b):
        return b[:1]
    places = np.unique(checks.labels("b", b)[1], return_index=True)[1]
    return b[places[: loss.examples] // as_matrix(b).shape[1]]


def _agreed_examples(band: Band, own: Array | None, loss: Loss) -> Array:
    """Rows of b that count, from all bands. With those after its own, each rank reads b as it would the whole."""
    group, examples = band.group, None
    parts = [part for part in group.hear(own) if part is not None and len(part)]
    with group.together():
        if group.is_root and not parts:
            raise InputError("sample_weight is zero in every row")
        if len({(part.shape[1:], part.dtype.kind in "SU") for part in parts}) > 1:
            raise InputError("b must have the same number of tasks, and the same kind of labels, on every rank")
        if group.is_root:
            examples = _examples(np.concatenate(parts), loss).repeat(2, axis=0)  # one row would pass for a vector
    return group.tell(examples)

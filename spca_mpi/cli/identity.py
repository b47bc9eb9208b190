"""The checksums of a regression's data, by which a checkpoint knows its problem under either split."""

from collections.abc import Iterable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from spca_mpi.comm.group import Group
from spca_mpi.core.checks import is_byte
from spca_mpi.core.genotypes import Genotypes
from spca_mpi.io.checkpoints import ROUNDED_A
from spca_mpi.io.checksums import band_checksum, checksum, columns_checksum, spread_checksum
from spca_mpi.io.loading import Share


def checksums(group: Group, share: Share) -> dict[str, Any]:
    """Collective, and right on rank 0."""

    def of_matrix(columns: Iterable[Any] | None) -> str:
        return columns_checksum(share.band, columns) if share.band else spread_checksum(group, columns, share.first)

    of_rows, vectors = partial(band_checksum, share.band) if share.band else checksum, share.vectors
    found = {
        "A": of_matrix(_columns(share.A)),
        "b": of_rows(share.b),
        **{name: of_rows(vectors.get(name)) for name in ("sample_weight", "offset", "validate")},
        "folds": of_rows(vectors.get("cv")),
        **{name: checksum(vectors.get(name)) for name in ("penalty_weight", "lower", "upper")},
        "group_weight": checksum(list(vectors["group_weight"].values()) if "group_weight" in vectors else None),
        "groups": checksum(np.unique(vectors["groups"], return_inverse=True)[1] if "groups" in vectors else None),
    }
    if group.agree(bool(share.record and share.record.get("fills"))):
        found[ROUNDED_A] = of_matrix(None if share.A is None else _rounded_columns(share))
    return found


def _columns(A: Any) -> Any:
    """What the checksum is taken of. For bytes that is their values in float64."""
    if isinstance(A, Genotypes):
        return chain(A.calls, A.covariates.T)
    if isinstance(A, np.ndarray) and is_byte(A.dtype):
        return (column.astype(float) for column in A.T)
    return None if A is None else A.T


def _rounded_columns(share: Share) -> Iterable[np.ndarray]:
    """To 24 bits of each one's largest entry, since the mean of a centred column is nothing but rounding."""
    largest = np.maximum(share.A.max(axis=0, initial=0), -share.A.min(axis=0, initial=0))
    if share.band:
        share.band.group.allreduce("setup", largest, "max")
    pairs = zip(share.A.T, largest.tolist(), strict=True)
    return (np.rint(column / (size or 1) * 2**24).astype(np.int32) for column, size in pairs)

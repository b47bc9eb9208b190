"""The squared column norms of an operator: given, computed, or estimated.

Methods use them only to scale their steps, so an estimate changes the iterations and not the answer. Standardising
puts them into the objective, and then they must be exact.

For Gaussian z, |Aᴴz|² has the squared norms as its mean. A few such probes are noisy, and most operators have columns
of nearly equal length. So their logarithms are drawn towards their mean, as far as noise explains their spread.
"""

import numpy as np

from spca_mpi.comm.job import Job
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.regression.blocks import Block
from spca_mpi.regression.blocks.operator import random_vector

#: Exact norms take a product for each row or column. So many are cheap, and standardising pays for at most that many.
_CHEAP, _AFFORDABLE = 64, 20_000
#: The first probes suffice if the logarithms' true variance is below `_EVEN`. Otherwise there are so many in all.
_FIRST_PROBES, _ALL_PROBES, _EVEN = 2, 32, 0.1
#: However few columns stand out, none is taken as less than this share of its own estimate.
_LEAST = 0.1
#: By chance, one probe's product is within so many times a column's norm.
_PLAUSIBLE = 7.0
#: Centring leaves at least this share of a given squared norm, or it is computed afresh.
_CANCELLED = 1e-6


def operator_norms(job: Job, block: Block, b: Array, given: Array | None, exact: bool) -> Array:
    """This rank's squared norms of Ã. `given` are the plain norms of A. Collective."""
    products = min(block.rows, job.layout.total)
    if given is not None and block.root_weights is None:
        return _centred(block, given**2)
    if exact and products > _AFFORDABLE:
        raise InputError(
            f"standardize needs this operator's exact column norms, which would take {products:,} products. "
            "Without sample weights or folds, pass them as column_norms"
        )
    if exact or products <= _CHEAP:
        return block.survey(b, False)[0]
    return _estimated(job, block, b.dtype)


def check_given(job: Job, block: Block, given: Array) -> None:
    """Refuse norms that one probe shows to be too small. Collective.

    The certificate would overlook a column said to be zero.
    """
    probe = random_vector(np.random.default_rng(0), block.rows, complex if block.is_complex else float)
    products = np.abs(block.rmatvec(probe))
    (largest,) = job.group.spans(float(products.max(initial=0)))
    wrong = products > _PLAUSIBLE * given + 1e-14 * largest.high
    with job.group.together():
        if wrong.any():
            k = wrong.argmax()
            column, true = job.layout.mine.start + k, np.linalg.norm(block.columns(np.array([k])))
            raise InputError(f"column_norms has {given[k]:g} for column {column} (counting from 0), of norm {true:g}")


def _centred(block: Block, norms: Array) -> Array:
    if block.means is None:
        return norms
    centred = norms - block.rows * np.abs(block.means) ** 2
    for column in (centred < _CANCELLED * norms).nonzero()[0]:
        centred[column] = np.linalg.norm(block.columns(column[None])) ** 2
    return centred


def _estimated(job: Job, block: Block, dtype: np.dtype) -> Array:
    """Every rank uses the same probes, so the estimates do not depend on how the columns are split."""
    random, total, made = np.random.default_rng(0), np.zeros(block.width), 0
    for probes in (_FIRST_PROBES, _ALL_PROBES):
        for _ in range(probes - made):
            total += np.abs(block.rmatvec(random_vector(random, block.rows, dtype))) ** 2
        made, norms = probes, total / probes
        seen = (norms > block.rounding_of_constants()) & (norms < np.inf)
        logs = np.log(norms[seen])
        count, first, second = job.group.allreduce("setup", np.array([len(logs), logs.sum(), logs @ logs]))
        if not count:
            return norms
        # The logarithm of a χ² variable over its degrees of freedom has about this variance and this bias.
        half = probes if dtype.kind == "c" else probes / 2
        noise, bias = 1 / half + 1 / (2 * half**2) + 1 / (6 * half**3), -1 / (2 * half) - 1 / (12 * half**2)
        mean = first / count
        spread = max(second / count - mean**2 - noise, 0.0)
        if spread < _EVEN:
            spread = 0.0
            break
    steadied = np.exp(mean - bias + (logs - mean) * (spread / (spread + noise)))
    norms[seen] = np.maximum(steadied, _LEAST * norms[seen])
    return norms

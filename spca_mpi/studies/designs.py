"""Everyday kinds of design matrix from a seed, and responses to them, for the benchmarks."""

from typing import Any

import numpy as np
import scipy.sparse

from spca_mpi.core.checks import Array

#: The noise beside the signal; and the true support, as a share of the shorter side of A, within these bounds.
_NOISE, _SUPPORT, _FEWEST, _MOST = 0.3, 0.05, 10, 300
_BLOCK, _FACTORS, _WORDS_A_TEXT, _LEVELS, _THIN = 50, 8, 150, 100, 0.005


def design(kind: str, rows: int, columns: int, random: np.random.Generator) -> Any:
    """In Fortran order, or CSC. The kinds are:

    chain ρ   Gaussian, and each column has the correlation ρ with the one before
    blocks ρ  Gaussian, and all columns in a block of 50 have the correlation ρ
    genes     Gaussian with a few common factors and unequal scales, centred
    heavy     Student's t with 3 degrees of freedom
    binary    indicators with frequencies from 2% to 50%, not centred
    thin      sparse and Gaussian, with 0.5% of the entries
    one-hot   sparse indicators of factors with 100 levels each, which follow Zipf's law
    text      tf-idf of words that follow Zipf's law, with rows of unit length
    """
    name, _, number = kind.partition(" ")
    if name == "text":
        return _text(rows, columns, random)
    if name == "thin":
        return scipy.sparse.random(rows, columns, _THIN, "csc", random_state=random, data_rvs=random.standard_normal)
    if name == "one-hot":
        return _one_hot(rows, columns, random)
    if name == "heavy":
        return random.standard_t(3, (columns, rows)).T
    if name == "binary":
        return (random.random((columns, rows)) < random.uniform(0.02, 0.5, (columns, 1))).astype(float).T
    A, correlation = random.standard_normal((columns, rows)), float(number or 0)
    if name == "genes":
        A += 0.4 * random.standard_normal((columns, _FACTORS)) @ random.standard_normal((_FACTORS, rows))
        A = (A - A.mean(axis=1, keepdims=True)) * random.lognormal(0, 0.4, (columns, 1))
    elif name == "blocks":
        for first in range(0, columns, _BLOCK):
            A[first : first + _BLOCK] *= np.sqrt(1 - correlation)
            A[first : first + _BLOCK] += np.sqrt(correlation) * random.standard_normal(rows)
    else:
        for k in range(1, columns if correlation else 0):
            A[k] = correlation * A[k - 1] + np.sqrt(1 - correlation**2) * A[k]
    return A.T


def regression(kind: str, rows: int, columns: int, seed: int) -> tuple[Any, Array]:
    return several_tasks(kind, rows, columns, 0, seed)


def classes(kind: str, rows: int, columns: int, seed: int) -> tuple[Any, Array]:
    A, b = regression(kind, rows, columns, seed)
    return A, np.where(b > np.median(b), 1.0, -1.0)


def grouped(kind: str, rows: int, columns: int, seed: int) -> tuple[Any, Array]:
    """The support consists of runs of ten columns."""
    return several_tasks(kind, rows, columns, 0, seed, run=10)


def several_tasks(kind: str, rows: int, columns: int, tasks: int, seed: int, run: int = 1) -> tuple[Any, Array]:
    """A and a centred b, whose tasks share one support. No tasks means a vector."""
    random, shape = np.random.default_rng([seed, rows, columns]), (tasks,) if tasks else ()
    A = design(kind, rows, columns, random)
    among = min(columns, rows // 4) if kind == "text" else columns  # rare words say nothing
    count = min(int(np.clip(_SUPPORT * min(rows, columns), _FEWEST, _MOST)), among)
    runs = random.choice(among // run, -(-count // run), replace=False)
    support = (run * runs[:, None] + np.arange(run)).ravel()
    signal = A[:, support] @ random.standard_normal((len(support), *shape))
    b = signal + _NOISE * signal.std() * random.standard_normal(signal.shape)
    return A, b - b.mean(axis=0)


def _one_hot(rows: int, columns: int, random: np.random.Generator) -> Any:
    factors = []
    for first in range(0, columns, _LEVELS):
        frequencies = 1 / np.arange(1, min(_LEVELS, columns - first) + 1)
        levels = random.choice(len(frequencies), rows, p=frequencies / frequencies.sum())
        factors.append(scipy.sparse.identity(len(frequencies), format="csr")[levels])
    return scipy.sparse.hstack(factors, format="csc")


def _text(rows: int, columns: int, random: np.random.Generator) -> Any:
    frequencies = 1 / (np.arange(columns) + 10)
    texts = np.repeat(np.arange(rows, dtype=np.int32), 1 + random.geometric(1 / _WORDS_A_TEXT, rows))
    words = random.choice(columns, len(texts), p=frequencies / frequencies.sum()).astype(np.int32)
    counts = scipy.sparse.csc_matrix((np.ones(len(texts)), (texts, words)), shape=(rows, columns))
    weighted = counts @ scipy.sparse.diags(1 + np.log((1 + rows) / (1 + np.diff(counts.indptr))))
    lengths = np.sqrt(np.asarray(weighted.power(2).sum(axis=1)).ravel())
    return scipy.sparse.csc_matrix(scipy.sparse.diags(1 / lengths) @ weighted).sorted_indices()

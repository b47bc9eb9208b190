"""Genotypes in memory, at two bits a call: what the readers of PLINK's files return, and the solvers take as A."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError

#: The codes of a ``.bed`` file, by the copies of the counted allele.
TWO, MISSING, ONE, NONE = range(4)
CALLS_A_WORD = 16

_CODES_OF_BYTES = (np.arange(256, dtype=np.uint8)[:, None] >> np.arange(0, 8, 2, dtype=np.uint8)) & 3


def words_for(people: int) -> int:
    return -(-people // CALLS_A_WORD)


def packed(codes: Array) -> Array:
    """(variants, words), from a code for each variant and person."""
    padded = np.zeros((len(codes), CALLS_A_WORD * words_for(codes.shape[1])), np.uint8)
    padded[:, : codes.shape[1]] = codes
    return (padded[:, ::4] | padded[:, 1::4] << 2 | padded[:, 2::4] << 4 | padded[:, 3::4] << 6).view(np.uint32)


def unpacked(calls: Array, people: int) -> Array:
    """(variants, people): a byte for each code."""
    return _CODES_OF_BYTES.take(calls.view(np.uint8), axis=0).reshape(len(calls), 4 * 4 * calls.shape[1])[:, :people]


@dataclass(frozen=True, eq=False, repr=False)
class Genotypes:
    """A people × variants matrix of allele counts, in which a missing call counts as its variant's mean.

    `read_genotypes` makes one, and `lasso` and `lasso_path` take it as A. ``G[:, start:stop]`` is a view of some
    columns, and ``G.toarray()`` unpacks it to float64, which takes 32 times the memory. ``Genotypes.of_counts(array)``
    packs an array of 0, 1, 2 and NaN, and ``G.with_covariates(columns)`` adds (N, m) real columns after the variants.

    Attributes
    ----------
    shape
        The people; and the variants, with any covariates after them.
    means
        Each variant's mean count, over the people who have a call.
    variants, alleles
        Each variant's ID, and the allele that is counted.
    people
        (N, 2): each person's FID and IID. The FID is empty if the file has none.
    """

    calls: Array  #: (variants, words) uint32, in the codes of a ``.bed`` file
    means: Array
    covariates: Array  #: (N, m) in Fortran order
    variants: Array | None = None
    alleles: Array | None = None
    people: Array | None = None

    @classmethod
    def without_covariates(cls, calls: Array, means: Array, people: int) -> "Genotypes":
        return cls(calls, means, np.empty((people, 0), order="F"))

    @classmethod
    def of_counts(cls, counts: Array) -> "Genotypes":
        """From a people × variants array of 0, 1 and 2, with NaN or a negative number for a missing call."""
        counts = checks.numeric("counts", counts)
        is_called = np.isin(counts, (0, 1, 2))
        if counts.ndim != 2 or (~is_called & (counts >= 0)).any():
            raise InputError("counts must be a matrix of 0, 1 and 2, with NaN or a negative number for a missing call")
        codes = np.select([counts == 2, counts == 1, counts == 0], [TWO, ONE, NONE], MISSING)
        means = np.where(is_called, counts, 0).sum(axis=0) / np.maximum(is_called.sum(axis=0), 1)
        return cls.without_covariates(packed(codes.T), means, len(counts))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.covariates), len(self.calls) + self.covariates.shape[1]

    @property
    def values(self) -> Array:
        """(variants, 4): what each code stands for."""
        values = np.empty((len(self.means), 4))
        values[:, [TWO, ONE, NONE]] = 2, 1, 0
        values[:, MISSING] = self.means
        return values

    def with_covariates(self, covariates: Any) -> "Genotypes":
        """The same, with these (N, m) columns after its own. A `penalty_weight` of 0 leaves them unpenalised."""
        covariates = checks.finite("covariates", covariates)
        if covariates.ndim not in (1, 2) or len(covariates) != self.shape[0]:
            raise InputError(
                f"covariates must have a row for each of the {self.shape[0]} people; they have shape {covariates.shape}"
            )
        return replace(self, covariates=np.asfortranarray(np.column_stack((self.covariates, covariates))))

    def toarray(self) -> Array:
        counts = np.take_along_axis(self.values, unpacked(self.calls, self.shape[0]), axis=1)
        return np.vstack((counts, self.covariates.T)).T

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.toarray(), dtype)

    def __getitem__(self, key: tuple[slice, slice]) -> "Genotypes":
        is_pair = isinstance(key, tuple) and len(key) == 2 and all(isinstance(part, slice) for part in key)
        if not is_pair or key[0] != slice(None) or key[1].step not in (None, 1):
            raise InputError("of genotypes, only G[:, start:stop] can be taken; read_genotypes has keep and extract")
        start, stop, _ = key[1].indices(self.shape[1])
        own, count = slice(start, stop), len(self.calls)
        variants, alleles = (None if names is None else names[own] for names in (self.variants, self.alleles))
        covariates = self.covariates[:, max(start - count, 0) : max(stop - count, 0)]
        return Genotypes(self.calls[own], self.means[own], covariates, variants, alleles, self.people)

    def __repr__(self) -> str:
        people, covariates = self.covariates.shape
        return f"<Genotypes: {people} people, {len(self.calls)} variants, {covariates} covariates>"

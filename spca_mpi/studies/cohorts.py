"""A simulated cohort: genotypes with linkage between neighbours, and traits that some of the variants cause.

Each haplotype is a mosaic of a few founders', as in Li and Stephens' model. Linkage ends at the edges of regions, and
each region has a seed of its own, so any rank can draw any region.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.signal
import scipy.special

from spca_mpi.core.checks import Array
from spca_mpi.core.genotypes import MISSING, NONE, ONE, TWO, packed

REGION = 256
_FOUNDERS = 120
#: The correlation between neighbouring variants of a founder, before they are rounded to alleles.
_LINKAGE = 0.9
#: At each variant: the share of the haplotypes that change their founder, and of the calls that are missing.
_SWITCHING, _MISSING = 0.02, 0.01
_RAREST, _HERITABILITY, _PREVALENCE, _HELD_OUT = 0.02, 0.5, 0.3, 0.2
_CHROMOSOMES, _SPACING = 22, 3000
#: Effects are whole multiples of this, so that their sums do not depend on how the ranks share them.
_UNIT = 1e-6
#: The text files beside ``genotypes.bed``.
TABLES = ("genotypes.fam", "genotypes.bim", "traits.txt", "covariates.txt", "people.txt", "effects.txt")
_CODES = np.array([NONE, ONE, TWO], np.uint8)


@dataclass(frozen=True)
class SimulatedCohort:
    people: int
    variants: int
    causal: float  #: the share of the variants that have an effect
    seed: int

    @property
    def regions(self) -> int:
        return -(-self.variants // REGION)

    @cached_property
    def effects(self) -> Array:
        """Of one copy of each variant's counted allele, in units."""
        rng, effects = self._rng(0), np.zeros(self.variants, np.int64)
        causal = rng.choice(self.variants, max(round(self.causal * self.variants), 1), replace=False)
        effects[causal] = rng.standard_normal(len(causal)) / _UNIT
        return effects

    def calls(self, regions: slice, genetic: Array) -> Iterator[Array]:
        """Each variant's packed calls in turn. What it does to each person is added to `genetic`."""
        for region in range(self.regions)[regions]:
            rng, effects = self._rng(2, region), self.effects[region * REGION : (region + 1) * REGION]
            copied = rng.integers(_FOUNDERS, size=2 * self.people)
            for alleles, effect in zip(_founders(rng, len(effects)), effects, strict=True):
                switching = _some(rng, len(copied), _SWITCHING)
                copied[switching] = rng.integers(_FOUNDERS, size=len(switching))
                haplotypes = alleles.take(copied)
                counts = haplotypes[: self.people] + haplotypes[self.people :]
                if effect:
                    genetic += effect * counts
                codes = _CODES.take(counts)
                codes[_some(rng, self.people, _MISSING)] = MISSING
                yield packed(codes[None])[0]

    def tables(self, genetic: Array) -> dict[str, dict[str, Any]]:
        """The columns of each text file, by its name. `genetic` is the sum over all variants."""
        rng, count = self._rng(1), self.people
        ids = {"FID": np.strings.add("F", _numbered(count)), "IID": np.strings.add("P", _numbered(count))}
        age, sex, centre = rng.integers(40, 70, count), rng.integers(1, 3, count), rng.integers(3, size=count)
        scale = np.sqrt(_HERITABILITY) / (genetic.std() or 1.0)
        liability = scale * (genetic - genetic.mean()) + np.sqrt(1 - _HERITABILITY) * rng.standard_normal(count)
        height = 6 * liability + 176 - 5 * (sex == 2) - 0.1 * age + centre
        disease = 1 + (liability > -scipy.special.ndtri(_PREVALENCE))
        held_out = rng.random(count) < _HELD_OUT

        names, places = np.strings.add("rs", _numbered(self.variants)), np.arange(self.variants)
        chromosomes = places * _CHROMOSOMES // self.variants
        positions = _SPACING * (1 + places - chromosomes.searchsorted(chromosomes))
        counted, causal = rng.integers(4, size=self.variants), self.effects.nonzero()[0]
        alleles, others = np.array(list("ACGT"))[[counted, (counted + 2) % 4]]
        nobody, nowhere = np.zeros(count, int), np.zeros(self.variants, int)
        variants = {"CHROM": 1 + chromosomes, "ID": names}
        return {
            "genotypes.fam": {**ids, "PAT": nobody, "MAT": nobody, "SEX": sex, "PHENO": nobody - 9},
            "genotypes.bim": {**variants, "CM": nowhere, "POS": positions, "A1": alleles, "A2": others},
            "traits.txt": {**ids, "height": height.round(2), "disease": disease},
            "covariates.txt": {**ids, "age": age, "sex": sex, "centre": np.array(["east", "north", "west"])[centre]},
            "people.txt": {name: column[held_out] for name, column in ids.items()},
            "effects.txt": {
                "variant": names[causal],
                "allele": alleles[causal],
                "weight": 6 * scale * self.effects[causal],
            },
        }

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])


def _founders(rng: np.random.Generator, variants: int) -> Array:
    """(variants, founders): 1 for the counted allele. Every variant has both alleles among them."""
    noise = rng.standard_normal((variants, _FOUNDERS))
    noise[1:] *= np.sqrt(1 - _LINKAGE**2)
    ranks = scipy.signal.lfilter([1.0], [1.0, -_LINKAGE], noise, axis=0).argsort(axis=1).argsort(axis=1)
    return (ranks < _FOUNDERS * rng.uniform(_RAREST, 0.5, (variants, 1))).astype(np.uint8)


def _some(rng: np.random.Generator, count: int, share: float) -> Array:
    return rng.integers(count, size=rng.binomial(count, share))


def _numbered(count: int) -> Array:
    return np.arange(1, count + 1).astype(str)

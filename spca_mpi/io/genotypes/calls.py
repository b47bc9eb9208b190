"""Reading some variants' calls for some people, a few megabytes at a time, and filtering the variants on the way."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.core.genotypes import CALLS_A_WORD, MISSING, NONE, ONE, TWO, Genotypes, words_for
from spca_mpi.io.genotypes.filesets import BED_HEAD, Fileset, pgen_reader
from spca_mpi.io.genotypes.variants import read_variants
from spca_mpi.io.streams import reading
from spca_mpi.runtime.jit import kernel

_CALLS_AT_A_TIME = 2**21
#: PLINK lets a frequency pass that misses its threshold by this share, which is rounding.
_ROUNDING = 2.0**-44


class Request(NamedTuple):
    """What every rank is told. The marks are on the people of the files."""

    filesets: list[Fileset]
    used: Array  #: those who become rows
    kept: Array  #: those over whom missing calls are counted
    founders: Array  #: those over whom allele frequencies are
    maf: float | None = None
    max_missing: float | None = None


class Filtered(NamedTuple):
    genotypes: Genotypes
    places: Array  #: of its variants, among those of all files
    too_missing: int
    too_rare: int


def read_calls(request: Request, places: Array) -> Filtered:
    """Of the variants at these ascending places, among those of all files. A variant with no call has the mean NaN."""
    people = int(request.used.sum())
    calls, means = np.zeros((len(places), words_for(people)), np.uint32), np.empty(len(places))
    used, kept, founders = map(_mask, (request.used, request.kept, request.founders))
    passed, count, too_missing, too_rare = np.empty_like(places), 0, 0, 0
    for own, raw in _batches(request.filesets, places):
        good = np.ones(len(own), bool)
        if request.max_missing is not None:
            missing_shares = 1 - _counts(raw, kept)[1] / request.kept.sum()
            good &= missing_shares <= request.max_missing * (1 + _ROUNDING) + _ROUNDING
            too_missing += len(own) - int(good.sum())
        if request.maf is not None:
            frequencies = np.nan_to_num(_means(raw, founders) / 2, nan=0.5)
            is_rare = np.minimum(frequencies, 1 - frequencies) < request.maf * (1 - _ROUNDING)
            too_rare, good = too_rare + int((good & is_rare).sum()), good & ~is_rare
        raw, filled = raw[good], slice(count, count + int(good.sum()))
        passed[filled], means[filled], count = own[good], _means(raw, used), filled.stop
        if request.used.all():
            calls[filled] = (raw & (3 * used)).view(np.uint32)[:, : calls.shape[1]]
        else:
            _squeeze(raw.view(np.uint8), used.view(np.uint8), _SQUEEZED, _SQUEEZED_BITS, calls[filled])
    genotypes = Genotypes.without_covariates(calls[:count], means[:count], people)
    return Filtered(genotypes, passed[:count], too_missing, too_rare)


def _batches(filesets: list[Fileset], places: Array) -> Iterator[tuple[Array, Array]]:
    """Some of the places, and the calls of all people there, as rows of 64-bit words."""
    first = 0
    for fileset in filesets:
        own = places[(first <= places) & (places < first + fileset.variants)] - first
        size = max(_CALLS_AT_A_TIME // fileset.people, 1)
        batches = [own[start : start + size] for start in range(0, len(own), size)]
        with reading(fileset.path):
            found = (_from_bed if fileset.is_bed else _from_pgen)(fileset, batches) if batches else ()
            yield from zip((batch + first for batch in batches), found, strict=True)
        first += fileset.variants


def _empty_rows(count: int, people: int) -> Array:
    return np.zeros((count, -(-words_for(people) // 2)), np.uint64)


def _from_bed(fileset: Fileset, batches: list[Array]) -> Iterator[Array]:
    width = fileset.variant_bytes
    with open(fileset.path, "rb", buffering=0) as stream:
        for batch in batches:
            raw = _empty_rows(len(batch), fileset.people)
            for run in np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch) > 1) + 1):
                stream.seek(len(BED_HEAD) + int(batch[run[0]]) * width)
                found = np.frombuffer(stream.read(len(run) * width), np.uint8)
                raw.view(np.uint8)[run[0] : run[-1] + 1, :width] = found.reshape(len(run), width)
            yield raw


def _from_pgen(fileset: Fileset, batches: list[Array]) -> Iterator[Array]:
    """Dosages are read, since the hard calls beside them would pass in silence for the data."""
    with pgen_reader(fileset) as reader:
        for batch in batches:
            dosages, raw = np.empty((len(batch), fileset.people), np.float32), _empty_rows(len(batch), fileset.people)
            reader.read_dosages_list(batch.astype(np.uint32), dosages)
            if (place := _pack(dosages, raw.view(np.uint32))) >= 0:
                name = read_variants(fileset.variant_file).ids[batch[place]]
                raise InputError(
                    f"the variant {name!r} has dosages, and only hard calls are read; "
                    "plink2 --make-pgen erase-dosage makes those"
                )
            yield raw


def _mask(marks: Array) -> Array:
    """A row of words with the lower bit of each marked person's call."""
    row = _empty_rows(1, len(marks))[0]
    bits = np.packbits(np.column_stack((marks, np.zeros_like(marks))), bitorder="little")
    row.view(np.uint8)[: len(bits)] = bits
    return row


def _counts(raw: Array, mask: Array) -> tuple[Array, Array]:
    """Each variant's copies of the counted allele, and its people with a call."""
    lower, upper = raw & mask, (raw >> 1) & mask
    lowers, uppers, both = (np.bitwise_count(bits).sum(axis=1, dtype=int) for bits in (lower, upper, lower & upper))
    called = int(np.bitwise_count(mask).sum()) - (lowers - both)
    return 2 * called - uppers - both, called


def _means(raw: Array, mask: Array) -> Array:
    copies, called = _counts(raw, mask)
    return np.divide(copies, called, out=np.full(len(raw), np.nan), where=called > 0)


def _squeeze_tables() -> tuple[Array, Array]:
    """For each byte of a mask: what is left of each byte of calls, and how many bits that is."""
    masks, calls = np.arange(256)[:, None], np.arange(256)
    left, bits = np.zeros((256, 256), int), np.zeros((256, 1), int)
    for shift in range(0, 8, 2):
        is_used = (masks >> shift) & 1
        left |= (is_used * ((calls >> shift) & 3)) << bits
        bits += 2 * is_used
    return left.astype(np.uint8), bits[:, 0].astype(np.uint8)


_SQUEEZED, _SQUEEZED_BITS = _squeeze_tables()


@kernel
def _squeeze(raw: Array, mask: Array, squeezed: Array, squeezed_bits: Array, out: Array) -> None:
    """Copy the marked people's calls, and close the holes between them."""
    for k in range(len(raw)):
        waiting = bits = word = 0
        for place in range(len(mask)):
            waiting |= int(squeezed[mask[place], raw[k, place]]) << bits
            bits += squeezed_bits[mask[place]]
            if bits >= 32:
                out[k, word], word = waiting & 0xFFFFFFFF, word + 1
                waiting, bits = waiting >> 32, bits - 32
        if bits:
            out[k, word] = waiting


@kernel
def _pack(dosages: Array, out: Array) -> int:
    """Returns the first variant with a dosage that is no whole number, or else −1. A negative one is missing."""
    for k in range(len(dosages)):
        fractions = 0
        for word in range(0, dosages.shape[1], CALLS_A_WORD):
            codes = 0
            for place, dosage in enumerate(dosages[k, word : word + CALLS_A_WORD]):
                code = TWO * (dosage == 2) + ONE * (dosage == 1) + NONE * (dosage == 0) + MISSING * (dosage < 0)
                codes |= code << 2 * place
                fractions += dosage != np.floor(dosage)
            out[k, word // CALLS_A_WORD] = codes
        if fractions:
            return k
    return -1

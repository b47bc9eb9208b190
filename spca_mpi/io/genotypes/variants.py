"""The variants of a ``.bim`` or ``.pvar`` file."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError, optional
from spca_mpi.io.streams import File, reading

#: A variant's ID, chromosome, position, counted allele and other allele.
_Line = tuple[str, str, int, str, str]
_LINES_AT_A_TIME = 2**16


class Variants(NamedTuple):
    """Text is of variable width, since one insertion may have an allele of a thousand letters."""

    path: Path
    ids: Array
    chromosomes: Array
    positions: Array
    alleles: Array  #: that are counted: a ``.bim`` file's first, and a ``.pvar`` file's ALT, with commas if several
    others: Array

    @classmethod
    def joined(cls, parts: Sequence["Variants"]) -> "Variants":
        return cls(parts[0].path, *map(np.concatenate, zip(*(part[1:] for part in parts), strict=True)))

    def at(self, places: Array) -> "Variants":
        return Variants(self.path, *(column[places] for column in self[1:]))  # type: ignore[index]

    def allele_offsets(self) -> Array | None:
        """Where each variant's alleles start among all, unless every variant has two."""
        further = np.strings.count(self.alleles, ",")
        return np.append(0, np.cumsum(2 + further)).astype(np.uintp) if further.any() else None

    def require_usable(self) -> None:
        """A weight must name one variant, and one of two alleles."""
        seen: set[str] = set()
        for name in self.ids:
            if name in seen:
                raise InputError(
                    f"the variant ID {name!r} is repeated, so a weight could not name its variant. Unless two file "
                    "sets overlap, plink2 --set-all-var-ids gives each its own, and --rm-dup removes true duplicates"
                )
            seen.add(name)
        several = (np.strings.count(self.alleles, ",") > 0).nonzero()[0]
        if len(several):
            raise InputError(
                f"the variant {self.ids[several[0]]!r} has more than two alleles ({len(several):,} in all do). "
                "Leave those out, with --extract or plink2 --max-alleles 2, or split them with bcftools norm"
            )


def read_variants(path: Path) -> Variants:
    parts = []
    with reading(path):
        lines = _bim_lines(path) if path.suffix == ".bim" else _pvar_lines(path)
        while batch := list(islice(lines, _LINES_AT_A_TIME)):
            kinds: tuple[Any, ...] = (StringDType(), StringDType(), np.int64, StringDType(), StringDType())
            columns = zip(zip(*batch, strict=True), kinds, strict=True)
            parts.append(Variants(path, *(np.array(column, kind) for column, kind in columns)))
        if not parts:
            raise InputError("it lists no variants")
    return Variants.joined(parts)


def listed_in(variants: Variants, wanted: set[str]) -> Array:
    """The places of those whose IDs are wanted."""
    return np.flatnonzero([name in wanted for name in variants.ids])


def read_variant_list(path: Path) -> set[str]:
    """Every word of the file is an ID, as for PLINK's ``--extract``."""
    with reading(path):
        words = {word for line in File(path).lines() for word in line.split()}
    return words | {part.strip('"') for word in words for part in word.replace(";", ",").split(",")}


def _bim_lines(path: Path) -> Iterator[_Line]:
    for number, line in enumerate(File(path).lines(), 1):
        if not (cells := line.split()):
            continue
        if len(cells) not in (5, 6) or not cells[-3].lstrip("-").isdecimal():  # the centimorgans may be left out
            raise InputError(f"line {number} is not a chromosome, an ID, centimorgans, a position and two alleles")
        yield cells[1], cells[0], int(cells[-3]), cells[-2], cells[-1]


def _pvar_lines(path: Path) -> Iterator[_Line]:
    with optional("pgenlib", "reading .pvar files").PvarReader(bytes(path)) as reader:
        for k in range(reader.get_variant_ct()):
            reference, *others = (reader.get_allele_code(k, one).decode() for one in range(reader.get_allele_ct(k)))
            name, chromosome = reader.get_variant_id(k).decode(), reader.get_variant_chrom(k).decode()
            yield name, chromosome, reader.get_variant_pos(k), ",".join(others), reference

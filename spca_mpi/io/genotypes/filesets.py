"""A ``.bed`` or ``.pgen`` file with its two companions, and the checks that the three belong together."""

import glob
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError, optional
from spca_mpi.io.containers import file_and_name
from spca_mpi.io.genotypes.people import People, read_people
from spca_mpi.io.genotypes.variants import Variants, read_variants
from spca_mpi.io.inputs import Inputs
from spca_mpi.io.streams import reading

BED_HEAD = b"\x6c\x1b\x01"
_MAGIC = BED_HEAD[:2]
#: The sample from which the last person is judged, and the chance of their calls below which they are nobody.
_VARIANTS_CHECKED, _BYTES_CHECKED, _NO_CHANCE = 256, 256, 1e-30
#: The companions of a ``.bed`` file, and those of a ``.pgen`` file. Either may have the other's.
_OF_BED = {"people": (".fam",), "variants": (".bim",)}
_OF_PGEN = {"people": (".psam",), "variants": (".pvar", ".pvar.zst", ".pvar.gz")}


class Fileset(NamedTuple):
    """What a rank needs to read calls."""

    path: Path
    variant_file: Path
    is_bed: bool
    people: int
    variants: int
    allele_offsets: Array | None = None  #: pgenlib's, if some variant has more than two alleles

    @property
    def variant_bytes(self) -> int:
        """In a ``.bed`` file."""
        return -(-self.people // 4)


class Cohort(NamedTuple):
    """File sets of the same people. Their variants follow each other."""

    filesets: list[Fileset]
    people: People
    variants: Variants


def genotype_files(spec: str) -> list[Path]:
    """Those that a name stands for: a file, a pattern, or PLINK's prefix. Empty unless they hold genotypes."""
    if Path(spec).exists():
        paths = [Path(spec)]
    else:
        by_prefix = [path for suffix in (".bed", ".pgen") if (path := Path(spec + suffix)).exists()]
        paths = by_prefix[:1] or [Path(name) for name in sorted(glob.glob(spec))]
    return paths if paths and all(map(_holds_genotypes, paths)) else []


def names_genotypes(inputs: Inputs) -> bool:
    """Whether the first file holds genotypes. If not, the user has given nothing that only goes with them."""
    if genotype_files(inputs.A):
        return True
    given = [name for name, value in vars(inputs.genetic).items() if value is not None]
    if given and not file_and_name(inputs.A)[0].exists():
        raise InputError(f"{inputs.A}: no such file")
    if given:
        raise InputError(f"--{given[0].replace('_', '-')} goes with .bed or .pgen files, and {inputs.A} is none")
    return False


def open_cohort(specs: Sequence[str]) -> Cohort:
    """Read all but the calls, and check the files against each other."""
    paths = [path for spec in specs for path in _required_files(spec)]
    filesets, parts, people = [], [], None
    for path in paths:
        if sum(path.samefile(other) for other in paths) > 1:
            raise InputError(f"{path} is given twice")
        with reading(path), open(path, "rb") as stream:
            head = stream.read(len(BED_HEAD))
        is_bed = head == BED_HEAD or path.suffix == ".bed"
        own_people = read_people(_companion(path, "people", is_bed))
        variants = read_variants(_companion(path, "variants", is_bed))
        people = people or own_people
        people.require_same(own_people)
        sizes = len(people.ids), len(variants.ids)
        fileset = Fileset(path, variants.path, head == BED_HEAD, *sizes, variants.allele_offsets())
        with reading(path):
            _require_whole(fileset, head, f"{variants.path.name} and {own_people.path.name}")
        filesets.append(fileset)
        parts.append(variants)
    if people is None:
        raise InputError("no genotype file is given")
    return Cohort(filesets, people, Variants.joined(parts))


@contextmanager
def pgen_reader(fileset: Fileset) -> Iterator[Any]:
    pgenlib = optional("pgenlib", "reading .pgen files")
    with pgenlib.PgenReader(bytes(fileset.path), allele_idx_offsets=fileset.allele_offsets) as reader:
        yield reader


def _holds_genotypes(path: Path) -> bool:
    """By its content; or, if that is damaged, by its name and its companions."""
    if path.suffix in (".bed", ".pgen") and any(path.with_suffix(suffix).exists() for suffix in (".fam", ".psam")):
        return True
    if not path.is_file():  # a pipe would lose what is read
        return False
    try:
        with open(path, "rb") as stream:
            return stream.read(len(_MAGIC)) == _MAGIC
    except OSError:
        return False


def _required_files(spec: str) -> list[Path]:
    if paths := genotype_files(spec):
        return paths
    if not Path(spec).exists():
        raise InputError(f"{spec}: no such file")
    raise InputError(f"{spec} is no .bed or .pgen file. With genotypes, b comes from --pheno and --target")


def _companion(path: Path, what: str, is_bed: bool) -> Path:
    usual, other = (_OF_BED, _OF_PGEN) if is_bed else (_OF_PGEN, _OF_BED)
    candidates = [path.with_suffix(suffix) for suffix in (*usual[what], *other[what])]
    if found := [candidate for candidate in candidates if candidate.exists()]:
        return found[0]
    raise InputError(f"{path} needs {candidates[0].name} beside it, which lists its {what}")


def _require_whole(fileset: Fileset, head: bytes, companions: str) -> None:
    listed = f"{companions} list {fileset.variants:,} variants and {fileset.people:,} people"
    if not head.startswith(_MAGIC) or len(head) < len(BED_HEAD):
        raise InputError("it does not start as PLINK's genotype files do, so it is damaged or of another kind")
    if head[2] == 0:
        raise InputError("it is stored person by person, as very old PLINK did; plink2 --make-bed converts it")
    if fileset.is_bed:
        size, needed = fileset.path.stat().st_size, len(BED_HEAD) + fileset.variants * fileset.variant_bytes
        if size != needed:
            cause = "it is cut short, or one of those is too long" if size < needed else "one of those is cut short"
            raise InputError(f"it has {size:,} bytes, but {listed}, which take {needed:,}: {cause}")
        _require_last_person(fileset, companions)
        return
    with pgen_reader(fileset) as reader:
        variants, people = reader.get_variant_ct(), reader.get_raw_sample_ct()
        if (variants, people) != (fileset.variants, fileset.people):
            raise InputError(f"it has {variants:,} variants and {people:,} people, but {listed}")
        reader.read(variants - 1, np.empty(people, np.int8))  # which fails if the file is cut short


def _require_last_person(fileset: Fileset, companions: str) -> None:
    """Up to three lines too few or too many do not change a ``.bed`` file's size. Its spare bits tell, being zeros."""
    stored = np.memmap(fileset.path, np.uint8, "r", len(BED_HEAD), (fileset.variants, fileset.variant_bytes))
    rows, last = stored[:: 1 + fileset.variants // _VARIANTS_CHECKED], (fileset.people - 1) % 4
    if len(np.unique(rows[:, -1] >> 2 * last >> 2)) > 1:
        raise InputError(f"it has calls of more people than the {fileset.people:,} that {companions} list")
    if last and not (rows[:, -1] >> 2 * last).any():
        chance = np.prod(
            (1 + np.count_nonzero(rows[:, :_BYTES_CHECKED] & 3 == 0, axis=1)) / (1 + rows[0, :_BYTES_CHECKED].size)
        )
        if chance < _NO_CHANCE:
            raise InputError(
                f"it has fewer people than the {fileset.people:,} that {companions} list: the last has two copies at "
                "every variant, as only padding does. If that is true of them, plink2 --make-pgen makes it readable"
            )

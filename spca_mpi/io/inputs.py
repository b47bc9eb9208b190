"""The files of a regression problem, and how the user wants them read."""

from dataclasses import dataclass, field, replace

from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.parts import are_named_as_parts, pattern_of
from spca_mpi.io.tables.cleaning import Cleaning
from spca_mpi.io.tables.schema import Role


@dataclass(frozen=True)
class GeneticOptions:
    """What goes with genotype files, under the names of its flags."""

    pheno: str | None = None
    covar: str | None = None
    keep: str | None = None
    extract: str | None = None
    maf: float | None = None
    max_missing: float | None = None


@dataclass(frozen=True)
class Inputs:
    A: str
    b: str | None = None
    target: str | None = None
    exclude: tuple[str, ...] = ()
    transpose: bool | None = False  #: None leaves it to the run that these are new rows for
    text: TextOptions = field(default_factory=TextOptions)
    cleaning: Cleaning = field(default_factory=Cleaning)
    tasks: bool = False  #: whether b may have several columns
    sample_weight: str | None = None
    offset: str | None = None
    validate: str | None = None
    folds: str | None = None
    pair: str | None = None  #: what b's two columns are, unless they would be tasks
    counts: bool = False  #: whether b counts something, so that its 0 is never a missing value
    further: tuple[str, ...] = ()  #: the files after the second
    genetic: GeneticOptions = field(default_factory=GeneticOptions)
    parts: tuple[str, ...] = ()  #: the files of A, if they were given one by one

    def with_parts_joined(self) -> "Inputs":
        """Unless they hold genotypes, three or more files are the parts of A. So are two that are named as parts."""
        files = self.genotype_files
        return self.in_parts(files, b=None) if self.further or (self.b and are_named_as_parts(files)) else self

    def in_parts(self, files: list[str], b: str | None) -> "Inputs":
        return replace(self, A=pattern_of(files), b=b, further=(), parts=tuple(files))

    @property
    def genotype_files(self) -> list[str]:
        """With genotypes, every file is a part of A."""
        return [self.A, *filter(None, (self.b, *self.further))]

    def has_columns(self, role: Role) -> bool:
        """Whether that vector may be a matrix. An offset may have a column for each class."""
        return role != Role.WEIGHT and (self.tasks or (role == Role.OFFSET and self.cleaning.many_classes))

    def target_shape(self, x_shape: tuple[int, ...]) -> tuple[int, ...]:
        """Of one row's target."""
        if self.pair:
            return (2,)
        return () if self.cleaning.many_classes else x_shape[1:]

    @property
    def row_files(self) -> dict[Role, str]:
        """Where the vectors with an entry for each row are, as ``FILE`` or ``FILE:NAME``."""
        given = {Role.TARGET: self.b, Role.WEIGHT: self.sample_weight, Role.OFFSET: self.offset}
        return {role: spec for role, spec in given.items() if spec}

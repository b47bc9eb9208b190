"""Which array, or which columns, the user means by ``FILE``, ``FILE:NAME``, ``--target`` and ``--exclude``."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from spca_mpi.core import checks
from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.formats import open_file
from spca_mpi.io.formats.dialect import TextOptions
from spca_mpi.io.formats.table import Table
from spca_mpi.io.sources import Source, Subset, Transposed
from spca_mpi.io.streams import reading, require_version
from spca_mpi.io.text import Text
from spca_mpi.runtime import memory

#: The version of the files that `convert` writes.
CONVERTED_VERSION = 1
_RESPONSES = ("b", "y", "target", "response", "labels")


@dataclass(frozen=True)
class Inputs:
    """The files of a regression problem, and how to read them."""

    A: str
    b: str | None = None
    target: str | None = None
    exclude: tuple[str, ...] = ()
    transpose: bool = False
    text: TextOptions = field(default_factory=TextOptions)


class Container:
    """The arrays of a file; `wanted` is the name after the colon, if there was one."""

    def __init__(self, spec: str, text: TextOptions) -> None:
        self.path, self.wanted = Path(spec), None
        for colon in (place for place, character in enumerate(spec) if character == ":"):
            if not self.path.exists() and Path(spec[:colon]).is_file():
                self.path, self.wanted = Path(spec[:colon]), spec[colon + 1 :]
        with reading(self.path):
            known = (*text.known_names, self.wanted or "")
            arrays = open_file(self.path, replace(text, known_names=known, about=f"{self.path}: "))
            stamp, names = arrays.pop("spca_mpi_format_version", None), arrays.pop("column_names", None)
            if stamp:
                require_version(stamp.read().item(), CONVERTED_VERSION)
            self.arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
            if not self.arrays:
                raise InputError("it holds no arrays of numbers")
            for array in self.arrays.values() if names else ():
                if names and array.shape[1:] == names.shape:
                    array.names = names.read().astype(str).tolist()

    def named(self, name: str) -> Source:
        """The array of that name; a struct's or group's name may be left out where that is clear."""
        path = name.strip("/").replace(".", "/")
        matches = [key for key in self.arrays if key in (name, path)] or [
            key for key in self.arrays if key.endswith("/" + path)
        ]
        if len(matches) != 1:
            raise self.refusal(f"it has {'several arrays' if matches else 'no array'} named {name!r}")
        return self.arrays[matches[0]]

    def choose(self, what: str, fitting: Iterable[str], usual_names: Sequence[str]) -> Source:
        """The wanted array; else the only one that fits, or the only one of those with a usual name."""
        if self.wanted:
            return self.named(self.wanted)
        fitting = list(self.arrays if len(self.arrays) == 1 else fitting)
        usual = [key for key in fitting if key.rpartition("/")[2].lower() in usual_names]
        for candidates in (fitting, usual):
            if len(candidates) == 1:
                return self.arrays[candidates[0]]
        raise self.refusal(f"{'several arrays' if fitting else 'none of its arrays'} could be {what}")

    def refusal(self, problem: str) -> InputError:
        listing = _listed([f"{name or 'one array'} ({array.describe()})" for name, array in self.arrays.items()])
        return InputError(f"{self.path}: {problem}. It holds {listing}; choose with {self.path.name}:NAME")

    def vectors(self, length: int | None) -> list[str]:
        """The names of the rows and columns, of this length if one is given."""
        sizes = {name: math.prod(array.shape) for name, array in self.arrays.items() if array.shape}
        return [name for name, size in sizes.items() if size == max(self.arrays[name].shape) and length in (None, size)]


def read_vector(spec: str, what: str, text: TextOptions, length: int | None = None, column: str | None = None) -> Array:
    """A row or column, by itself in a file or picked from it."""
    container = Container(spec, text)
    with reading(container.path):
        source = container.arrays.get("")
        if source and source.ndim == 2 and (column := container.wanted or column):
            source = _columns(source, [_find_column(source, column)])
        elif isinstance(source, Table) and source.width > 1 and len(source.dialect.sample) > 1:
            listing = f"; choose one of {_listed(source.names)} with {container.path.name}:NAME" if source.names else ""
            raise InputError(f"{what} must be one row or column, and this has {source.width} columns{listing}")
        else:
            source = container.choose(
                what, container.vectors(length) or container.vectors(None), (what.lower(), *_RESPONSES)
            )
        if source.shape and math.prod(source.shape) != max(source.shape):
            listing = f"; choose one of {_listed(source.names)} with {container.path.name}:NAME" if source.names else ""
            raise InputError(f"{what} must be one row or column, and this is {source.describe()}{listing}")
        return checks.vector(what, source.read(), real=False)


class Regression:
    """The matrix that the user means, still in its file."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        self._options = replace(inputs.text, known_names=(inputs.target or "", *inputs.exclude))
        self.container = container = Container(inputs.A, self._options)
        with reading(container.path):
            matrices = [name for name, array in container.arrays.items() if array.ndim == 2]
            wide = [name for name in matrices if len(matrices) == 1 or min(container.arrays[name].shape) > 1]
            self.stored = container.choose("A", wide or matrices, ("a", "x"))
            if not isinstance(self.stored, Text):
                _require_matrix(self.stored)
            self._columns, self._target = self._select()

    @property
    def divisible_text(self) -> Text | None:
        """The matrix, if it is text that the ranks can parse in parts."""
        return self._columns if isinstance(self._columns, Text) and self._columns.divisible else None

    def matrix(self) -> Source:
        with reading(self.container.path):
            _require_matrix(self._columns)
        return Transposed(self._columns) if self.inputs.transpose else self._columns

    def response(self, needed: bool = True) -> Array | None:
        """b: from its own file, from a column, or from beside the matrix."""
        A, inputs = self.matrix(), self.inputs
        if inputs.b:
            b = read_vector(inputs.b, "b", self._options, A.shape[0], inputs.target)
        else:
            with reading(self.container.path):
                read = self._target or self._beside(A, needed)
                if read is None:
                    return None
                b = checks.vector("b", read(), real=False)
        if len(b) != A.shape[0]:
            cure = f". A looks transposed: {'drop' if inputs.transpose else 'pass'} --transpose"
            hint = cure if len(b) == A.shape[1] else ""
            raise InputError(f"A has {A.shape[0]} rows (it is {A.describe()}), and b has {len(b)} entries{hint}")
        return b

    def _select(self) -> tuple[Source, Callable[[], Array] | None]:
        """The columns that --exclude and --target leave, and what reads the target."""
        A, inputs, container = self.stored, self.inputs, self.container
        left_out = {_find_column(A, name) for text in inputs.exclude for name in _split(A, text)}
        read, target = None, None
        if inputs.target and not inputs.b:
            if inputs.target in container.arrays and inputs.target not in (A.names or ()):
                read = container.named(inputs.target).read
            else:
                left_out.add(target := _find_column(A, inputs.target))
        if not left_out:
            return A, read
        if len(left_out) == A.width:
            raise InputError("no columns are left for A")
        kept = sorted(set(range(A.width)) - left_out)
        if isinstance(A, Table):
            table = A.subset(kept, target)
            return table, None if target is None else lambda: table.response
        return _columns(A, kept), read if target is None else _columns(A, [target]).read

    def _beside(self, A: Source, needed: bool) -> Callable[[], Array] | None:
        container = self.container
        for length in A.shape[: 1 + needed] if len(container.arrays) > 1 else ():
            if fitting := [name for name in container.vectors(length) if container.arrays[name] is not self.stored]:
                container.wanted = None
                return container.choose("b (the second argument)", fitting, _RESPONSES).read
        if needed and len(container.arrays) > 1:
            raise container.refusal("it holds no b for this A, so give b as a second argument")
        if needed:
            columns = f"one of its columns: {_listed(A.names)}" if A.names else "a column's number"
            raise InputError(f"b is missing: give its file as a second argument, or --target with {columns}")
        return None


def open_regression(inputs: Inputs, need_b: bool = True) -> tuple[Container, Source, Array | None]:
    """The matrix, still in its file, and b, in this process alone."""
    chosen = Regression(inputs)
    return chosen.container, chosen.matrix(), chosen.response(need_b)


def _require_matrix(A: Source) -> None:
    if A.ndim != 2 or 0 in A.shape:
        raise InputError(f"A must be a matrix with rows and columns, and this has shape {A.shape}")
    memory.fits(f"a problem of shape {A.shape}", 80 * sum(A.shape))


def _columns(source: Source, kept: list[int]) -> Source:
    return source.subset(kept) if isinstance(source, Table) else Subset(source, np.array(kept))


def _split(source: Source, text: str) -> list[str]:
    """Names separated by commas, unless the whole text is a name."""
    return [text] if text in (source.names or ()) else [name.strip() for name in text.split(",")]


def _find_column(source: Source, name: str) -> int:
    """A column by its name; or by its number, counting from 1, or from −1 at the end."""
    names, width = source.names or [], source.width
    for same in (lambda text: text, lambda text: text.strip().casefold()):
        if matches := [k for k, other in enumerate(names) if same(other) == same(name)]:
            if len(matches) > 1:
                raise InputError(
                    f"columns {_listed([str(k + 1) for k in matches])} are all named {name!r}; give a number"
                )
            return matches[0]
    if name.removeprefix("-").isdecimal() and 0 < abs(int(name)) <= width:
        return int(name) - 1 if int(name) > 0 else width + int(name)
    known = f"its columns are {_listed(names)}" if names else f"it has no header, so give a number from 1 to {width}"
    raise InputError(f"it has no column {name!r}: {known}")


def _listed(items: Sequence[str], most: int = 30) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")

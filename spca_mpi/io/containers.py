"""A file's arrays, and which of them the user means by ``FILE`` or ``FILE:NAME``."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from spca_mpi.core.errors import InputError
from spca_mpi.io.formats import open_file
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.parts import open_parts
from spca_mpi.io.parts import in_order, part_files, stands_for_parts
from spca_mpi.io.sources import Source, Unreadable
from spca_mpi.io.streams import reading, require_version
from spca_mpi.io.tables.tabular import Tabular

#: The version of the files that `convert` writes.
CONVERTED_VERSION = 1


class Container:
    """The arrays of a file; `wanted` is the name after the colon, if there was one.

    A folder or a pattern is the one table that its `files` make up. So are any `parts`, which `spec` then only names.
    """

    def __init__(self, spec: str, text: TextOptions, parts: Sequence[str] = ()) -> None:
        if not spec:  # which as a path is the present folder
            raise InputError("a file's name is empty")
        self.path, self.wanted = (Path(spec), None) if parts else file_and_name(spec)
        with reading(self.path):
            known = (*text.known_names, self.wanted or "")
            text = replace(text, known_names=known, about=f"{self.path}: ")
            self.files = in_order(map(Path, parts)) if parts else files_of(self.path)
            if len(self.files) == 1:
                arrays = open_file(self.files[0], text, self.wanted)
            else:
                arrays = open_parts(self.path, self.files, text)
            if self.wanted in arrays and isinstance(arrays[self.wanted], Tabular):  # a sheet, which is all there is
                arrays, self.wanted = {"": arrays[self.wanted]}, None
            record = arrays.pop("spca_mpi_table", None)  # what `convert` did to a table
            self.record: dict[str, Any] | None = json.loads(record.read().item()) if record else None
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
        matches = self._matches(name)
        if len(matches) != 1:
            raise self.refusal(f"it has {'several arrays' if matches else 'no array'} named {name!r}")
        return _readable(self.arrays[matches[0]])

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def _matches(self, name: str) -> list[str]:
        path = name.strip("/").replace(".", "/")
        exact = [key for key in self.arrays if key in (name, path)]
        return exact or [key for key in self.arrays if key.endswith("/" + path)]

    def choose(self, what: str, fitting: Iterable[str], usual_names: Sequence[str]) -> Source:
        """The wanted array; else the only one that fits, or the only one of those with a usual name."""
        if self.wanted:
            return self.named(self.wanted)
        unknown = [name for name, array in self.arrays.items() if isinstance(array, Unreadable) and not array.shape]
        fitting = list(self.arrays if len(self.arrays) == 1 else [*fitting, *unknown])
        fitting = [key for key in fitting if not self.arrays[key].by_name_only]
        usual = [key for key in fitting if key.rpartition("/")[2].lower() in usual_names]
        for candidates in (fitting, usual):
            if len(candidates) == 1:
                return _readable(self.arrays[candidates[0]])
        raise self.refusal(f"{'several arrays' if fitting else 'none of its arrays'} could be {what}")

    def refusal(self, problem: str) -> InputError:
        listing = listed([f"{name or 'one array'} ({array.describe()})" for name, array in self.arrays.items()])
        return InputError(f"{self.path}: {problem}. It holds {listing}; choose with {self.path.name}:NAME")

    def vectors(self, length: int | None) -> list[str]:
        """The names of the rows and columns, of this length if one is given."""
        sizes = {name: math.prod(array.shape) for name, array in self.arrays.items() if array.shape}
        return [name for name, size in sizes.items() if size == max(self.arrays[name].shape) and length in (None, size)]


def file_and_name(spec: str) -> tuple[Path, str | None]:
    """The two parts of ``FILE:NAME``. A file's own name may hold a colon."""
    for colon in (place for place, character in enumerate(spec) if character == ":" and not Path(spec).exists()):
        if Path(spec[:colon]).is_file() or (colon and stands_for_parts(Path(spec[:colon]))):
            return Path(spec[:colon]), spec[colon + 1 :]
    return Path(spec), None


def files_of(path: Path) -> list[Path]:
    return part_files(path) if stands_for_parts(path) else [path]


def are_same(files: Sequence[Path], others: Sequence[Path]) -> bool:
    return len(files) == len(others) and all(
        file.is_file() and other.is_file() and file.samefile(other) for file, other in zip(files, others, strict=True)
    )


def _readable(source: Source) -> Source:
    if isinstance(source, Unreadable):
        raise InputError(source.reason)
    return source


def listed(items: Sequence[str], most: int = 30) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")

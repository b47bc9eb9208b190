"""Parquet in parts. They have the same columns in the same order, and a column holds numbers in all or in none."""

from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from spca_mpi.io.formats.arrow_frames import Parquet, holds_numbers, open_parquet
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.formats.parts.columns import disagreement, require_same_names
from spca_mpi.io.parts import part_names
from spca_mpi.io.streams import File, reading
from spca_mpi.io.tables.cells import Cells


class ParquetParts(Parquet):
    def __init__(self, path: Path, files: list[File], options: TextOptions) -> None:
        self._files, self._names = files, part_names([file.path for file in files])
        schemas, heights = {}, []
        for name, file in zip(self._names, files, strict=True):
            with reading(file.path):
                stored = open_parquet(file)
            heights.append(stored.metadata.num_rows)
            if heights[-1]:
                schemas[name] = stored.schema_arrow
        _require_same_columns(schemas)
        super().__init__(files[int(np.argmax(np.array(heights) > 0))], options)
        self._edges = np.cumsum([0, *heights]).tolist()
        self.path, self.stored_height, self.divisible = path, sum(heights), all(file.plain for file in files)

    def place(self, row: int) -> str:
        number = max(int(np.searchsorted(self._edges, row)) - 1, 0)
        return f"{row - self._edges[number]} of {self._names[number]}"

    def read_columns(self, places: list[int], categories: set[int]) -> list[Cells]:
        found = []
        for file, (start, stop) in zip(self._files, pairwise(self._edges), strict=True):
            rows = slice(max(self.stored_rows.start, start) - start, min(self.stored_rows.stop, stop) - start)
            if rows.stop > rows.start:
                with reading(file.path):
                    found.append(self.read_rows(file, rows, places, categories))
        return [Cells.joined([columns[turn] for columns in found]) for turn in range(len(places))]


def _require_same_columns(schemas: dict[str, Any]) -> None:
    """Of the parts that have rows. A column without any value in a part may have no type there."""
    first_part = next(iter(schemas), "")
    first_typed: dict[int, tuple[str, Any]] = {}
    for part, schema in schemas.items():
        require_same_names(part, schema.names, first_part, schemas[first_part].names)
        for place, (name, kind) in enumerate(zip(schema.names, schema.types, strict=True)):
            if kind == "null":
                continue
            other_part, other = first_typed.setdefault(place, (part, kind))
            if kind != other and holds_numbers(kind) != holds_numbers(other):
                raise disagreement(f"{name!r} holds {kind} in {part}, and {other} in {other_part}")

"""Weka's ARFF, which is read whole. A nominal attribute is text, whatever its labels.

SciPy's parser is not used: it guesses the quotation mark from the first row, and refuses strings and accents.
"""

import re
from collections.abc import Iterator

from spca_mpi.core.errors import InputError
from spca_mpi.io.formats.frames import Frame
from spca_mpi.io.formats.options import TextOptions
from spca_mpi.io.streams import File
from spca_mpi.io.tables.cells import Cells

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{|\w+)", re.IGNORECASE)
#: Cells are separated by commas or tabs. One that holds spaces should be quoted, but often is not.
_CELL = re.compile(rf"{_QUOTED}|%.*|[^\s,](?:(?! +%)[^\t,])*")
_NUMERIC = ("numeric", "real", "integer")


def recognises(file: File) -> bool:
    _, first = next(_lines(file, None), (0, ""))
    return bool(re.match(r"@relation\s", first, re.IGNORECASE))


class Arff(Frame):
    def __init__(self, file: File, options: TextOptions) -> None:
        lines, names = _lines(file, options.encoding), []
        self._is_text: list[bool] = []
        for _, line in lines:
            if line.lower().startswith("@data"):
                break
            if attribute := _ATTRIBUTE.match(line):
                names.append(_unquoted(attribute[1]))
                self._is_text.append(attribute[2].lower() not in _NUMERIC)
        self._records = [_record(number, line, len(names)) for number, line in lines]
        super().__init__(file, options, list(range(len(names))), names, len(self._records))

    def read_columns(self, places: list[int], categories: set[int]) -> list[Cells]:
        return [Cells.of_texts([cells[k] for cells in self._records], typed=self._is_text[k]) for k in places]


def _lines(file: File, encoding: str | None) -> Iterator[tuple[int, str]]:
    """Those that are neither empty nor comments, with their numbers."""
    stripped = enumerate(map(str.strip, file.lines(encoding)), 1)
    return ((number, line) for number, line in stripped if line and not line.startswith("%"))


def _record(number: int, line: str, width: int) -> list[str]:
    if line.startswith("{"):
        raise InputError("it is sparse ARFF, which is not read; Weka's SparseToNonSparse filter makes it dense")
    cells = [cell.strip() for cell in _CELL.findall(line) if not cell.startswith("%")]
    if len(cells) != width:
        raise InputError(f"line {number} has {len(cells)} values for {width} attributes")
    return ["" if cell == "?" else _unquoted(cell) for cell in cells]


def _unquoted(cell: str) -> str:
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if re.fullmatch(_QUOTED, cell) else cell

"""What the cells of a phenotype or a covariate mean. NaN stands for a missing value."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.errors import InputError
from spca_mpi.io.genotypes.keyed import KeyedTable
from spca_mpi.io.tables import spelling

#: PLINK's own missing values. Beside them, a level may well be called "none" or "-".
_MISSING_NUMBER, _MISSING_LEVELS = -9.0, frozenset({"-9", "NONE", "."})
_SUSPECT_NUMBERS = (-99, -999, -9999)


@dataclass(frozen=True)
class Column:
    name: str
    values: Array  #: for each person; of text, the place among the `levels`
    levels: list[str] | None = None


def read_columns(
    table: KeyedTable, places: list[int], markers: tuple[str, ...] | None, as_text: frozenset[int] = frozenset()
) -> list[Column]:
    """Those that hold words are text, as are the places `as_text`. The user's `markers` stand in for PLINK's −9."""
    columns = table.cells(places)
    decimal = table.text.decimal
    if decimal is None:
        decimal, _ = spelling.decimal_mark((cell for cells in columns for cell in cells), table.delimiter)
    return [
        _column(table, table.names[place], cells, decimal or ".", markers, place in as_text)
        for place, cells in zip(places, columns, strict=True)
    ]


def _column(
    table: KeyedTable, name: str, cells: list[str], decimal: str, markers: tuple[str, ...] | None, is_text: bool
) -> Column:
    counts = Counter(cells)
    numbers = {cell: math.nan if cell in (markers or ()) else _number(cell, decimal) for cell in counts}
    unread = [cell for cell, number in numbers.items() if math.isnan(number) and cell not in (markers or ())]
    words = [cell for cell in unread if not spelling.is_missing(cell)]
    missing_numbers = [_MISSING_NUMBER] if markers is None else [_number(marker, decimal) for marker in markers]
    numeric = sum(counts[cell] for cell, one in numbers.items() if not (math.isnan(one) or one in missing_numbers))

    if is_text or sum(counts[word] for word in words) > numeric:
        levels = sorted({spelling.tidy(cell) for cell in counts if not _is_missing_level(cell, markers)})
        if twins := spelling.spelt_alike(levels):
            table.text.note(
                f"{table.path}: {name!r} has levels that may be one, and are kept apart: {str(twins)[1:-1]}"
            )
        places = {level: float(place) for place, level in enumerate(levels)}
        return Column(name, np.array([places.get(spelling.tidy(cell), math.nan) for cell in cells]), levels)
    if words:
        raise InputError(
            f"{table.path}: for {table.people.name(cells.index(words[0]))}, the column {name!r} "
            f"{spelling.fault_of(words[0], decimal)}. Mend it, or see --missing-markers and --categorical"
        )
    values = np.array([numbers[cell] for cell in cells])
    values[np.isin(values, missing_numbers)] = math.nan
    for number in _SUSPECT_NUMBERS if markers is None else ():
        if count := np.count_nonzero(values == number):
            table.text.note(
                f"{table.path}: {name!r} is {number} for {count:,} people, which is taken as a value; "
                f"if it is a missing one, pass --missing-markers={number}"
            )
    return Column(name, values)


def _number(cell: str, decimal: str) -> float:
    """`spelling.value_of`, which is slow for half a million people."""
    if decimal == "." and "_" not in cell:
        try:
            return value if math.isfinite(value := float(cell)) else math.nan
        except ValueError:
            pass
    return spelling.value_of(cell, decimal, grouped=True)


def _is_missing_level(cell: str, markers: tuple[str, ...] | None) -> bool:
    if markers is not None:
        return not cell or cell in markers
    return cell in _MISSING_LEVELS or (spelling.is_missing(cell) and cell.lower() not in spelling.WORDS_FOR_NOTHING)

"""Which cells are missing. Among numbers, NA or None can be nothing else. Among text they may be levels.

So a text column's markers are held against the rest of the table: one that spells its missing values in some way
does not spell them in another too.
"""

import re
from collections.abc import Iterable

from spca_mpi.io.tables import spelling
from spca_mpi.io.tables.profiles import Profile

#: A level such as EU or APAC, beside which NA is a place.
_CODE = re.compile(r"[A-Z]{2,5}")


def sure_markers(numeric: Iterable[Profile]) -> set[str]:
    """How the table spells a missing value, as its numeric columns show. "" stands for an empty cell."""
    return {marker for profile in numeric if profile.numbers for marker in profile.markers}


def markers_among_text(profile: Profile, sure: set[str]) -> tuple[str, ...]:
    """A text column's missing cells, beside empty ones, in a table that is `sure` to spell missing values so."""
    if profile.is_typed_text:  # its format has a value of its own for a missing value
        return ()
    has_spelling = bool(sure) or "" in profile.markers

    def is_missing(marker: str) -> bool:
        if marker in sure or spelling.is_spreadsheet_error(marker):
            return True
        if has_spelling or marker.lower() in spelling.WORDS_FOR_NOTHING:
            return False
        return not (marker == "NA" and profile.levels and all(map(_CODE.fullmatch, profile.levels)))

    return tuple(sorted(marker for marker in profile.markers if marker and is_missing(marker)))

"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable

from spca_mpi.core.errors import InputError

MISSING = frozenset({"", "na", "n/a", "nan", "-nan", "null", "none", "?", ".", "-", "--", "<na>"})
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_INFINITE = frozenset({"inf", "+inf", "-inf", "infinity", "-infinity"})
#: So many numbers that fit only one style settle the decimal mark.
_ENOUGH_EVIDENCE = 2000
_SPACES = " \u00a0\u202f\u2009'’"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}{_SPACES}][0-9]{{3}})+)"
    fraction = rf"[{decimal}][0-9]{'*' if decimal == '.' else '+'}"
    size = rf"(?:{whole}(?:{fraction})?|[{decimal}][0-9]+)(?:[eEdD][-+−]?[0-9]+)?"
    return re.compile(rf"[-+−]?{size}|\({size}\)|{size}[-−]")  # accountants write (0.18) and 0.18-


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_ANY_STYLE = re.compile("|".join(style.pattern for style in _STYLES.values()))
_PLAIN = {
    mark: str.maketrans({**dict.fromkeys(other + _SPACES), mark: ".", "−": "-", "d": "e", "D": "e"})
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or is_spreadsheet_error(cell)


def is_spreadsheet_error(text: str) -> bool:
    return bool(_SPREADSHEET_ERROR.match(text))


def is_number(cell: str) -> bool:
    return bool(_ANY_STYLE.fullmatch(cell)) or cell.lower() in _INFINITE


def is_text(cell: str) -> bool:
    return not is_number(cell) and not is_missing(cell)


def is_spoilt_number(cell: str, alone: bool) -> bool:
    """Text such as $1.5 or 1.5%, which is no name. Words count too if no other cell can tell, as in "about 1.5"."""
    return bool(re.fullmatch(r"(\w+ )?\W*\d+[.,．]\d+\W*" if alone else r"\W*\d+[.,．]\d+\W*", cell))


def number(cell: str, decimal: str, grouped: bool) -> float | None:
    """The cell's value; None if it is not a number in this style. `grouped` allows the other mark in thousands."""
    if not _STYLES[decimal].fullmatch(cell) or (not grouped and ".,".replace(decimal, "") in cell):
        return None
    plain = cell.translate(_PLAIN[decimal])
    return -float(plain.strip("()-")) if plain[-1] in ")-" else float(plain)


def decimal_mark(cells: Iterable[str], delimiter: str) -> tuple[str, bool]:
    """The decimal mark that the cells show, and whether they show it firmly enough to allow thousands marks."""
    firm, doubtful = dict.fromkeys(_STYLES, 0), {}
    for cell in (cell for cell in cells if "." in cell or "," in cell):
        if sum(firm.values()) >= _ENOUGH_EVIDENCE:
            break
        fits = [mark for mark, style in _STYLES.items() if style.fullmatch(cell)]
        if len(fits) == 1:
            firm[fits[0]] += 1
        elif fits:
            doubtful["." if "." in cell else ","] = cell
    if any(firm.values()):
        return max(firm, key=firm.__getitem__), not all(firm.values())
    usual = "," if delimiter == ";" else "."
    for mark, cell in doubtful.items():
        if mark != usual:
            raise InputError(f"{cell} could be a fraction or thousands: pass --decimal . or --decimal ,")
    return usual if doubtful else ".", False

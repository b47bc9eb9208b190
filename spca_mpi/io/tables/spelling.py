"""Numbers, truth values, missing values and names as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal

from spca_mpi.core.errors import InputError

#: Markers of missing values that are just as often a level of a text column.
WORDS_FOR_NOTHING = frozenset({"none", ".", "-", "--"})
MISSING = WORDS_FOR_NOTHING | {"", "na", "n/a", "nan", "-nan", "null", "?", "<na>"}
TRUTH_VALUES = {"false": 0.0, "true": 1.0}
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


def is_infinite(cell: str) -> bool:
    return cell.lower() in _INFINITE


def is_number(cell: str) -> bool:
    return bool(_ANY_STYLE.fullmatch(cell)) or is_infinite(cell)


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


def value_of(cell: str, decimal: str = ".", grouped: bool = False) -> float:
    """The finite number or the truth value that a cell holds; else NaN."""
    value = number(cell, decimal, grouped)
    if value is None:
        return TRUTH_VALUES.get(cell.lower(), math.nan)
    return value if math.isfinite(value) else math.nan


def fault_of(cell: str, decimal: str) -> str:
    """Why a cell is no finite number, as the end of a sentence about it."""
    if is_missing(cell):
        return f"has a missing value ({cell})" if cell else "has a missing value"
    if is_text(cell):
        return f"holds text, {cell[:40]!r}"
    if is_infinite(cell) or number(cell, decimal, grouped=False) is not None:
        return f"is infinite ({cell})"
    return f"holds {cell}, but the decimal mark is {decimal!r}; --decimal sets it"


def decimal_mark(cells: Iterable[str], delimiter: str, run: tuple[str, str] | None = None) -> tuple[str | None, bool]:
    """The decimal mark that the cells show, if any, and whether it is sure enough to allow thousands marks.

    `run` has the delimiter and the mark of the table that was fitted, which settle what the cells leave open.
    """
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
    run_delimiter, run_mark = run or (None, usual)
    if run and (delimiter == run_delimiter or run_mark == usual):
        return run_mark, True
    for mark, cell in doubtful.items():
        if not mark == usual == run_mark:
            raise InputError(f"{cell} could be a fraction or thousands: pass --decimal . or --decimal ,")
    return usual if doubtful else None, False


def tidy(cell: str) -> str:
    """Without spaces around it. An accent is the same whether it was saved with its letter or after it."""
    return unicodedata.normalize("NFC", cell.strip())


def name_key(name: str) -> str:
    """What is left of a column's name without letter case, spaces, or the # of a header in a comment."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip("#")


def places_named(names: list[str], name: str) -> list[int]:
    """Those of exactly this name; or if there is none, those with its `name_key`."""
    exact = [place for place, other in enumerate(names) if other == name]
    return exact or [place for place, other in enumerate(names) if name_key(other) == name_key(name)]


def may_be_respelt(label: str) -> bool:
    """Whether another format may have made this of a level. It would add no zeros, but for one after the point."""
    return not re.fullmatch(r"-?0\d+|-?\d*[.,]\d+0", label)


def level_key(level: str) -> Decimal | str:
    """Equal for what another format makes of the same level: 7 of 007, 1 of True, a day's midnight of the day."""
    if level.lower() in TRUTH_VALUES:
        return Decimal(TRUTH_VALUES[level.lower()])
    if re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,3})?", level):
        return Decimal(level.replace(",", "."))
    return re.sub(r"(?<=\d)T(?=\d\d:)", " ", " ".join(level.split())).removesuffix(" 00:00:00")


def spelt_alike(levels: Iterable[str]) -> list[str]:
    """Those that differ from another only in case, in the form of a letter or a number, or in a stop at the end."""
    plain = {level: level_key(unicodedata.normalize("NFKC", level).casefold().rstrip(" .,")) for level in levels}
    counts = Counter(plain.values())
    return [level for level, key in plain.items() if counts[key] > 1]

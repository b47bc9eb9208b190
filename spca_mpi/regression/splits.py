"""Whether the ranks share out A's columns, as the paper's do, or its rows."""

from spca_mpi.core.errors import InputError

SPLITS = ("columns", "rows")
#: The ledger's steps of a solve by rows.
ROW_STEPS = ("gradient", "totals", "select", "gram", "solution")
#: An exchange by columns carries N numbers, and one by rows K or a Gram matrix. So rows serve from this ratio on.
_TALL = 10
#: They gain much from this ratio, these rows and these ranks on.
_VERY_TALL, _MANY_ROWS, _MANY_RANKS = 20, 5000, 4


class Unnamed(str):
    """A default method, which gives way where the split needs another. One that the user has named does not."""


def is_tall(height: int, width: int) -> bool:
    return height >= _TALL * width


def require_suited(method: str | None, wire: str) -> None:
    """To blocks of rows."""
    if method not in (None, "working-set"):
        raise InputError(f"{method} needs blocks of columns; with split rows, the method is working-set")
    if wire != "exact":
        raise InputError(f"the {wire} wire shortens vectors of N numbers, and with split rows none is sent")


def advice(height: int, width: int, ranks: int) -> list[str]:
    """For a run by columns: a note, if it would gain much by rows."""
    if ranks < _MANY_RANKS or height < max(_VERY_TALL * width, _MANY_ROWS):
        return []
    return [
        f"A is tall, so each exchange carries {height:,} numbers for only {width:,} columns; "
        "the working-set method by rows (--split rows) would send far less, and be much faster"
    ]

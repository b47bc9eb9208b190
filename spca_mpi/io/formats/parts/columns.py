"""Refusing parts that disagree on their columns."""

from collections.abc import Sequence
from itertools import zip_longest

from spca_mpi.core.errors import InputError


def disagreement(fault: str) -> InputError:
    return InputError(f"its parts disagree on their columns: {fault}")


def require_same_names(part: str, names: Sequence[str], first_part: str, first_names: Sequence[str]) -> None:
    for number, (name, expected) in enumerate(zip_longest(names, first_names), 1):
        if name == expected:
            continue
        if name is None or (expected not in (*names, None) and name in first_names):
            raise disagreement(f"{part} lacks the column {expected!r}, which {first_part} has")
        if expected is None or (name not in first_names and expected in names):
            raise disagreement(f"{part} has the column {name!r}, which {first_part} lacks")
        raise disagreement(f"column {number} is {name!r} in {part}, and {expected!r} in {first_part}")

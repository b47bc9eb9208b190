"""mpi4py's groups of ranks, and the arithmetic of Cartesian grids."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from spca_mpi.comm.emulation.constants import Refusing, mpi
from spca_mpi.core.errors import InputError


class Group(Refusing):
    """`ranks` and `own`, the caller, are as the scheduler numbers them."""

    def __init__(self, ranks: Sequence[int], own: int) -> None:
        self.ranks, self.own = ranks, own

    def Get_size(self) -> int:
        return len(self.ranks)

    def Get_rank(self) -> int:
        return self._place_of(self.own)

    size, rank = property(Get_size), property(Get_rank)

    def Incl(self, ranks: Iterable[int]) -> "Group":
        return Group([self.ranks[rank] for rank in ranks], self.own)

    def Excl(self, ranks: Iterable[int]) -> "Group":
        return self.Difference(self.Incl(ranks))

    def Range_incl(self, ranges: Iterable[tuple[int, int, int]]) -> "Group":
        return self.Incl(rank for first, last, step in ranges for rank in range(first, last + step // abs(step), step))

    def Range_excl(self, ranges: Iterable[tuple[int, int, int]]) -> "Group":
        return self.Difference(self.Range_incl(ranges))

    def Union(self, group2: "Group") -> "Group":
        return Group(list(dict.fromkeys([*self.ranks, *group2.ranks])), self.own)

    def Intersection(self, group2: "Group") -> "Group":
        return self.Difference(self.Difference(group2))

    def Difference(self, group2: "Group") -> "Group":
        others = set(group2.ranks)
        return Group([rank for rank in self.ranks if rank not in others], self.own)

    def Translate_ranks(self, ranks: Iterable[int], group: "Group") -> list[int]:
        return [group._place_of(self.ranks[rank]) for rank in ranks]

    def Compare(self, group: "Group") -> Any:
        if list(self.ranks) == list(group.ranks):
            return mpi().IDENT
        return mpi().SIMILAR if set(self.ranks) == set(group.ranks) else mpi().UNEQUAL

    def Dup(self) -> "Group":
        return Group(self.ranks, self.own)

    def Free(self) -> None:
        pass

    free = Free

    def _place_of(self, rank: int) -> int:
        return self.ranks.index(rank) if rank in self.ranks else mpi().UNDEFINED


def compute_dims(nnodes: int, dims: int | Sequence[int]) -> list[int]:
    """Fill in the lengths that are 0, as equal as they can be, so that the grid has `nnodes` places."""
    lengths = [0] * dims if isinstance(dims, int) else list(dims)
    rest, misfit = divmod(nnodes, math.prod(filter(None, lengths)))
    if misfit or (rest > 1 and all(lengths)):
        raise InputError(f"no grid of the lengths {lengths} has {nnodes} places")
    free = iter(min(_factorings(rest, lengths.count(0), rest), key=lambda own: (own[0] - own[-1], own) if own else ()))
    return [length or next(free) for length in lengths]


def _factorings(number: int, count: int, largest: int) -> Iterable[tuple[int, ...]]:
    """Into so many factors, in falling order."""
    if count == 0:
        return [()] if number == 1 else []
    divisors = (factor for factor in range(1, min(number, largest) + 1) if number % factor == 0)
    return [(factor, *rest) for factor in divisors for rest in _factorings(number // factor, count - 1, factor)]

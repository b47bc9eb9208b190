"""Which columns belong together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spca_mpi.core.checks import Array


@dataclass
class Grouping:
    """For each column its group's number, in any order, and its R; and α."""

    labels: Array
    radii: Array
    share: float

    def at(self, columns: Array) -> "Grouping":
        return Grouping(self.labels[columns], self.radii[columns], self.share)

    @cached_property
    def listing(self) -> tuple[Array, Array]:
        """`order` and `edges`: group j has the columns ``order[edges[j] : edges[j + 1]]``."""
        order = self.labels.argsort(kind="stable")
        labels, is_edge = self.labels[order], np.ones(len(order) + 1, bool)
        is_edge[1:-1] = labels[1:] != labels[:-1]
        return order, is_edge.nonzero()[0]

    @cached_property
    def places(self) -> Array:
        """Each column's j."""
        order, edges = self.listing
        places = np.empty(len(order), np.int64)
        places[order] = np.arange(len(edges) - 1).repeat(edges[1:] - edges[:-1])
        return places

    def sums(self, values: Array) -> Array:
        """For each column, the sum over its group."""
        return np.bincount(self.places, values)[self.places]

    def by_group(self, rows: Array) -> Array:
        """The sum of each group's rows."""
        order, edges = self.listing
        return rows[order] if len(edges) > len(order) else np.add.reduceat(rows[order], edges[:-1])

    @property
    def terms(self) -> tuple[Array, Array, Array, float]:
        """As kernels take it."""
        return (*self.listing, self.radii, self.share)

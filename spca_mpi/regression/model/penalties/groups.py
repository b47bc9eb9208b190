"""The penalty on groups of columns, and on the rows of x where there are several tasks:

    g(x) = Σ_groups R·‖l1∘x_group‖ + α Σ_k l1_k ‖x_k‖ + (1/2) Σ_k l2_k ‖x_k‖²,        R = (1 − α)√size.

α is the share of plain ℓ₁. Multi-task LASSO has a group for each column.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.model.penalties import group_kernels as kernels
from spca_mpi.regression.model.penalties.base import Penalty
from spca_mpi.regression.rows import as_matrix, by_row, nonzero_rows, row_sizes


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


@dataclass(slots=True)
class Groups(Penalty):
    grouping: Grouping

    def at(self, columns: Array) -> "Groups":
        return Groups(self.l1[columns], self.l2[columns], self.positive, self.grouping.at(columns))

    def whole_units(self, marks: Array) -> Array:
        places = self.grouping.places
        marked = np.zeros(len(marks), bool)
        marked[places[marks]] = True
        return marked[places]

    def shrunk(self, z: Array, curvature: Array) -> Array:
        return self._shrink_in_place(z.copy(), curvature)

    def pulls(self, gradient: Array, doubt: Array | None = None) -> Array:
        sizes = row_sizes(np.minimum(gradient, 0) if self.positive else gradient)
        sizes = sizes if doubt is None else sizes + doubt
        kernels.dual_norms(*self.grouping.terms, self.l1, sizes)
        return sizes

    def best_response(self, x: Array, gradient: Array, curvature: Array) -> Array:
        z = by_row(curvature, x) * x
        z -= gradient
        return self._shrink_in_place(z, (curvature + self.l2) * (curvature > 0))

    def along(self, x: Array, target: Array) -> tuple[float, float]:
        return kernels.along(*self.grouping.terms, self.l1, self.l2, as_matrix(x), as_matrix(target))

    def response_to_gradient(self, y: Array, curvature: Array) -> tuple[Array, Array, Array, Array]:
        """J at a best response y whose rows are not zero. With u_k the direction of row k,

            J = Σ_k radial_k·u_k u_kᴴ + tangential_k·(I − u_k u_kᴴ) + Σ_groups w wᴴ,        w_k = tie_k·u_k.

        It inverts the curvature plus g's Hessian, by Sherman and Morrison's formula. Returns the (rows, tasks) u, and
        for each row its `radial`, `tangential` and `tie`.
        """
        sizes, plain = row_sizes(y), curvature + self.l2
        lengths = np.sqrt(self.grouping.sums((self.l1 * sizes) ** 2))
        lengths[lengths == 0] = 1  # of a group without a penalty
        stiffness, portions = self.grouping.radii / lengths * self.l1**2, self.l1 * sizes / lengths
        radial = 1 / (plain + stiffness)
        tangential = 1 / (plain + stiffness + self.grouping.share * self.l1 / sizes)
        left = self.grouping.sums(portions**2 * plain * radial)
        ties = portions * radial * np.sqrt(stiffness / np.where(left > 0, left, 1))
        return as_matrix(y) / sizes[:, None], radial, tangential, ties

    def sensitivity(self, best: Array, curvature: Array, vectors: Array) -> Array:
        moving, count = nonzero_rows(best), vectors.shape[1]
        own = self.at(moving)
        units, radial, tangential, ties = own.response_to_gradient(best[moving], curvature[moving])
        rows = vectors.reshape(len(best), units.shape[1], count)[moving]
        if self.positive:
            rows *= (units != 0)[:, :, None]
        overlaps = (units.conj()[:, None, :] @ rows)[:, 0].real
        flat = (rows * np.sqrt(tangential)[:, None, None]).reshape(-1, count)
        tied = own.grouping.by_group(overlaps * ties[:, None])
        return (flat.conj().T @ flat).real + (overlaps.T * (radial - tangential)) @ overlaps + tied.T @ tied

    def _shrink_in_place(self, z: Array, curvature: Array) -> Array:
        if self.positive:
            np.maximum(z, 0, out=z)
        kernels.shrink_groups(*self.grouping.terms, self.l1, curvature, as_matrix(z), np.empty((2, len(z))))
        z += 0.0  # no −0
        return z

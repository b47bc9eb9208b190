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
        return order, np.flatnonzero(np.diff(self.labels[order], prepend=-1, append=-2))[: len(order) + 1]

    @cached_property
    def places(self) -> Array:
        """Each column's j."""
        order, edges = self.listing
        places = np.empty(len(order), np.int64)
        places[order] = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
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

    def hessian(self, y: Array) -> tuple[Array, Array, Array, Array]:
        """The norm's Hessian at rows y that are not zero, with u_k the direction of row k, is

            diag(stiffness) + Σ_k across_k·(I − u_k u_kᴴ) − Σ_groups w wᴴ,        w_k = slack_k·u_k.

        Returns the (rows, tasks) u, and for each row its `stiffness`, `across` and `slack`.
        """
        sizes = row_sizes(y)
        lengths = np.sqrt(self.grouping.sums((self.l1 * sizes) ** 2))
        lengths[lengths == 0] = 1  # of a group without a penalty
        tension = self.grouping.radii / lengths
        slack = np.sqrt(tension) * self.l1**2 * sizes / lengths
        return as_matrix(y) / sizes[:, None], tension * self.l1**2, self.grouping.share * self.l1 / sizes, slack

    def sensitivity(self, best: Array, curvature: Array, vectors: Array) -> Array:
        """J is the inverse of that Hessian plus the curvature, by Sherman and Morrison's formula."""
        moving, count = nonzero_rows(best), vectors.shape[1]
        own, y = self.at(moving), best[moving]
        units, stiffness, across, slack = own.hessian(y)
        rows = vectors.reshape(len(best), units.shape[1], count)[moving]
        if self.positive:
            rows *= (units != 0)[:, :, None]
        plain = curvature[moving] + own.l2
        radial, overlaps = plain + stiffness, (units.conj()[:, None, :] @ rows)[:, 0].real
        rows *= (1 / np.sqrt(radial + across))[:, None, None]
        flat = rows.reshape(-1, count)
        total = (flat.conj().T @ flat).real + (overlaps.T * (1 / radial - 1 / (radial + across))) @ overlaps

        weights = slack**2 / np.where(stiffness > 0, stiffness, 1)  # they add up to 1 in each group
        left = own.grouping.by_group(weights * plain / radial)
        tied = own.grouping.by_group(overlaps * (slack / radial)[:, None])
        return total + (tied.T / np.where(left > 0, left, 1)) @ tied

    def _shrink_in_place(self, z: Array, curvature: Array) -> Array:
        if self.positive:
            np.maximum(z, 0, out=z)
        kernels.shrink_groups(*self.grouping.terms, self.l1, curvature, as_matrix(z), np.empty((2, len(z))))
        z += 0.0  # no −0
        return z

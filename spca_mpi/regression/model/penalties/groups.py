"""The penalty on groups of columns, and on the rows of x where there are several tasks:

    g(x) = Σ_groups R·‖l1∘x_group‖ + α Σ_k l1_k ‖x_k‖ + (1/2) Σ_k l2_k ‖x_k‖²,        R = (1 − α)·weight.

α is the share of plain ℓ₁, and a group's usual weight is √size. Multi-task LASSO has a group for each column.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.regression.model.penalties import group_kernels as kernels
from spca_mpi.regression.model.penalties.base import Form, Penalty
from spca_mpi.regression.model.penalties.grouping import Grouping
from spca_mpi.regression.rows import as_matrix, by_row, nonzero_rows, row_sizes


class Groups(Penalty):
    __slots__ = ()

    @classmethod
    def takes(cls, form: Form) -> bool:
        return form.grouping is not None

    @property
    def grouping(self) -> Grouping:
        assert self.form.grouping is not None
        return self.form.grouping

    def unit_sums(self, values: Array) -> Array:
        return self.grouping.sums(values)

    def whole_units(self, marks: Array) -> Array:
        places = self.grouping.places
        marked = np.zeros(len(marks), bool)
        marked[places[marks]] = True
        return marked[places]

    def prox(self, z: Array, curvature: Array) -> Array:
        return self._shrink_in_place(z.copy(), curvature)

    def dual_norms(self, gradient: Array, errors: Array | None = None) -> Array:
        sizes = row_sizes(np.minimum(gradient, 0) if self.form.positive else gradient)
        sizes = sizes if errors is None else sizes + errors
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
        hessian, portions = self.grouping.radii / lengths * self.l1**2, self.l1 * sizes / lengths
        radial = 1 / (plain + hessian)
        tangential = 1 / (plain + hessian + self.grouping.share * self.l1 / sizes)
        left = self.grouping.sums(portions**2 * plain * radial)
        ties = portions * radial * np.sqrt(hessian / np.where(left > 0, left, 1))
        return as_matrix(y) / sizes[:, None], radial, tangential, ties

    def sensitivity(self, best: Array, curvature: Array, vectors: Array) -> Array:
        moving, count = nonzero_rows(best), vectors.shape[1]
        own = self.at(moving)
        units, radial, tangential, ties = own.response_to_gradient(best[moving], curvature[moving])
        rows = vectors.reshape(len(best), units.shape[1], count)[moving]
        if self.form.positive:
            rows *= (units != 0)[:, :, None]
        overlaps = (units.conj()[:, None, :] @ rows)[:, 0].real
        flat = (rows * np.sqrt(tangential)[:, None, None]).reshape(-1, count)
        tied = own.grouping.by_group(overlaps * ties[:, None])
        return (flat.conj().T @ flat).real + (overlaps.T * (radial - tangential)) @ overlaps + tied.T @ tied

    def _shrink_in_place(self, z: Array, curvature: Array) -> Array:
        if self.form.positive:
            np.maximum(z, 0, out=z)
        kernels.shrink_groups(*self.grouping.terms, self.l1, curvature, as_matrix(z), np.empty((2, len(z))))
        z += 0.0  # no −0
        return z

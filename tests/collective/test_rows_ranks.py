import numpy as np
import pytest
import scipy.sparse

from spca_mpi import lasso, lasso_path

from support import gap, problem, uneven

pytestmark = pytest.mark.mpi
A, b, MU = problem(140, 20, correlation=0.7, fill=0.5)


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(("topology", "inner"), [("colocated", "gram"), ("central", "conjugate")])
def test_uneven_bands_reach_their_gap(comm, layout, topology, inner):
    mine = uneven(140, comm, topology)
    result = lasso(layout(A[mine]), b[mine], MU, split="rows", inner=inner, topology=topology, comm=comm, tol=1e-10)
    assert result.converged and gap(A, b, MU, result.x_local) < 2e-10


@pytest.mark.parametrize(
    "options",
    [
        {"intercept": True},
        {"loss": "logistic", "seed": 1, "penalty_weight": np.arange(20)},
        {"groups": np.arange(20) % 6},
    ],
    ids=["gram", "logistic", "groups"],
)
def test_cross_validation_is_that_of_one_process(comm, options):
    mine, options = uneven(140, comm, "colocated"), {"points": 4, "min_ratio": 0.1, "cv": 3, "tol": 1e-10, **options}
    found = lasso_path(A[mine], b[mine] > 0, split="rows", comm=comm, **options)
    np.testing.assert_allclose(found.cv_errors, lasso_path(A, b > 0, **options).cv_errors, rtol=1e-4)

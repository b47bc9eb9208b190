"""The further losses and penalties on uneven blocks, against the optima of `models`."""

import numpy as np
import pytest

from spca_mpi import InputError, lasso, lasso_path

from models import MORE_LOSSES, model, total_loss
from support import uneven

pytestmark = pytest.mark.mpi
WAYS = [("stela", "central"), ("quasi-newton", "decentralized"), ("working-set", "colocated")]
OPTIONS = {
    "bounds": {"lower": np.linspace(-0.2, 0.05, 14), "upper": 0.1},
    "group weights": {"groups": np.arange(14) % 4, "group_weight": [1, 0, 3, 2]},
    "refit": {"refit": True, "mu_ratio": 0.4},
}


@pytest.mark.parametrize(("method", "topology"), WAYS)
@pytest.mark.parametrize("loss", MORE_LOSSES)
def test_each_loss_has_the_optimum_of_one_process(comm, loss, method, topology):
    (A, b), options = model(loss), {"loss": loss, "intercept": True, "mu_ratio": 0.3}
    result = lasso(A[:, uneven(14, comm, topology)], b, method=method, comm=comm, topology=topology, **options)
    x = comm.bcast(result.x)
    objective = total_loss(loss, A @ x + result.intercept, b) + result.mu * np.abs(x).sum()
    assert result.converged and result.objective == pytest.approx(objective)
    assert objective == pytest.approx(lasso(A, b, method="working-set", **options).objective, rel=2e-6)


@pytest.mark.parametrize(("method", "topology"), WAYS)
@pytest.mark.parametrize("name", OPTIONS)
def test_each_option_gives_the_fit_of_one_process(comm, name, method, topology):
    (A, b), options = model("squared"), {"method": method, "tol": 1e-10, **OPTIONS[name]}
    result, alone = (
        lasso(A[:, uneven(14, comm, topology)], b, comm=comm, topology=topology, **options),
        lasso(A, b, **options),
    )
    assert result.converged and comm.bcast(result.arrays.get("refit", result.x)) == pytest.approx(
        alone.arrays.get("refit", alone.x), abs=1e-5
    )


@pytest.mark.parametrize(("method", "topology"), WAYS)
def test_mcp_is_stationary(comm, method, topology):
    (A, b), options = model("squared"), {"penalty": "mcp", "concavity": 0.05, "method": method}
    result = lasso(A[:, uneven(14, comm, topology)], b, comm=comm, topology=topology, **options)
    x, mu = comm.bcast(result.x), result.mu
    g, slopes = A.T @ (A @ x - b), np.maximum(mu - np.abs(x) / 0.05, 0)
    assert result.converged and np.where(x != 0, np.abs(g + np.sign(x) * slopes), np.abs(g) - mu).max() < 2e-6 * mu


@pytest.mark.parametrize(("loss", "score"), [("multinomial", "accuracy"), ("binomial", "auc"), ("gamma", "absolute")])
def test_bands_of_rows_have_the_same_stratified_folds_and_scores(comm, loss, score):
    (A, b), mine = model(loss), uneven(60, comm, "colocated")
    options = {"loss": loss, "score": score, "cv": 3, "seed": 1, "points": 3, "min_ratio": 0.2, "tol": 1e-10}
    result = lasso_path(A[mine], b[mine], split="rows", comm=comm, **options)
    assert result.cv_errors[:, 1:] == pytest.approx(lasso_path(A, b, **options).cv_errors[:, 1:], abs=1e-5)


def test_one_ranks_crossed_bounds_are_refused_on_all(comm):
    A, b = model("squared")
    own = A[:, uneven(14, comm, "colocated")]
    with pytest.raises(InputError, match="has no value to take"):
        lasso(own, b, lower=np.full(own.shape[1], comm.rank == comm.size - 1, float), upper=0.5, comm=comm)

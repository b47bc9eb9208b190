"""Every loss with every penalty and method, against CVXPY, scikit-learn and the textbook duality gaps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression, MultiTaskLasso

from spca_mpi import InputError, Request, lasso, lasso_path

from pairings import LOSSES, METHODS, PENALTIES, assert_solves, duality_gap, pairing
from support import TOPOLOGIES, complex_normal, on_emulated_ranks, stored

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", ["l1", "groups", "tasks"])
@pytest.mark.parametrize("method", METHODS)
def test_the_gap_is_the_textbooks(loss, penalty, method):
    A, b, options = pairing(loss, penalty)
    for limit, converged in ((1, False), (None, True)):
        result = lasso(A, b, mu_ratio=0.1, method=method, intercept=True, max_iter=limit, tol=1e-9, **options)
        gap = duality_gap(A, b, result.mu, result.x, loss, result.intercept, options.get("groups"))
        assert result.gap == pytest.approx(gap, rel=1e-6, abs=1e-10)
        assert result.converged or not converged


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_the_largest_mu_is_where_x_leaves_zero(loss, penalty):
    A, b, options = pairing(loss, penalty)
    options |= {"intercept": True, "standardize": True, "method": "working-set", "tol": 1e-12}
    at_top = lasso(A, b, mu_ratio=1, **options)
    assert at_top.converged and not at_top.x.any()
    assert lasso(A, b, 0.999 * at_top.mu_max, **options).x.any()


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.sampled_from(LOSSES),
    st.sampled_from(PENALTIES),
    st.sets(st.sampled_from(["intercept", "standardize", "sample_weight", "penalty_weight", "ridge", "offset"])),
    st.sampled_from(["dense", "csc"]),
    st.sampled_from([*({"method": name} for name in METHODS), {"method": "working-set", "root_budget": 0}]),
    st.integers(1, 3),
    st.sampled_from(TOPOLOGIES),
)
def test_any_pairing_under_any_model(seed, loss, penalty, switches, kind, how, ranks, topology):
    random = np.random.default_rng(seed)
    A, b, options = pairing(loss, penalty, seed, 40, 15, correlation=0.5)
    values = {
        "sample_weight": 2 * random.random(40) * (np.arange(40) > 1),
        "penalty_weight": (0.5 + random.random(15)) * (np.arange(15) > 0),
        "ridge": 0.7,
        "offset": random.standard_normal(40) / 2,
    }
    options |= {name: values.get(name, True) for name in switches}
    options["positive"] = "penalty_weight" not in switches and seed % 4 == 0
    result = on_emulated_ranks(
        ranks, lasso, A, b, wrap=lambda block: stored(block, kind), mu_ratio=0.2, topology=topology, **how, **options
    )
    assert result.converged
    assert_solves(result, A, b, result.mu, options)


@pytest.mark.parametrize("how", [*({"method": name} for name in METHODS), {"method": "working-set", "root_budget": 0}])
@pytest.mark.parametrize("kind", ["dense", "csc", "real"])
def test_joint_recovery_from_complex_snapshots(how, kind):
    A, sources = complex_normal(0, 20, 60), [3, 17, 40]
    A = A.real.copy() if kind == "real" else stored(A, kind)
    b = A[:, sources] @ complex_normal(1, 3, 8) + 0.01 * complex_normal(2, 20, 8)
    result = lasso(A, b, mu_ratio=0.1, tol=1e-9, **how)
    assert duality_gap(A, b, result.mu, result.x, "squared") < 1.1e-9
    assert (np.linalg.norm(result.x, axis=1) > 0.5).nonzero()[0].tolist() == sources
    assert result.nonzeros == result.x.any(axis=1).sum()


def test_scikit_learn_agrees():
    A, b, options = pairing("logistic", "l1", rows=200)
    theirs = LogisticRegression(C=1 / 3, l1_ratio=1, solver="liblinear", fit_intercept=False, tol=1e-9).fit(A, b)
    assert lasso(A, b, 3, tol=1e-12, method="working-set", **options).x == pytest.approx(theirs.coef_[0], abs=1e-6)
    A, b, _ = pairing("squared", "tasks")
    theirs = MultiTaskLasso(5 / len(b), tol=1e-14, max_iter=10**5).fit(A, b)
    ours = lasso(A, b, 5, tol=1e-12, intercept=True, method="working-set")
    assert ours.x == pytest.approx(theirs.coef_.T, abs=1e-6) and ours.intercept == pytest.approx(theirs.intercept_)


@pytest.mark.parametrize(("loss", "penalty"), [("logistic", "groups"), ("squared", "tasks"), ("poisson", "l1")])
def test_an_operator_serves(loss, penalty):
    A, b, options = pairing(loss, penalty)
    result = lasso(stored(A, "operator"), b, method="quasi-newton", intercept=True, **options)
    assert duality_gap(A, b, result.mu, result.x, loss, result.intercept, options.get("groups")) < 1.1e-6


def test_the_exchanges_are_the_papers():
    A, b, options = pairing("logistic", "tasks")
    result = on_emulated_ranks(4, lasso, A, b, topology="central", intercept=True, **options)
    assert {step: result.signaling[step]["bytes"] for step in result.predicted_bytes} == result.predicted_bytes
    assert result.signaling["S1.1"]["bytes"] == (result.iterations + 1) * 3 * b.nbytes
    assert "S2.4" not in result.signaling


@pytest.mark.parametrize(("loss", "penalty"), [("logistic", "l1"), ("poisson", "groups"), ("huber", "grouped tasks")])
def test_cross_validation_scores_the_deviance_of_each_folds_own_fit(loss, penalty):
    A, b, options = pairing(loss, penalty)
    options |= {"intercept": True, "tol": 1e-11, "penalty_weight": np.arange(24) > 0}
    labels, offset = np.arange(60) % 3, np.linspace(-0.5, 0.5, 60)
    path = on_emulated_ranks(3, lasso_path, A, b, points=4, min_ratio=0.1, cv=labels, offset=offset, **options)
    train, test = labels != 1, labels == 1
    fit = lasso(A[train], b[train], path.mus[2] * 2 / 3, offset=offset[train], method="quasi-newton", **options)
    z, held_out = ((A[test] @ fit.x + fit.intercept).T + offset[test]).T, b[test]
    deviance = {
        "logistic": lambda: 2 * np.logaddexp(0, -held_out * z),
        "poisson": lambda: 2 * (held_out * (np.log(np.maximum(held_out, 1)) - z - 1) + np.exp(z)),
        "huber": lambda: np.where(abs(z - held_out) < 1, (z - held_out) ** 2, 2 * abs(z - held_out) - 1),
    }[loss]()
    assert path.cv_errors[1, 2] == pytest.approx(deviance.mean(), rel=1e-5)
    alone = lasso(A, b, path.mu, offset=offset, method="working-set", **options)
    assert path.x == pytest.approx(alone.x, abs=1e-5) and path.intercept == pytest.approx(alone.intercept, abs=1e-5)
    assert (path.coefficients[:, [path.index]].toarray().ravel() == path.x.ravel()).all()


@pytest.mark.parametrize(
    ("solver", "more"), [(lasso, {"method": "quasi-newton"}), (lasso_path, {"points": 6, "cv": 2})]
)
def test_a_run_with_moved_groups_resumes_on_other_ranks(solver, more):
    A, b, options = pairing("logistic", "grouped tasks")
    options |= {"intercept": True, "tol": 1e-10, **more}
    kept = []

    def stop_at_four(seen):
        kept.append(seen.snapshot)
        return (Request.STOP | Request.SNAPSHOT) * (seen.iteration == 4)

    cut = on_emulated_ranks(3, solver, A, b, callback=stop_at_four, **options)
    resumed, whole = on_emulated_ranks(2, solver, A, b, resume=kept[-1], **options), solver(A, b, **options)
    assert not cut.converged and resumed.converged and resumed.x == pytest.approx(whole.x, abs=1e-5)
    assert resumed.history["objective"][:5] == pytest.approx(whole.history["objective"][:5])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loss": "hinge"}, "loss must be one of binomial, cox, gamma, huber, logistic, .*; got 'hinge'"),
        ({"loss": "huber", "method": "fista"}, "fista solves plain LASSO only"),
        ({"groups": np.arange(24) // 2, "wire": "compact"}, "compact wire serves plain LASSO only"),
        ({"groups": np.arange(24) // 2, "method": "working-set", "inner": "sweeps"}, "takes no groups"),
        ({"groups": np.arange(23)}, "groups has 23 labels, and A has 24 columns"),
        ({"groups": [None] * 24}, "groups has missing labels"),
        ({"l1_share": 0.5}, "l1_share goes with groups"),
        ({"huber_delta": 2}, "huber_delta goes with the huber loss"),
        ({"offset": np.ones(3)}, "offset must have 60 entries"),
        ({"loss": "logistic"}, "needs two classes, and b holds 60"),
        ({"loss": "poisson"}, "not negative"),
        ({"loss": "huber", "positive": True, "penalty_weight": np.arange(24)}, "needs a penalty on every column"),
    ],
)
def test_what_cannot_work_is_refused(options, cause):
    A, b, _ = pairing("squared", "l1")
    with pytest.raises(InputError, match=cause):
        lasso(A, b, **options)

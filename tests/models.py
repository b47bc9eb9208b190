"""Problems for the further losses, and their objectives and optima, written without the package."""

import cvxpy as cp
import numpy as np
from scipy.special import expit, logsumexp
from sklearn.metrics import mean_tweedie_deviance

from support import problem

MORE_LOSSES = ("multinomial", "binomial", "gamma", "tweedie", "cox")


def model(loss, seed=0, rows=60, columns=14, **shape):
    """A and b."""
    random = np.random.default_rng([seed, 2])
    A = problem(rows, columns, seed, **shape)[0] + 0.3 * (shape.get("fill", 1) == 1)
    z = A @ (random.standard_normal((columns, 3)) * (random.random((columns, 1)) < 0.4))
    z /= max(z.std(), 0.1)
    trials, amounts = random.integers(6, size=rows), random.gamma(2, np.exp(z[:, 0]))
    successes = random.binomial(trials, expit(z[:, 0]))
    return A, {
        "squared": z[:, 0] + 1 + 0.3 * random.standard_normal(rows),
        "logistic": 1 * (random.random(rows) < expit(z[:, 0])),
        "poisson": random.poisson(np.exp(z[:, 0])),
        "huber": z[:, 0] + random.standard_t(2, rows),
        "multinomial": np.array(["b", "c", "a"])[(z + random.gumbel(size=z.shape)).argmax(axis=1)],
        "binomial": np.column_stack((successes, trials - successes)),
        "gamma": amounts,
        "tweedie": amounts * (random.random(rows) < 0.6),
        "cox": np.column_stack((random.exponential(np.exp(-z[:, 0])).round(1), random.random(rows) < 0.7)),
    }[loss]


def cox_terms(b, weights, ties):
    """For each event: its row, the factor on its logarithm, and the share with which each row's risk enters that."""
    times, events = b[:, 0], (b[:, 1] > 0) & (weights > 0)
    for time in np.unique(times[events]):
        tied = events & (times == time)
        for number, row in enumerate(np.flatnonzero(tied)):
            yield (
                row,
                weights[tied].mean(),
                weights * ((times >= time) - (ties == "efron") * number / tied.sum() * tied),
            )


def total_loss(loss, z, b, weights=None, ties="efron", tweedie_power=1.5):
    w = np.ones(len(z)) if weights is None else weights
    if loss == "multinomial":
        return w @ (logsumexp(z, axis=1) - z[np.arange(len(z)), np.unique(b, return_inverse=True)[1]])
    if loss == "binomial":
        return w @ (b[:, 0] * np.logaddexp(0, -z) + b[:, 1] * np.logaddexp(0, z))
    if loss == "cox":
        return sum(m * logsumexp(z, b=shares) - w[row] * z[row] for row, m, shares in cox_terms(b, w, ties))
    if loss == "squared":
        return w @ (z - b) ** 2 / 2
    power = 2 if loss == "gamma" else tweedie_power
    return w.sum() * mean_tweedie_deviance(b, np.exp(z), sample_weight=w, power=power) / 2


def _in_cvxpy(loss, z, b, w, ties="efron", tweedie_power=1.5):
    """`total_loss`, up to a constant."""
    if loss == "multinomial":
        return w @ (cp.log_sum_exp(z, axis=1) - cp.sum(cp.multiply(b[:, None] == np.unique(b), z), axis=1))
    if loss == "binomial":
        return (w * b[:, 0]) @ cp.logistic(-z) + (w * b[:, 1]) @ cp.logistic(z)
    if loss == "cox":
        terms = cox_terms(b, w, ties)
        return sum(m * cp.log_sum_exp(z[on > 0] + np.log(on[on > 0])) - w[row] * z[row] for row, m, on in terms)
    if loss == "squared":
        return w @ cp.square(z - b) / 2
    if loss == "gamma":
        return w @ z + (w * b) @ cp.exp(-z)
    rise, fall = 2 - tweedie_power, tweedie_power - 1
    return w @ cp.exp(rise * z) / rise + (w * b) @ cp.exp(-fall * z) / fall


def assert_optimal(result, A, b, loss, sample_weight=None, penalty_weight=None, offset=0.0, **options):
    """The result's objective is that of its feasible x, and its certificate holds against CVXPY's optimum."""
    w = np.ones(len(b)) if sample_weight is None else sample_weight
    factors = np.ones(A.shape[1]) if penalty_weight is None else penalty_weight
    of_loss = {name: options[name] for name in ("ties", "tweedie_power") if name in options}
    x, c = cp.Variable(result.x.shape), cp.Variable(result.x.shape[1:])
    rows = cp.reshape(x, (len(result.x), -1), order="C")
    if "groups" in options:
        members = [np.flatnonzero(options["groups"] == label) for label in np.unique(options["groups"])]
        pairs, share = zip(options["group_weight"], members, strict=True), options.get("l1_share", 0)
        norm = (1 - share) * sum(weight * cp.norm(rows[own], "fro") for weight, own in pairs)
        norm += share * cp.sum(cp.norm(rows, 2, axis=1))
    else:
        norm = factors @ cp.norm(rows, 2 if options.get("grouped") else 1, axis=1)
    penalty = result.mu * norm + options.get("ridge", 0) / 2 * cp.sum(factors @ cp.square(rows))
    lower, upper = (
        np.broadcast_to(options.get(*limit), len(factors)) for limit in (("lower", -np.inf), ("upper", np.inf))
    )
    constraints = [
        sign * rows[k] >= sign * limit[k]
        for sign, limit in ((1, lower), (-1, upper))
        for k in np.isfinite(limit).nonzero()[0]
    ]
    constraints += [] if options.get("intercept") and loss != "cox" else [c == 0]
    z = A @ x + (np.ones((len(b), 1)) @ c[None] if x.ndim == 2 else c) + offset

    def objective():
        return total_loss(loss, z.value, b, w, **of_loss) + penalty.value

    cp.Problem(cp.Minimize(_in_cvxpy(loss, z, b, w, **of_loss) + penalty), constraints).solve(cp.CLARABEL)
    least = objective()
    x.value, c.value = result.x, np.broadcast_to(result.intercept, c.shape)
    assert ((lower <= result.x.T) & (upper >= result.x.T)).all()
    assert result.converged and abs(objective() - result.objective) <= 1e-9 * abs(least)
    assert result.objective - result.gap * abs(result.objective) <= least + 1e-7 * abs(least)

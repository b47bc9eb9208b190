"""Problems for every loss and penalty, and their objective, optimum and duality gap, written without the package."""

import cvxpy as cp
import numpy as np
from scipy.special import expit, huber, xlogy

from support import problem

LOSSES = ("squared", "logistic", "poisson", "huber")
PENALTIES = ("l1", "groups", "shared", "tasks", "grouped tasks")
METHODS = ("stela", "quasi-newton", "working-set")


def pairing(loss, penalty, seed=0, rows=60, columns=24, **shape):
    """A, b, and the options that choose the loss and the penalty."""
    random = np.random.default_rng([seed, 1])
    A = problem(rows, columns, seed, **shape)[0] + 0.3 * (shape.get("fill", 1) == 1)
    tasks = (3,) if "tasks" in penalty else ()
    x = (random.standard_normal((*tasks, columns)) * (random.random(columns) < 0.3)).T
    z = A @ x / max((A @ x).std(), 0.1)
    b = {
        "squared": z + 1 + 0.3 * random.standard_normal(z.shape),
        "logistic": np.where(random.random(z.shape) < expit(2 * z - 0.5), 1.0, -1.0),
        "poisson": random.poisson(np.exp(np.minimum(z, 3))).astype(float),
        "huber": 2 * z + 1 + random.standard_t(2, z.shape),
    }[loss]
    options = {"loss": loss}
    if penalty in ("groups", "shared", "grouped tasks"):
        options["groups"] = random.integers(max(columns // 3, 1), size=columns)
    if penalty == "shared":
        options["l1_share"] = 0.4
    return A, b, options


class Reference:
    """The problem that `lasso` is given, in CVXPY."""

    def __init__(self, A, b, mu, loss="squared", groups=None, l1_share=0.0, huber_delta=1.0, **options):
        b = b.reshape(len(b), -1)
        weights = options.get("sample_weight", np.ones(len(b)))
        factors = options.get("penalty_weight", np.ones(A.shape[1]))
        centred = A - np.average(A, axis=0, weights=weights) * options.get("intercept", False)
        scales = np.sqrt(np.average(np.abs(centred) ** 2, axis=0, weights=weights))
        scales = np.where(scales > 1e-12, scales, 1) if options.get("standardize") else np.ones(A.shape[1])

        kind = {"complex": True} if np.iscomplexobj(b) else {}
        self.x, self.c = cp.Variable((A.shape[1], b.shape[1]), **kind), cp.Variable((1, b.shape[1]), **kind)
        z = A @ self.x + np.ones((len(b), 1)) @ self.c + options.get("offset", np.zeros(len(b)))[:, None]
        values = {
            "squared": lambda: cp.square(cp.abs(z - b)) / 2,
            "logistic": lambda: cp.logistic(cp.multiply(-b, z)),
            "poisson": lambda: cp.exp(z) - cp.multiply(b, z) - b + xlogy(b, b),
            "huber": lambda: cp.huber(z - b, huber_delta) / 2,
        }[loss]()
        scaled = cp.multiply((factors * scales)[:, None], self.x)
        norm = cp.sum(cp.norm(scaled, 2, axis=1))
        if groups is not None:
            members = [np.flatnonzero(groups == label) for label in np.unique(groups)]
            whole = sum(np.sqrt(len(own)) * cp.norm(cp.vec(scaled[own], order="C")) for own in members)
            norm = l1_share * norm + (1 - l1_share) * whole
        squares = cp.sum((factors * scales**2) @ cp.square(cp.abs(self.x)))
        self.objective = cp.sum(weights @ values) + mu * norm + options.get("ridge", 0.0) / 2 * squares
        self.constraints = [self.x >= 0] if options.get("positive") else []
        self.constraints += [] if options.get("intercept") else [self.c == 0]

    def at(self, x, intercept):
        self.x.value, self.c.value = x.reshape(self.x.shape), np.broadcast_to(intercept, self.c.shape)
        return float(np.real(self.objective.value))

    def least(self):
        """The objective at CVXPY's solution, which no lower bound may pass."""
        cp.Problem(cp.Minimize(self.objective), self.constraints).solve(cp.CLARABEL)
        return self.at(self.x.value, self.c.value)


def assert_solves(result, A, b, mu, options):
    """The result's objective is that of its x, and its certificate holds against CVXPY's optimum."""
    reference = Reference(A, b, mu, **options)
    least, value = reference.least(), reference.at(result.x, result.intercept)
    assert abs(value - result.objective) <= 1e-9 * value
    assert value * (1 - result.gap) <= least * (1 + 1e-7)
    assert not options.get("positive") or result.x.min() >= 0


def duality_gap(A, b, mu, x, loss, intercept=0.0, groups=None):
    """(F − D)/F from the textbook conjugates, for ℓ₁ or plain groups. Huber's threshold is 1."""
    z, labels = A @ x + intercept, np.arange(len(x)) if groups is None else np.unique(groups, return_inverse=True)[1]
    radii = mu * np.sqrt(np.bincount(labels))

    def lengths(rows):
        return np.sqrt(np.bincount(labels, (np.abs(rows) ** 2).reshape(len(x), -1).sum(axis=1)))

    value, slope, conjugate = {
        "squared": (lambda: np.abs(z - b) ** 2 / 2, lambda: z - b, lambda t: np.abs(t) ** 2 / 2 + (t.conj() * b).real),
        "logistic": (
            lambda: np.logaddexp(0, -b * z),
            lambda: -b * expit(-b * z),
            lambda t: xlogy(-b * t, -b * t) + xlogy(1 + b * t, 1 + b * t),
        ),
        "poisson": (
            lambda: np.exp(z) - b * z - b + xlogy(b, b),
            lambda: np.exp(z) - b,
            lambda t: xlogy(t + b, t + b) - t - xlogy(b, b),
        ),
        "huber": (lambda: huber(1, z - b), lambda: np.clip(z - b, -1, 1), lambda t: t * t / 2 + t * b),
    }[loss]
    primal, theta = value().sum() + radii @ lengths(x), slope()
    dual = -conjugate(theta / max((lengths(A.conj().T @ theta) / radii).max(), 1)).sum()
    return (primal - dual) / primal

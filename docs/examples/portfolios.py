"""Portfolios that share a trading cost, through `spca_mpi.jacobi`. Run it alone or under mpiexec.

Each account has its own risks, returns, holdings and cap, which only its rank knows. Their trades are pooled, and the
price moves against the total z: the cost is Σ impact·|z|^1.5. CVXPY solves the whole problem as a check.
"""

import numpy as np
from mpi4py import MPI

import spca_mpi

ACCOUNTS, ASSETS = 7, 20
IMPACT = np.linspace(0.02, 0.06, ASSETS)


class Account:
    """Its trades t sum to zero, and keep each holding between 0 and `cap`. Its own cost is risk less return."""

    def __init__(self, number):
        random = np.random.default_rng(number)
        factors = 0.1 * random.standard_normal((ASSETS, 3))
        self.risk = random.uniform(1, 4) * (factors @ factors.T + np.diag(random.uniform(0.02, 0.08, ASSETS)))
        self.returns = random.normal(0.06, 0.03, ASSETS)
        self.held, self.cap = np.full(ASSETS, 1 / ASSETS), random.uniform(0.1, 0.2)
        self.curvature = np.linalg.eigvalsh(self.risk)[-1]

    def cost(self, t):
        return (self.held + t) @ self.risk @ (self.held + t) / 2 - self.returns @ (self.held + t)

    def respond(self, t, prices):
        """A projected gradient step, with the trading cost as `prices`. The line search makes up for its curvature."""
        wanted = t - (self.risk @ (self.held + t) - self.returns + prices) / self.curvature
        low, high = -self.held, self.cap - self.held
        shifts = np.sort(np.append(low - wanted, high - wanted))  # between these, the total is linear in the shift
        totals = np.clip(wanted + shifts[:, None], low, high).sum(axis=1)
        return np.clip(wanted + np.interp(0, totals, shifts), low, high)


class TradingCost:
    def value(self, z):
        return IMPACT @ np.abs(z) ** 1.5

    def gradient(self, z):
        return 1.5 * IMPACT * np.sign(z) * np.sqrt(np.abs(z))


class Desk:
    """One rank's accounts, if any. Its x has a row of trades for each."""

    def __init__(self, accounts):
        self.accounts = accounts

    def image(self, x):
        return x.sum(axis=0)

    def best_response(self, x, z):
        prices = TradingCost().gradient(z)
        return [account.respond(t, prices) for account, t in zip(self.accounts, x, strict=True)]

    def penalty(self, x):
        return sum(account.cost(t) for account, t in zip(self.accounts, x, strict=True))


def by_cvxpy(accounts):
    import cvxpy as cp

    x = cp.Variable((len(accounts), ASSETS))
    cost, limits = IMPACT @ cp.abs(cp.sum(x, axis=0)) ** 1.5, [cp.sum(x, axis=1) == 0]
    for row, account in enumerate(accounts):
        holdings = account.held + x[row]
        cost += cp.quad_form(holdings, account.risk) / 2 - account.returns @ holdings
        limits += [holdings >= 0, holdings <= account.cap]
    return cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL), x.value


if __name__ == "__main__":
    comm = MPI.COMM_WORLD
    mine = np.array_split(range(ACCOUNTS), comm.size)[comm.rank]
    desk = Desk([Account(number) for number in mine])

    result = spca_mpi.jacobi(TradingCost(), desk, np.zeros((len(mine), ASSETS)), comm=comm)

    if comm.rank == 0:
        objective, trades = by_cvxpy([Account(number) for number in range(ACCOUNTS)])
        print(f"{result}\nCVXPY: objective={objective:.10g}, trades within {np.abs(result.x - trades).max():.1g}")
        assert result.converged and np.isclose(result.objective, objective, rtol=1e-6, atol=0)
        assert np.allclose(result.x, trades, atol=1e-3)

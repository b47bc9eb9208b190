"""Successive lower bound maximisation (Zappone et al., 2015), the baseline for energy efficiency.

With p = exp(q), each rate is bounded below by r_k + a_k·log(sinr_k(q)/sinr_k), a_k = sinr_k/(1 + sinr_k),
which is concave in q and tight at the current powers. Dinkelbach's method maximises the ratio, with a
general solver (L-BFGS-B) inside. Every rank runs that solver, on sums over all ranks' users.
"""

import numpy as np

from spca_mpi.core.checks import Array
from spca_mpi.core.monitor import is_past
from spca_mpi.core.steps import Line, QuadraticLine
from spca_mpi.core.stopwatch import late_import
from spca_mpi.wireless.efficiency.power_control import PowerControl


class Slbm(PowerControl):
    def direction(self) -> Line:
        net, mine, start = self.network, self.network.mine, np.log(self.p)
        disturbance = self.interference + net.phi * self.p[mine]
        weights = net.gain * self.p[mine] / (disturbance + net.gain * self.p[mine])
        unit = min(self.rate, 1.0) or 1.0  # the inner solver's tolerances are absolute

        def gained(q: Array) -> Array:
            """The gradient of the lower bound, then its value less the current sum rate."""
            p = np.exp(q)
            now = net.noise + net.cross @ p + net.phi * p[mine]
            sums = np.append(
                -(weights / now) @ net.cross * p, weights @ ((q - start)[mine] - np.log(now / disturbance))
            )
            sums[mine] += weights * (1 - net.phi * p[mine] / now)
            return self.wire.total("S2.2", sums)

        def loss(q: Array, ratio: float) -> tuple[float, Array]:
            sums, p = gained(q), np.exp(q)
            return (ratio * (p - self.p).sum() - sums[-1]) / unit, (ratio * p - sums[:-1]) / unit

        def watch_the_clock(_: Array) -> None:
            if is_past(self.deadline, self.wire.group):
                raise StopIteration

        optimize = late_import("scipy.optimize")
        q, ratio = start, self.rate / self.total
        bounds = optimize.Bounds(np.log(net.p_min), np.log(net.p_max))
        settings = {"bounds": bounds, "callback": watch_the_clock, "options": {"ftol": 1e-15, "gtol": 1e-9}}
        for _ in range(50):
            q = optimize.minimize(loss, q, (ratio,), "L-BFGS-B", jac=True, **settings).x
            before, ratio = ratio, (self.rate + gained(q)[-1]) / (net.circuit_power + np.exp(q).sum())
            if ratio - before <= 1e-5 * ratio or is_past(self.deadline, self.wire.group):
                break
        self.best = self.p if q is start or (q == start).all() else np.clip(np.exp(q), net.p_min, net.p_max)
        return QuadraticLine(0.0, 0.0)

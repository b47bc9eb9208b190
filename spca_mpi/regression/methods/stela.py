"""STELA: soft-thresholding with exact line search, step for step as in the paper.

With r = Ax − b, g = Aᴴr and d the squared column norms, the best response and the stepsize are

    Bx = soft(d∘x − g, μ)/d,        γ = clip(−(rᵀq + μ Σ(|Bx_k| − |x_k|)) / qᵀq, 0, 1),   q = A(Bx − x).

The exchanges S2.1 and S2.2 are needed to update r under any stepsize, so the line search costs no signaling.
"""

import weakref
from functools import cached_property

import numpy as np

from spca_mpi.comm.partition import Layout
from spca_mpi.core.monitor import Assessment
from spca_mpi.core.result import Result
from spca_mpi.core.steps import Line, QuadraticLine
from spca_mpi.regression.blocks import Block, DenseBlock
from spca_mpi.regression.methods.base import LassoMethod
from spca_mpi.regression.model.one_pass import OnePass


class Stela(LassoMethod, name="stela"):
    follows_paper = True
    searches = True

    @cached_property
    def local(self) -> Block | OnePass:
        """This rank's columns. Without a centre, a dense block's two products share one pass."""
        if self.wire.centred or not isinstance(self.block, DenseBlock) or self.b.dtype.kind == "c":
            return self.block
        method = weakref.proxy(self)  # so that a finished solve frees its block at once
        return OnePass(self.block, self.norms, lambda: (method.x, method.penalty))

    def assess(self) -> Assessment:
        r = self.wire.broadcast("S1.1", self.r)
        self.g = self.wire.gather("S1.2", self.local.rmatvec(r))  # S1.3
        return self.certify()

    def direction(self) -> Line:
        best = self.penalty.best_response(self.x, self.g, self.norms)  # S1.4, S1.5
        self.delta = best - self.x
        slope, curvature = self.penalty.along(self.x, best)
        riders = [slope, curvature] if self.ridge else [slope]  # the penalty's part of the line

        delta_p = self.wire.scatter("S2.1", self.delta)
        self.q, (slope, *ridge) = self.wire.sum_with("S2.2", self.local.matvec(delta_p), riders)  # S2.3
        return QuadraticLine(  # S2.4: the step rule minimises this line
            slope=float(np.vdot(self.r, self.q).real) + slope,
            curvature=float(np.vdot(self.q, self.q).real) + sum(ridge),
        )

    def update(self, gamma: float) -> bool:
        self.x = self.x + gamma * self.delta  # S3.1
        self.r = self.r + gamma * self.q  # S3.2
        return gamma > 0


def predicted_bytes(result: Result, layout: Layout, rows: int, itemsize: int) -> dict[str, int]:
    """The size of each of the paper's exchanges, times the number of calls. Columns on rank 0 cross no wire."""
    others = result.ranks - 1
    remote_columns = layout.total - layout.at_root
    numbers = {"S1.1": others * rows, "S1.2": remote_columns, "S2.1": remote_columns, "S2.2": others * rows}
    if result.topology == "decentralized":
        numbers = {**dict.fromkeys(numbers, 0), "S2.2": 2 * others * rows}
    return {step: result.signaling[step]["calls"] * count * itemsize for step, count in numbers.items()}

"""The general framework: sets, penalties and approximations for `spca_mpi.minimize`, and a checker for them."""

from spca_mpi.framework.approximations import (
    DC,
    BestResponse,
    ConditionalGradient,
    GradientProjection,
    Jacobi,
    ProximalGradient,
)
from spca_mpi.framework.check import check_approximation
from spca_mpi.framework.objective import L1, Penalty
from spca_mpi.framework.sets import Ball, Box, L1Ball, Simplex

__all__ = [
    "DC",
    "L1",
    "Ball",
    "BestResponse",
    "Box",
    "ConditionalGradient",
    "GradientProjection",
    "Jacobi",
    "L1Ball",
    "Penalty",
    "ProximalGradient",
    "Simplex",
    "check_approximation",
]

"""Yang and Pesavento's successive pseudo-convex approximation framework as a message-passing engine.

Names load on first use, so that importing the package starts neither NumPy nor MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from spca_mpi.comm.counting.measuring import measure as measure
    from spca_mpi.comm.emulation.entry import emulate as emulate
    from spca_mpi.core.errors import InputError as InputError
    from spca_mpi.core.monitor import Iteration as Iteration
    from spca_mpi.core.monitor import Request as Request
    from spca_mpi.core.monitor import Snapshot as Snapshot
    from spca_mpi.core.result import Result as Result
    from spca_mpi.framework.coupled.solve import jacobi as jacobi
    from spca_mpi.framework.solve import minimize as minimize
    from spca_mpi.io.results import load_result as load_result
    from spca_mpi.io.results import save_result as save_result
    from spca_mpi.regression.path import lasso_path as lasso_path
    from spca_mpi.regression.pursuit import basis_pursuit as basis_pursuit
    from spca_mpi.regression.solve import lasso as lasso
    from spca_mpi.wireless.broadcast.solve import mimo_bc as mimo_bc
    from spca_mpi.wireless.efficiency.solve import energy_efficiency as energy_efficiency

_HOMES = {
    "InputError": "core.errors",
    "Iteration": "core.monitor",
    "Request": "core.monitor",
    "Result": "core.result",
    "Snapshot": "core.monitor",
    "basis_pursuit": "regression.pursuit",
    "emulate": "comm.emulation.entry",
    "energy_efficiency": "wireless.efficiency.solve",
    "jacobi": "framework.coupled.solve",
    "lasso": "regression.solve",
    "lasso_path": "regression.path",
    "load_result": "io.results",
    "measure": "comm.counting.measuring",
    "mimo_bc": "wireless.broadcast.solve",
    "minimize": "framework.solve",
    "save_result": "io.results",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("estimators", "framework"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "estimators", "framework"]

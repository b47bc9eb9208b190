"""Yang and Pesavento's successive pseudo-convex approximation framework as a message-passing engine.

The names here and in `estimators` and `framework`, the command line and the stored formats are the public interface,
and later releases keep them working. Other modules may change. Names load on first use, so that importing the package
starts neither NumPy nor MPI.

Without `comm`, a function runs in one process and does not start MPI. With it, the call is collective: each rank passes
its own columns or users, and the same options.

- `result.x` is the whole solution on rank 0, and None elsewhere. Scalars and the ledger are on every rank.
- A central rank passes a block with no columns, or None. Without a `topology`, that is what makes STELA central.
- Data frames leave their names in `result.column_names`, on rank 0. Their missing values and text are refused by row
  and column.
- Bad input on any rank raises the same `InputError`, a `ValueError`, on all. Any other exception on one rank prints its
  traceback and aborts the job, since the others would wait for ever.
- A run that stops early raises nothing: look at `converged` and `stop_reason`.
- Several threads may solve at once. A solve limits BLAS's threads while it runs, and the last to end puts them back.
- Kernels are compiled on first use, unless ``spca-mpi compile`` has cached them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from spca_mpi.comm.counting.measuring import measure as measure
    from spca_mpi.comm.emulation.entry import emulate as emulate
    from spca_mpi.core.errors import InputError as InputError
    from spca_mpi.core.genotypes import Genotypes as Genotypes
    from spca_mpi.core.monitor import Iteration as Iteration
    from spca_mpi.core.monitor import Request as Request
    from spca_mpi.core.monitor import Snapshot as Snapshot
    from spca_mpi.core.result import Result as Result
    from spca_mpi.framework.coupled.solve import jacobi as jacobi
    from spca_mpi.framework.solve import minimize as minimize
    from spca_mpi.io.genotypes.loading import read_genotypes as read_genotypes
    from spca_mpi.io.results import load_result as load_result
    from spca_mpi.io.results import save_result as save_result
    from spca_mpi.regression.path import lasso_path as lasso_path
    from spca_mpi.regression.pursuit import basis_pursuit as basis_pursuit
    from spca_mpi.regression.solve import lasso as lasso
    from spca_mpi.wireless.broadcast.solve import mimo_bc as mimo_bc
    from spca_mpi.wireless.efficiency.solve import energy_efficiency as energy_efficiency

_HOMES = {
    "Genotypes": "core.genotypes",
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
    "read_genotypes": "io.genotypes.loading",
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

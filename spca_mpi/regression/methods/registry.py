"""The LASSO methods by name, and the check that the options suit the chosen one."""

from numbers import Real
from typing import Any

from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.core.steps import step_rule
from spca_mpi.regression.links import WIRES
from spca_mpi.regression.methods import stela
from spca_mpi.regression.methods.base import LassoMethod, Settings
from spca_mpi.regression.methods.baselines import admm, fista, flexa, greedy_bcd, sparsa
from spca_mpi.regression.methods.quasi_newton import iteration
from spca_mpi.regression.methods.working_set import outer
from spca_mpi.regression.model.certificate import STOPS
from spca_mpi.regression.model.data import Data

#: Importing a method's module registers it, under the name in its class statement.
METHODS = LassoMethod.by_name


def method_class(name: str) -> type[LassoMethod]:
    return METHODS[checks.choice("method", name, sorted(METHODS))]


def settings_for(
    name: str, data: Data, stop: str, tol: float, wire: str, step: str = "exact", step_size: Any = None, **tuning: Any
) -> Settings:
    """Check the options against the method and the data, before any work is done."""
    method = method_class(name)
    if not data.is_lasso and not method.general:
        raise InputError(
            f"{name} solves plain LASSO only; for other losses and penalties, groups or several tasks, "
            "use stela, quasi-newton or working-set"
        )
    if data.is_complex_lasso and not method.handles_complex:
        raise InputError(f"{name} needs real data; use quasi-newton for complex A or b")
    if data.is_operator and not method.handles_operators:
        raise InputError(f"{name} needs the columns of A, which an operator does not offer; use quasi-newton")
    if checks.choice("wire", wire, WIRES) not in method.wires:
        raise InputError(f"{name} has no {wire} wire; stela, quasi-newton and working-set have")
    if wire != "exact" and not data.is_lasso:
        raise InputError(
            f"the {wire} wire serves plain LASSO only, not other losses and penalties, groups or several tasks"
        )
    if step != "exact" and not method.searches:
        raise InputError(f"{name} has its own stepsize; step applies to stela, quasi-newton and working-set")
    tuning = {option: value for option, value in tuning.items() if value is not None}
    rule = step_rule(step, step_size, tuning.pop("rate", None) if method.searches else None)
    for option in tuning.keys() - set(method.tuning):
        raise InputError(f"{option} is not an option of {name}")
    tuning = {option: value for option, value in tuning.items() if not _is_same(value, method.defaults.get(option))}
    return Settings(checks.choice("stop", stop, STOPS), tol, rule, wire, tuning)


def default_topology(name: str | None) -> str:
    """The topology that goes with a method, or with the fastest one."""
    return method_class(name or "working-set").default_topology


def _is_same(value: Any, default: Any) -> bool:
    return isinstance(value, str | Real) and value == default

"""The LASSO methods by name, and the check that the options suit the chosen one."""

from typing import Any

from spca_mpi.core import checks
from spca_mpi.core.errors import InputError
from spca_mpi.core.steps import step_rule
from spca_mpi.core.stopwatch import late_import
from spca_mpi.regression.certificate import STOPS
from spca_mpi.regression.method import LassoMethod, Settings
from spca_mpi.regression.problem import Data

METHODS = {
    "stela": "regression.stela:Stela",
    "working-set": "regression.working_set.method:WorkingSet",
    "fista": "baselines.fista:Fista",
    "admm": "baselines.admm:Admm",
    "sparsa": "baselines.sparsa:Sparsa",
    "greedy-bcd": "baselines.greedy_bcd:GreedyBcd",
    "flexa": "baselines.flexa:Flexa",
}


def method_class(name: str) -> type[LassoMethod]:
    module, _, attribute = METHODS[checks.choice("method", name, METHODS)].partition(":")
    return getattr(late_import(f"spca_mpi.{module}"), attribute)


def fastest(data: Data) -> str:
    """The method to use when the user names none."""
    return "stela" if data.b.dtype.kind == "c" else "working-set"


def settings_for(
    name: str, data: Data, stop: str, tol: float, step: str = "exact", step_size: Any = None, **tuning: Any
) -> Settings:
    """Check the options against the method and the data, before any work is done."""
    method = method_class(name)
    if data.b.dtype.kind == "c" and not method.handles_complex:
        raise InputError(f"{name} needs real data; use stela for complex A or b")
    if step != "exact" and not method.searches:
        raise InputError(f"{name} has its own stepsize; step applies to stela and working-set")
    tuning = {option: value for option, value in tuning.items() if value is not None}
    rule = step_rule(step, step_size, tuning.pop("rate", None) if method.searches else None)
    for option in tuning.keys() - set(method.tuning):
        raise InputError(f"{option} is not an option of {name}")
    return Settings(checks.choice("stop", stop, STOPS), tol, rule, tuning)


def default_topology(name: str | None) -> str:
    """The topology that goes with a method, or with the fastest one."""
    return method_class(name or "working-set").default_topology

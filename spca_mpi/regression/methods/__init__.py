"""The LASSO methods: STELA, the quasi-Newton and working-set methods, and the paper's baselines.

Each is a module named after it, which `registry` imports.
"""

import pkgutil
from pathlib import Path

_NOT_METHODS = {"base", "registry", "stalling", "baselines", "baseline"}


def names() -> list[str]:
    """The methods' names, ours first, without importing them: ``--help`` must not wait for numba."""
    here = Path(__file__).parent
    modules = pkgutil.iter_modules([str(here), str(here / "baselines")])
    return [module.name.replace("_", "-") for module in modules if module.name not in _NOT_METHODS]

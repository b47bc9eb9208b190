"""The losses: the data term is f(Ax) = Σ w_i ℓ(z_i, b_i), with z = Ax + intercept + offset.

Each is a module named after it, which `registry` imports. `base` says what one must supply.
"""

import pkgutil
from pathlib import Path

_NOT_LOSSES = {"base", "registry", "supplied"}


def names() -> list[str]:
    """The losses' names, without importing them: ``--help`` must not wait for NumPy."""
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    return [module.name for module in modules if module.name not in _NOT_LOSSES]

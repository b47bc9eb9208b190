"""The one error type for bad input."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Bad input or usage. A collective call raises the same error on every rank."""


def optional(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the package {module.split('.')[0]}: install spca-mpi with its [all] extra"
        ) from None

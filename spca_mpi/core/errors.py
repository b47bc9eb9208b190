"""The one error type for bad input."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Bad input or usage. A collective call raises the same error on every rank."""


def reworded(message: str, words: Mapping[str, str]) -> str:
    """A message in which these whole words are replaced, but not within quotation marks."""
    return re.sub(r"(?<!\w)'[^']*'|[\w-]+", lambda found: words.get(found[0], found[0]), message)


@contextmanager
def rewording(words: Mapping[str, str]) -> Iterator[None]:
    """Let refusals name the caller's own arguments, where it has other names for them."""
    try:
        yield
    except InputError as error:
        raise InputError(reworded(str(error), words)) from None


def optional(module: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the package {module.split('.')[0]}: install spca-mpi with its [all] extra"
        ) from None

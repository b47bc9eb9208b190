"""What each rank of an emulated script has to itself, as a process would, beside its random generators."""

import os
import sys
from types import ModuleType
from typing import Any

from spca_mpi.comm.imports import is_the_users


class OwnProcess:
    """A rank's ``__main__``, the user's modules that it imports, its arguments, output streams and working folder.

    The user's modules are those of Python code that is not installed. Each rank runs them afresh.
    """

    def __init__(self, ranks: int) -> None:
        self._settings_of: dict[int | None, tuple[Any, ...]] = dict.fromkeys([None, *range(ranks)], _settings())
        self._modules: dict[int | None, dict[str, ModuleType]] = {rank: {} for rank in self._settings_of}
        self._shared = set(sys.modules) - {"__main__"}

    def hand_over(self, last: int | None, rank: int | None) -> None:
        own = self._modules[last]
        if len(sys.modules) != len(self._shared) + len(own):
            for name in sys.modules.keys() - self._shared - own.keys():
                if name == "__main__" or self._is_the_users(name):
                    own[name] = sys.modules[name]
                else:
                    self._shared.add(name)
        for name in own:
            own[name] = sys.modules.pop(name, own[name])
        sys.modules.update(self._modules[rank] or {"__main__": ModuleType("__main__")})

        self._settings_of[last] = before = _settings()
        sys.argv, sys.stdout, sys.stderr, folder = self._settings_of[rank]
        if folder != before[-1]:
            os.chdir(folder)

    def _is_the_users(self, name: str) -> bool:
        package = sys.modules.get(name.partition(".")[0])
        spec = getattr(package, "__spec__", None)
        return spec is not None and spec.name not in self._shared and is_the_users(spec)


def _settings() -> tuple[Any, ...]:
    return sys.argv, sys.stdout, sys.stderr, os.getcwd()

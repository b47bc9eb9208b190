"""The `kernel` decorator: numba compilation with an on-disk cache that can never fail a run.

If numba's private classes have changed, or no folder holds them or can be written, kernels are compiled afresh in each
process.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from spca_mpi.core.stopwatch import preparing
from spca_mpi.runtime.compiler import KernelCompiler
from spca_mpi.runtime.memory import without_garbage_collection
from spca_mpi.runtime.process_wide import keeping_warnings_filters

T = TypeVar("T")
# Kernels allocate nothing, so they do without reference counting, which is slow to compile and to run.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Callable[..., T]) -> Callable[..., T]:
    """Compile `function` on first use. Kernels release the GIL and may reorder sums to vectorise."""
    dispatcher = _dispatcher(function)
    with suppress(Exception):
        from spca_mpi.runtime import kernel_cache

        kernel_cache.attach(dispatcher, _OPTIONS)
    with suppress(Exception):  # numba calls this whenever it has no code in memory for the arguments' types
        for context in (keeping_warnings_filters, without_garbage_collection, preparing):
            dispatcher._compile_for_args = context()(dispatcher._compile_for_args)
    with suppress(Exception):
        dispatcher.__class__ = _Kernel
    return dispatcher


def _dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(**_OPTIONS, **options, pipeline_class=KernelCompiler)(function)


class _Kernel(CPUDispatcher):
    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._part)

    @cached_property
    def _part(self) -> Any:
        """What other kernels call in its place, which is less to compile. Python cannot call it."""
        part = _dispatcher(self.py_func, no_cpython_wrapper=True)
        template_for = part.get_call_template  # a call with a counter would be compiled for its first value too
        part.get_call_template = lambda types, named: template_for(tuple(map(numba.types.unliteral, types)), named)
        return part


def cache_folder() -> str | None:
    """The folder under which new kernels are kept, if there is one."""
    path = getattr(getattr(kernel(cache_folder), "_cache", None), "cache_path", None)
    return path and str(Path(path).parents[1] if Path(path).name == "__pycache__" else Path(path).parent)


def _prefer_wide_vectors(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with suppress(Exception):  # llvmlite's own `add` knows only attributes without a value
            set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.types.none(), generate


#: Called in a kernel, lets it use 512-bit vectors where the processor has them; LLVM stops at 256 by default.
prefer_wide_vectors: Any = intrinsic(_prefer_wide_vectors)

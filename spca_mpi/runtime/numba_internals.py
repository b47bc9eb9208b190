"""All use of numba's and llvmlite's private interfaces: the short cuts to a compiled kernel, its cache among them.

`_NEEDS` says what each short cut relies on, and is held against the installed numba once, on import. A short cut that
lacks anything is not taken. Should an interface keep its name and change its ways, compiling raises; it is then done
again, and from then on, in numba's usual way. Either costs only time, and `lacking` tells of both.
"""

import operator
import pickle
import pkgutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from enum import Enum
from functools import cache, cached_property, partial
from typing import Any, Protocol

import numba
from llvmlite import ir
from numba import extending, types


class ShortCut(Enum):
    CACHE = "the kernel cache"
    BARE_CODE = "compiling without reference counts"
    FEWER_PASSES = "skipping needless passes"
    KNOWN_OPERATORS = "remembering operators' signatures"
    ONE_OPTIMISATION = "optimising once"
    PARTS = "compiling called kernels as parts"
    PREPARATION = "keeping compile time off the clock"
    WIDE_VECTORS = "512-bit vectors in plain loops"


#: Kernels have no closures, array expressions or forced inlining, and no references to release.
_NEEDLESS_PASSES = (
    "numba.core.untyped_passes:InlineClosureLikes",
    "numba.core.typed_passes:NopythonRewrites",
    "numba.core.typed_passes:InlineOverloads",
    "numba.core.typed_passes:IRLegalization",
)
_RETREAT = ("dispatcher:compile", "numba.core.compiler_lock:global_compiler_lock")
_PIPELINE = (*_RETREAT, "numba.core.compiler:Compiler.compile_extra")
#: Before the colon stands a module, or one of the `_SAMPLES`.
_NEEDS = {
    ShortCut.CACHE: (
        *_RETREAT,
        "codegen:magic_tuple",
        "dispatcher:_cache",
        "dispatcher:py_func",
        "dispatcher:targetctx.refresh",
        "intrinsic:_defn",
        "library:__class__.has_dynamic_globals",
        "numba:config.CACHE_DIR",
        "numba.core.caching:NullCache.load_overload",
        "numba.core.caching:NullCache.save_overload",
        "numba.core.compiler:CompileResult._rebuild",
        "numba.core.compiler:CompileResult._reduce",
        "numba.core.serialize:dumps",
        "numba.misc.appdirs:user_cache_dir",
    ),
    ShortCut.BARE_CODE: ("dispatcher:targetdescr.options._nrt", "dispatcher:targetdescr.options.no_cfunc_wrapper"),
    ShortCut.FEWER_PASSES: (
        *_PIPELINE,
        *_NEEDLESS_PASSES,
        "dispatcher:targetdescr.options._nrt",
        "dispatcher:targetdescr.options.no_cfunc_wrapper",
        "numba.core.compiler:Compiler.define_pipelines",
    ),
    ShortCut.KNOWN_OPERATORS: (*_PIPELINE, "numba:types.Function.get_call_type"),
    ShortCut.ONE_OPTIMISATION: (
        *_PIPELINE,
        "codegen:_data_layout",
        "codegen:_module_pass_manager",
        "codegen:_pass_builder",
        "library:_final_module",
        "library:_optimize_final_module",
        "library:_optimize_functions",
        "library:_shared_module",
        "library:enable_object_caching",
    ),
    ShortCut.PARTS: (
        *_RETREAT,
        "dispatcher:_numba_type_",
        "dispatcher:get_call_template",
        "dispatcher:targetdescr.options.no_cpython_wrapper",
        "numba:types.Dispatcher",
        "numba:types.unliteral",
        "numba.core.registry:CPUDispatcher",
    ),
    ShortCut.PREPARATION: ("dispatcher:_compile_for_args",),
    ShortCut.WIDE_VECTORS: ("function:attributes._known",),
}
#: The short cuts that act while numba compiles, and so are given up if that fails.
_RETREATING = [cut for cut, needs in _NEEDS.items() if set(_RETREAT) <= set(needs)]
_SAMPLES: dict[str, Callable[[], Any]] = {
    "dispatcher": cache(lambda: numba.njit(lambda: None)),
    "codegen": lambda: _SAMPLES["dispatcher"]().targetctx.codegen(),
    "library": cache(lambda: _SAMPLES["codegen"]().create_library("sample")),
    "intrinsic": lambda: extending.intrinsic(lambda context: None),
    "function": lambda: ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), []), "sample"),
}


def _find(interface: str) -> Any:
    owner, _, attributes = interface.partition(":")
    start = _SAMPLES[owner]() if owner in _SAMPLES else pkgutil.resolve_name(f"{owner}:")
    return operator.attrgetter(attributes)(start)


def _exists(interface: str) -> bool:
    try:
        _find(interface)
    except Exception:  # making a sample runs numba's code, which may have changed in any way
        return False
    return True


def _base(interface: str) -> Any:
    """A class to derive from. If it is missing, what derives from it is not used."""
    return _find(interface) if _exists(interface) else object


_MISSING = {cut: [name for name in needs if not _exists(name)] for cut, needs in _NEEDS.items()}
#: The short cuts that were given up while compiling, and the error that it was for.
_given_up: dict[ShortCut, str] = {}


def lacking() -> dict[ShortCut, str]:
    """The short cuts that are not in effect, and why."""
    version = f"numba {numba.__version__}"
    missing = {cut: f"{version} has no {', '.join(names)}" for cut, names in _MISSING.items() if names}
    return {cut: f"{version} raised {error}" for cut, error in _given_up.items()} | missing


def _takes(cut: ShortCut) -> bool:
    return not _MISSING[cut] and cut not in _given_up


class Store(Protocol):
    """Keeps one kernel's machine code. A `variant` spells out the arguments' types and the processor."""

    def load(self, variant: str) -> bytes | None: ...

    def save(self, variant: str, code: bytes) -> None: ...

    def release(self) -> None:
        """Called after every `load`, once the kernel is there or has failed to compile."""


def jit(
    function: Callable[..., Any],
    options: dict[str, Any],
    store: Store,
    preparation: Callable[[], AbstractContextManager[Any]],
) -> Callable[..., Any]:
    """`numba.njit` for a function that allocates nothing. It is loaded or compiled within `preparation`."""
    dispatcher = _dispatcher(function, options)
    if _takes(ShortCut.CACHE):
        dispatcher.compile = _within(partial(_caching, dispatcher, store), dispatcher.compile)
    if any(map(_takes, _RETREATING)):
        dispatcher.compile = partial(_compile_or_retreat, dispatcher.compile)
    if _takes(ShortCut.PREPARATION):  # numba calls this whenever it has no code in memory for the arguments' types
        dispatcher._compile_for_args = _within(preparation, dispatcher._compile_for_args)
    if _takes(ShortCut.PARTS):
        dispatcher.__class__ = _Kernel
        dispatcher.options_of_part = options | {"no_cpython_wrapper": True}
    return dispatcher


def python_function(value: Any) -> Any:
    """The function that defines a kernel or an intrinsic. Any other value is returned as it is."""
    return getattr(value, "py_func", None) or getattr(value, "_defn", None) or value


def cache_roots() -> tuple[str, str]:
    """NUMBA_CACHE_DIR, which may be empty, and numba's folder in the user's cache. Only for `ShortCut.CACHE`."""
    return _find("numba:config.CACHE_DIR"), _find("numba.misc.appdirs:user_cache_dir")("numba", appauthor=False)


def has_feature(context: Any, name: str) -> bool:
    """Whether the code that is being generated may use one of LLVM's processor features, such as avx2.

    Kernels' fingerprints reach this, so it uses nothing of this module's state.
    """
    try:
        return f"+{name}" in context.codegen().magic_tuple()[-1].split(",")
    except AttributeError:
        return False


def widen_vectors(function: ir.Function) -> None:
    """llvmlite's own `add` knows only attributes without a value."""
    if not _MISSING[ShortCut.WIDE_VECTORS] and isinstance(function.attributes, set):
        set.add(function.attributes, '"prefer-vector-width"="512"')


def _within(context: Callable[[], AbstractContextManager[Any]], function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **named: Any) -> Any:
        with context():
            return function(*arguments, **named)

    return call


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    if _takes(ShortCut.BARE_CODE):  # reference counting is slow to compile and to run
        options = options | {"_nrt": False, "no_cfunc_wrapper": True}
    if any(map(_takes, (ShortCut.FEWER_PASSES, ShortCut.KNOWN_OPERATORS, ShortCut.ONE_OPTIMISATION))):
        options = options | {"pipeline_class": _Compiler}
    return numba.njit(**options)(function)


def _compile_or_retreat(compile_for: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
    """Compile with the short cuts. If that fails, and succeeds without them, give them up."""
    with _find("numba.core.compiler_lock:global_compiler_lock"):
        if _given_up:
            return compile_for(*arguments, **named)
        try:
            return compile_for(*arguments, **named)
        except numba.TypingError:
            raise
        except Exception as error:  # there is no telling what a changed interface raises
            _given_up.update(dict.fromkeys(_RETREATING, repr(error)))
        try:
            return compile_for(*arguments, **named)
        except BaseException:
            _given_up.clear()  # the fault is the kernel's own
            raise


@contextmanager
def _caching(dispatcher: Any, store: Store) -> Iterator[None]:
    usual = dispatcher._cache
    if _takes(ShortCut.CACHE):
        dispatcher._cache = _Cache(store)
    try:
        yield
    finally:
        dispatcher._cache = usual
        store.release()


class _Cache(_base("numba.core.caching:NullCache")):  # type: ignore[misc]
    def __init__(self, store: Store) -> None:
        self._store = store

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (code := self._store.load(_variant(signature, context.codegen()))) is None:
            return None
        return _find("numba.core.compiler:CompileResult._rebuild")(context, *pickle.loads(code))

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # those are addresses in this process
            code = _find("numba.core.serialize:dumps")(result._reduce())
            self._store.save(_variant(signature, result.codegen), code)


def _variant(signature: Any, codegen: Any) -> str:
    return repr((signature, list(_named_tuples(signature)), codegen.magic_tuple()))


def _named_tuples(kind: Any) -> Iterator[tuple[type, tuple[str, ...]]]:
    """Their classes and fields, which the names of numba's types leave out."""
    if isinstance(kind, types.BaseNamedTuple):
        yield kind.instance_class, kind.fields  # type: ignore[attr-defined]
    if isinstance(kind, tuple | types.BaseTuple):
        for member in kind:  # type: ignore[union-attr]
            yield from _named_tuples(member)


class _Kernel(_base("numba.core.registry:CPUDispatcher")):  # type: ignore[misc]
    options_of_part: dict[str, Any]

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part) if _takes(ShortCut.PARTS) else super()._numba_type_

    @cached_property
    def _part(self) -> Any:
        """What other kernels call in its place, which is less to compile. Python cannot call it."""
        part = _dispatcher(self.py_func, self.options_of_part)
        part.compile = partial(_compile_or_retreat, part.compile)
        template_for = part.get_call_template  # a call with a counter would be compiled for its first value too
        part.get_call_template = lambda kinds, named: template_for(tuple(map(types.unliteral, kinds)), named)
        return part


class _Compiler(_base("numba.core.compiler:Compiler")):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        if _takes(ShortCut.FEWER_PASSES):
            needless = [_find(name) for name in _NEEDLESS_PASSES]
            for pipeline in pipelines:
                pipeline.passes = [entry for entry in pipeline.passes if entry[0] not in needless]
                pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Any, *arguments: Any, **named: Any) -> Any:
        if _takes(ShortCut.ONE_OPTIMISATION):
            is_part = self.state.flags.no_cpython_wrapper
            self.state.library = _library(self.state.targetctx.codegen(), function.__qualname__, is_part)
        with _remembering_operators() if _takes(ShortCut.KNOWN_OPERATORS) else nullcontext():
            return super().compile_extra(function, *arguments, **named)


_OPERATORS = {function for function in vars(operator).values() if callable(function)}
_signatures: dict[Any, Any] = {}


@contextmanager
def _remembering_operators() -> Iterator[None]:
    """numba seeks an operator's signature afresh at every use. Its lock keeps other programs' code out meanwhile."""
    seek = types.Function.get_call_type

    def recall(function: Any, context: Any, args: Any, kws: Any) -> Any:
        if kws or function.typing_key not in _OPERATORS:
            return seek(function, context, args, kws)
        if (key := (function, *args)) not in _signatures:
            _signatures[key] = seek(function, context, args, kws)
        return _signatures[key]

    types.Function.get_call_type = recall  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        types.Function.get_call_type = seek  # type: ignore[method-assign]


def _library(codegen: Any, name: str, is_part: bool) -> Any:
    """One that is optimised once. numba's two earlier rounds prune reference counting, which kernels do without."""
    library = codegen.create_library(name)
    library.enable_object_caching()
    library._optimize_functions = partial(_set_layout, layout=codegen._data_layout)
    optimise = _leave_to_callers if is_part else partial(_optimise, codegen)
    library._optimize_final_module = partial(optimise, library)
    return library


def _set_layout(module: Any, layout: str) -> None:
    module.data_layout = layout


def _optimise(codegen: Any, library: Any) -> None:
    passes, builder = codegen._module_pass_manager()
    passes.run(library._final_module, builder)


def _leave_to_callers(library: Any) -> None:
    """Callers link a part in, and optimise it as their own. So no machine code is made for it alone."""
    library._shared_module = library._final_module.clone()
    for module, linkage in ((library._shared_module, "linkonce_odr"), (library._final_module, "available_externally")):
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = linkage

"""The short cuts are in effect on the installed numba, nothing depends on them, and only one module knows of them."""

import ast
import operator
import re
import sys

import numba
import numpy as np
import pytest
from numba.core.codegen import CPUCodeLibrary

from spca_mpi.core import stopwatch
from spca_mpi.runtime import kernel_cache, numba_internals
from spca_mpi.runtime.cache_folders import Folders
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors
from spca_mpi.runtime.numba_internals import ShortCut, lacking

from support import ROOT, execute

#: numba 0.61 has only LLVM's older pass manager. It optimises in its usual three rounds, and parts by themselves too.
KNOWN_TO_LACK = {ShortCut.ONE_OPTIMISATION} if numba.version_info.short == (0, 61) else set()


@kernel
def cube(x):
    return x * x * x * 1.25


def cubes(a):
    prefer_wide_vectors()
    total = cube(0)
    for i in range(len(a)):
        total += cube(a[i]) + cube(i)
    return total


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """What shows of each short cut when `cubes` is compiled, and then loaded."""
    folder, products, rounds = tmp_path_factory.mktemp("kernels"), [], []
    seek, optimise = numba.types.Function.get_call_type, CPUCodeLibrary._optimize_final_module

    def seeking(function, context, args, kws):
        if function.typing_key is operator.mul:
            products.append(args)
        return seek(function, context, args, kws)

    def optimising(library):
        rounds.append(library.name)
        optimise(library)

    compiled, loaded, before = kernel(cubes), kernel(cubes), stopwatch._preparations.seconds
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel_cache, "folders_for", lambda sources: Folders(folder, [folder]))
        patch.setattr(numba_internals, "_signatures", {})
        patch.setattr(numba.types.Function, "get_call_type", seeking)
        patch.setattr(CPUCodeLibrary, "_optimize_final_module", optimising)
        assert compiled(np.arange(4.0)) == loaded(np.arange(4.0)) == 90
    (result,) = compiled.overloads.values()
    code, passes = result.library.get_llvm_str(), " ".join(result.metadata["pipeline_times"]["nopython"])
    parts = vars(cube).get("_part", cube).overloads
    return {
        ShortCut.CACHE: sum(loaded.stats.cache_hits.values()) == 1,
        ShortCut.BARE_CODE: not result.target_context.enable_nrt and "cfunc." not in code,
        ShortCut.FEWER_PASSES: "native_lowering" in passes
        and not re.search("inline_closure_likes|nopython_rewrites|inline_overloads|ir_legalization", passes),
        ShortCut.KNOWN_OPERATORS: products.count((numba.float64, numba.float64)) == 1,
        ShortCut.ONE_OPTIMISATION: not {"cube", "cubes"} & set(rounds),
        ShortCut.PARTS: not cube.signatures
        and set(parts) == {(numba.int64,), (numba.float64,)}
        and not any("cpython" in part.library.get_llvm_str() for part in parts.values()),
        ShortCut.PREPARATION: stopwatch._preparations.seconds > before,
        ShortCut.WIDE_VECTORS: '"prefer-vector-width"="512"' in code,
    }


@pytest.mark.parametrize("short_cut", ShortCut, ids=lambda short_cut: short_cut.name)
def test_the_installed_numba_allows_each_short_cut(seen, short_cut):
    if short_cut in KNOWN_TO_LACK:
        assert lacking()[short_cut].endswith("has no codegen:_pass_builder") and not seen[short_cut]
    else:
        assert short_cut not in lacking(), lacking()[short_cut]
        assert seen[short_cut], f"numba no longer heeds one of {numba_internals._NEEDS[short_cut]}"


SAMPLE = """
import numpy as np
from spca_mpi.runtime import simd
from spca_mpi.runtime.jit import kernel, prefer_wide_vectors

@kernel
def half(x):
    return x / 2

@kernel
def half_sum(a):
    prefer_wide_vectors()
    return half(simd.total(simd.load(a, 0, len(a), simd.zeros(a))))
"""
#: Hides every interface from the search for it. numba itself could not run without them.
NOTHING = """
import operator
from unittest import mock
with mock.patch.object(operator, "attrgetter", side_effect=AttributeError):
    import spca_mpi.runtime.numba_internals
"""
#: An attribute that is read only while compiling, and that only numba still finds.
RENAMED = """
import sys
def read(function):
    if sys._getframe(1).f_globals["__name__"].startswith("spca_mpi"):
        raise AttributeError("typing_key")
    return vars(function)["typing_key"]
core.types.Function.typing_key = property(read, lambda function, key: vars(function).update(typing_key=key))
"""
CHANGES = {
    "all are gone": (NOTHING, set(ShortCut), "has no"),
    "one is gone": ("del core.compiler.CompileResult._reduce", {ShortCut.CACHE}, "CompileResult._reduce"),
    "saving has changed": ("core.compiler.CompileResult._reduce = lambda self, new: 0", {ShortCut.CACHE}, "TypeError"),
    "compiling has changed": (RENAMED, {ShortCut.KNOWN_OPERATORS, ShortCut.PARTS}, "typing_key"),
}


@pytest.mark.parametrize(("change", "lost", "reason"), CHANGES.values(), ids=CHANGES)
def test_another_numba_gives_right_results_and_the_loss_is_named(tmp_path, change, lost, reason):
    (tmp_path / "sample.py").write_text(SAMPLE)
    code = (
        f"from numba import core\n{change}\n"
        "from sample import *; from spca_mpi.runtime.numba_internals import lacking\n"
        "print(half_sum(np.arange(5.0)), half(3), lacking())"
    )
    done = execute([sys.executable, "-Bc", code], {"NUMBA_CACHE_DIR": str(tmp_path)}, cwd=tmp_path)
    assert done.stdout.startswith("5.0 1.5") and not done.stderr, done.stderr
    assert all(short_cut.name in done.stdout for short_cut in lost) and reason in done.stdout


def test_a_kernels_own_fault_is_raised_and_costs_no_short_cut():
    @kernel
    def unsupported(x):
        import math

        return math.sqrt(x)

    with pytest.raises(Exception, match="IMPORT_NAME"):
        unsupported(1.0)
    assert set(lacking()) == KNOWN_TO_LACK


PUBLIC = re.compile(
    r"numba(\.(__version__|(extending|types)(\.[^_.][^.]*)*))?|llvmlite(\.(__version__|ir(\.[^_.][^.]*)*))?"
)
#: Attributes by which numba's objects give up their insides, wherever the object came from.
INSIDES = {"py_func", "targetctx", "typingctx", "codegen", "get_call_type", "get_call_template"} | {
    word for needs in numba_internals._NEEDS.values() for word in re.findall(r"[:.](_[a-z]\w+)", " ".join(needs))
}


def private_uses(text):
    nodes, origins = list(ast.walk(ast.parse(text))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            origins |= {alias.asname or alias.name: prefix + alias.name for alias in node.names}
    names = list(origins.values())
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            names.append(f"{origins.get(first, first)}.{rest}")
            if node.attr in INSIDES and (first, rest) != ("self", node.attr):
                yield node.attr
        elif isinstance(node, ast.Constant) and re.fullmatch(r"[\w.:]+", str(node.value)):
            names.append(str(node.value))
    for name in names:
        if name in INSIDES or (re.match(r"(numba|llvmlite)\.[\w.:]+$", name) and not PUBLIC.fullmatch(name)):
            yield name


def test_no_other_module_touches_what_is_private():
    paths = [path for path in (ROOT / "spca_mpi").rglob("*.py") if path.name != "numba_internals.py"]
    uses = {str(path): sorted(private_uses(path.read_text("utf-8"))) for path in paths}
    assert not {path: names for path, names in uses.items() if names}


@pytest.mark.parametrize(
    "text",
    [
        "from numba.core.cgutils import get_or_insert_function",
        "from numba.extending import _Intrinsic",
        "import llvmlite.binding",
        "import numba as nb; nb.config.CACHE_DIR",
        "from numba import types; types.Function.get_call_type = None",
        "import_module('numba.core.caching')",
        "sweep._cache = None",
        "getattr(value, '_defn')",
    ],
)
def test_a_private_use_would_be_caught(text):
    assert list(private_uses(text))

"""Imports run one way. Those in function bodies count too, and so do module names in strings."""

import ast
import re
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

import pytest

from support import ROOT

SOLVERS = ("regression", "wireless", "framework")
LAYERS = [("core",), ("runtime",), ("comm",), (*SOLVERS, "io"), ("estimators",), ("studies",), ("cli",), ("__main__",)]


def sources():
    """Each module's text, by the parts of its name below the package. The lazy front door is left out."""
    package = ROOT / "spca_mpi"
    found = {path.relative_to(package).with_suffix("").parts: path.read_text("utf-8") for path in package.rglob("*.py")}
    del found["__init__",]
    return found


def named_in(text, module):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = ("spca_mpi", *module[: -node.level]) if node.level else ()
            yield from (".".join(filter(None, (*above, node.module, alias.name))) for alias in node.names)
        elif isinstance(node, ast.Constant) and re.fullmatch(r"\w+(\.\w+)+(:\w+)?", str(node.value)):
            yield "spca_mpi." + str(node.value).removeprefix("spca_mpi.").partition(":")[0]


def imports(modules):
    """Pairs of a module and one that it uses."""
    for module, text in modules.items():
        for name in named_in(text, module):
            package, *parts = name.split(".")
            meant = [(*parts[:end], *last) for end in range(len(parts), 0, -1) for last in ((), ("__init__",))]
            used = next((one for one in meant if one in modules), module)
            if package == "spca_mpi" and used != module:
                yield module, used


def require_no_cycle(modules):
    """Within each folder, among its files and subfolders. A cycle between any two folders shows in one of them."""
    graph = defaultdict(set)
    for module, used in imports(modules):
        depth = next(place for place, (one, other) in enumerate(zip(module, used, strict=False), 1) if one != other)
        graph[module[:depth]].add(used[:depth])
    TopologicalSorter(graph).prepare()


def test_there_is_no_cycle():
    require_no_cycle(sources())


@pytest.mark.parametrize(
    ("module", "line"),
    [
        (("regression", "blocks", "base"), "from spca_mpi.regression.model.penalties.l1 import L1"),
        (("regression", "model", "free"), "def f():\n    from ..methods import stela"),
        (("core", "steps"), "NAME = 'wireless.broadcast.solve:mimo_bc'"),
        (("io", "formats", "hdf5"), "import spca_mpi.io.choosing"),
    ],
)
def test_a_cycle_would_be_caught(module, line):
    modules = sources()
    modules[module] += f"\n{line}\n"
    with pytest.raises(CycleError):
        require_no_cycle(modules)


def test_a_folder_uses_only_lower_layers():
    level = {folder: height for height, folders in enumerate(LAYERS) for folder in folders}
    for (folder, *rest), (other, *_) in imports(sources()):
        assert other == folder or level[other] < level[folder], f"{folder}/{'/'.join(rest)} uses {other}"


def test_only_comm_uses_mpi4py():
    for module, text in sources().items():
        assert module[0] == "comm" or not any(name.startswith("mpi4py") for name in named_in(text, module)), module

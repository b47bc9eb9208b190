import re

from support import ROOT

LEVELS = {"core": 0, "comm": 1, "io": 3, "studies": 4, "cli": 5}  # the solvers are level 2


def test_imports_run_one_way_and_only_comm_uses_mpi4py():
    for path in (ROOT / "spca_mpi").glob("*/**/*.py"):
        layer, text = path.relative_to(ROOT).parts[1], path.read_text("utf-8")
        for imported in re.findall(r"from spca_mpi\.(\w+)", text):
            assert LEVELS.get(imported, 2) <= LEVELS.get(layer, 2), f"{path} imports {imported}"
        assert layer == "comm" or not re.search(r"(from|import) mpi4py", text), path

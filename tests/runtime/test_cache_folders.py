"""A cache that one user filled serves another, who cannot write to it."""

import os
import shutil
import sys

import pytest

from support import execute

KERNEL = "from spca_mpi.runtime.jit import kernel\n@kernel\ndef square(x):\n    return x * x\n"
# Root ignores permission bits by these capabilities.
BOUND = ["setpriv", "--bounding-set=-dac_override,-dac_read_search", "--inh-caps=-all"] if os.geteuid() == 0 else []
pytestmark = pytest.mark.skipif(bool(BOUND) and not shutil.which("setpriv"), reason="root needs setpriv for this")


def cache_hits(folder, arguments, chosen=""):
    code = f"from sample import square; [*map(square, {arguments})]; print(sum(square.stats.cache_hits.values()))"
    home = str(folder / "home")
    settings = {"NUMBA_CACHE_DIR": chosen and str(folder / chosen), "XDG_CACHE_HOME": home, "HOME": home}
    done = execute([*BOUND, sys.executable, "-Bc", code], settings, cwd=folder / "image")
    assert not done.stderr
    return int(done.stdout)


@pytest.mark.parametrize(
    ("filled", "chosen"), [("", "scratch"), ("image/kernels", "image/kernels")], ids=["beside", "NUMBA_CACHE_DIR"]
)
def test_a_read_only_cache_is_read_and_new_kernels_go_elsewhere(tmp_path, filled, chosen):
    (tmp_path / "image").mkdir()
    (tmp_path / "image" / "sample.py").write_text(KERNEL)
    assert cache_hits(tmp_path, [2], filled) == 0
    folders = [tmp_path, *(path for path in tmp_path.rglob("*") if path.is_dir())]
    try:
        for folder in folders:
            folder.chmod(0o555)
        assert cache_hits(tmp_path, [2, 2.5], filled) == 1
        assert len(list(tmp_path.rglob("*.nbc"))) == 1  # nothing at all could be written
        tmp_path.chmod(0o755)
        assert [cache_hits(tmp_path, [2, 2.5], chosen) for _ in range(2)] == [1, 2]
    finally:
        for folder in folders:
            folder.chmod(0o755)

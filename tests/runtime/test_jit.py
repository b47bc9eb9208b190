import sys

import pytest

from support import execute

MODULE = "from spca_mpi.runtime.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
CALL = "from sample import twice; print(twice(21), sum(twice.stats.cache_hits.values()))"


def call(folder, cache):
    (folder / "sample.py").exists() or (folder / "sample.py").write_text(MODULE)
    done = execute(
        [sys.executable, "-c", CALL], {"NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)}, cwd=folder
    )
    assert not done.stderr
    return done.stdout.split()


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_corrupt_cache_is_a_miss_and_heals(tmp_path, suffix):
    assert call(tmp_path, tmp_path / "cache") == ["42", "0"]
    (path,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    content = path.read_bytes()
    path.write_bytes(content[:20] if suffix == "nbi" else content[:1000] + bytes(500) + content[1500:])
    assert call(tmp_path, tmp_path / "cache") == ["42", "0"]
    assert call(tmp_path, tmp_path / "cache") == ["42", "1"]


def test_no_writable_cache_is_no_failure(tmp_path):
    (tmp_path / "__pycache__").touch()  # files where folders are wanted stop root too
    (tmp_path / "file").touch()
    assert call(tmp_path, tmp_path / "file" / "cache") == ["42", "0"]

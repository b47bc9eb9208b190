import sys

import numba
import numpy as np
import pytest

from spca_mpi.runtime.jit import kernel

from support import execute, run

HELPER = "from spca_mpi.runtime.jit import kernel\nFACTOR = 2\n@kernel\ndef scaled(x):\n    return FACTOR * x\n"
MODULE = "import helper\nfrom spca_mpi.runtime.jit import kernel\n@kernel\ndef twice(x):\n    return helper.scaled(x)\n"


@pytest.fixture
def call(tmp_path):
    (tmp_path / "helper.py").write_text(HELPER)
    (tmp_path / "sample.py").write_text(MODULE)

    def call(argument="21", before="", cache=tmp_path / "cache"):
        code = f"{before}\nfrom sample import twice; print(twice({argument}), sum(twice.stats.cache_hits.values()))"
        settings = {"NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)}
        done = execute([sys.executable, "-Bc", code], settings, cwd=tmp_path)
        assert not done.stderr
        return done.stdout.split()

    return call


def test_a_corrupt_cache_is_a_miss_and_heals(tmp_path, call):
    assert call() == ["42", "0"]
    for path in (tmp_path / "cache").rglob("*.nbc"):
        content = path.read_bytes()
        path.write_bytes(content[:1000] + bytes(500) + content[1500:])
    assert call() == ["42", "0"]
    assert call() == ["42", "1"]


def test_a_change_in_what_a_kernel_calls_is_seen(tmp_path, call):
    assert call() == ["42", "0"]
    (tmp_path / "helper.py").write_text(HELPER.replace("= 2", "= 3"))
    assert call() == ["63", "0"]


def test_a_full_quota_after_a_change_spoils_nothing(tmp_path, call):
    assert call("21") == ["42", "0"]
    (tmp_path / "sample.py").write_text(MODULE + "# changed\n")
    assert call("1.5", "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))") == ["3.0", "0"]
    assert call("1.5") == ["3.0", "0"]


def test_another_signatures_code_is_not_taken(tmp_path, call):
    call("twice(1.5) and 21")
    one, other = (tmp_path / "cache").rglob("sample.*.nbc")
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0])
    one.write_bytes(contents[1])
    assert call() == ["42", "0"]


FILE_FAULTS = """
import errno, fcntl, os, pathlib
def failing(code):
    def fail(*arguments, **named):
        raise OSError(code, os.strerror(code))
    return fail
import sample, atexit
from spca_mpi.runtime.numba_internals import ShortCut, lacking
atexit.register(lambda: ShortCut.CACHE in lacking() and print(lacking()))
"""


@pytest.mark.parametrize(
    "fault",
    [
        "fcntl.flock = failing(errno.ENOLCK); os.replace = os.unlink = failing(errno.ESTALE)",
        "usual = pathlib.Path.open; pathlib.Path.open = lambda path, *others, **named:"
        "(failing(errno.EIO) if path.suffix in ('.nbc', '.lock', '.tmp') else usual)(path, *others, **named)",
        "sample.twice = sample.helper.scaled;"  # numba itself needs the directory to compile `helper.scaled(x)`
        "os.environ['NUMBA_CACHE_DIR'] = 'here'; import numba; numba.config.CACHE_DIR = 'here';"
        "os.mkdir('gone'); os.chdir('gone'); os.rmdir('../gone')",
    ],
    ids=["no locks, stale handles", "nothing opens", "the working directory is gone"],
)
def test_a_fault_of_the_files_fails_no_run_and_is_not_blamed_on_numba(call, fault):
    assert call(before=FILE_FAULTS + fault) == ["42", "0"]


def test_a_change_in_the_order_of_an_arguments_fields_is_seen(tmp_path, call):
    """numba's name for the type is the same for both orders."""
    for fields, expected in (("a b", ["1.0", "0"]), ("b a", ["2.0", "0"]), ("b a", ["2.0", "1"])):
        (tmp_path / "helper.py").write_text(f"import collections\nPair = collections.namedtuple('Pair', '{fields}')")
        (tmp_path / "sample.py").write_text(MODULE.replace("helper.scaled(x)", "x[0].a[0]"))
        argument = "(helper.Pair(numpy.ones(1), numpy.full(1, 2.0)), 0)"
        assert call(argument, "import helper, numpy") == expected


def test_no_writable_cache_is_no_failure(tmp_path, call):
    (tmp_path / "__pycache__").touch()  # files where folders are wanted stop root too
    (tmp_path / "file").touch()
    assert call(cache=tmp_path / "file" / "cache") == ["42", "0"]


def test_the_first_run_says_that_it_compiles_unless_that_was_done_ahead(tmp_path):
    assert run("generate", "energy-efficiency", cwd=tmp_path).returncode == 0
    caches = [{"NUMBA_CACHE_DIR": str(tmp_path / name)} for name in ("cold", "filled")]
    assert str(tmp_path / "filled") in run("compile", "--only", "efficiency", environment=caches[1]).stdout
    said = [run("energy-efficiency", "problem.npz", cwd=tmp_path, environment=cache).stderr for cache in caches]
    assert [text.count("compiling kernels") for text in said] == [1, 0]


def test_compile_fills_the_cache_from_several_processes(tmp_path):
    code = """
import os, spca_mpi.runtime.affinity as affinity, spca_mpi.studies.warm_ups as parts, sample
from spca_mpi.cli.main import main
affinity.usable_cores = lambda: {0, 1}
parts.WARM_UPS = {"whole": lambda: sample.twice(1), "real": lambda: sample.twice(0.5), "dies": lambda: os._exit(9)}
main()
"""
    (tmp_path / "helper.py").write_text(HELPER)
    (tmp_path / "sample.py").write_text(MODULE)
    words, cache = [sys.executable, "-Bc", code, "compile", "--only"], {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = execute([*words, "l"], cache, cwd=tmp_path)
    assert done.returncode == 0 and sorted(line.split()[0] for line in done.stdout.splitlines()[:-1]) == [
        "real",
        "whole",
    ]
    assert len(list(tmp_path.rglob("sample.*.nbc"))) == 2
    killed = execute([*words, "dies"], cache, cwd=tmp_path)
    assert killed.returncode == 1 and "was killed" in killed.stderr and "Traceback" not in killed.stderr


def test_a_kernel_serves_both_python_and_other_kernels_and_leaves_numba_as_it_was():
    seek = numba.types.Function.get_call_type

    @kernel
    def inner(x):
        return 3 * x

    @kernel
    def outer(x):
        return inner(x) + inner(0.5)

    assert (outer(2), inner(2), outer(1j)) == (7.5, 6, 1.5 + 3j)
    assert numba.types.Function.get_call_type is seek
    assert numba.njit(lambda x: (x * 2 + 1).sum())(np.arange(4)) == 16

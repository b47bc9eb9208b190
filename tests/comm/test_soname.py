"""An MPICH that the loader knows only as libmpich.so.12."""

import ctypes.util
import json
import shutil
import site
import venv

import pytest

from support import ROOT, assert_refused, execute

pytestmark = pytest.mark.skipif(
    not (ctypes.util.find_library("mpich") and shutil.which("mpiexec.mpich")), reason="Debian's mpich is not installed"
)


@pytest.fixture
def doctor(tmp_path):
    """Runs it on two ranks, in an environment with our packages and without an MPI wheel's library."""
    venv.create(tmp_path, symlinks=True)
    words = ["mpiexec.mpich", "-n", "2", tmp_path / "bin" / "python", "-m", "spca_mpi", "doctor", "--json"]
    return lambda **names: execute(words, {"PYTHONPATH": ":".join([str(ROOT), *site.getsitepackages()]), **names})


@pytest.mark.parametrize("names", [{}, {"MPI4PY_LIBMPI": "libmpich.so.12"}], ids=["found", "named"])
def test_debians_mpich_needs_no_link(doctor, names):
    if not names and ctypes.util.find_library("mpi"):
        pytest.skip("the system has another MPI, which comes first")
    findings = json.loads(doctor(**names).stdout)
    assert findings["ranks"] == 2 and findings["library"].split()[-1] in execute(["mpiexec.mpich", "--version"]).stdout


@pytest.mark.parametrize("library", ["/none/libmpi.so.40", "/none/libmpich.so.12"])
def test_it_never_stands_in_for_the_library_that_the_user_named(doctor, library):
    assert_refused(doctor(MPI4PY_LIBMPI=library), f"{library}: cannot open")

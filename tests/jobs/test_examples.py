"""The scripts in docs/examples check their own answers."""

import sys

import pytest

from spca_mpi.studies.launcher import find_mpiexec

from support import ROOT, execute


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "docs" / "examples").glob("*.py")), ids=lambda script: script.name)
def test_example(tmp_path, script):
    done = execute([find_mpiexec(), "-n", "3", sys.executable, str(script)], cwd=tmp_path)
    assert done.returncode == 0 and done.stdout, done.stderr

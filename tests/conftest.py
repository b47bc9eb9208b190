import os
import sys
import time

import pytest
from hypothesis import HealthCheck, settings

from spca_mpi.comm.launchers import detect_launch

from support import DATA, invoke

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", 60)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Runs a command in this process and in an empty folder, and returns what it prints."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *arguments: None)
    return lambda text: invoke(text).stdout


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the public data sets are absent; SPCA_MPI_DATA names their folder")
    return DATA


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    """Only rank 0 reports."""
    if (launch := detect_launch()) and launch.rank:
        config.pluginmanager.get_plugin("terminalreporter")._tw._file = open(os.devnull, "w")  # noqa: SIM115


def pytest_runtest_logreport(report):
    """A failure on one rank ends the job, since the others would wait for it."""
    if report.failed and (launch := detect_launch()) and launch.size > 1:
        from mpi4py import MPI

        print(f"\nrank {launch.rank}: {report.nodeid} FAILED\n{report.longreprtext}", file=sys.stderr, flush=True)
        time.sleep(0.2)  # let the launcher pass the report on
        MPI.COMM_WORLD.Abort(1)

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spca_mpi import InputError
from spca_mpi.comm.slurm import Plugins, choose_plugin, offered_plugins, plugins_for

ALL = ["cray_shasta", "none", "pmi2", "pmix", "pmix_v4"]
MPICH = "MPICH Version: 4.2.1\nMPICH configure: --with-device=ch4:ofi --with-pm=hydra"
INTEL = "Intel(R) MPI Library 2021.12 for Linux* OS"
CRAY = "MPI VERSION    : CRAY MPICH version 8.1.28.15 (ANL base 3.4a2)"
OPEN_MPI_4 = "Open MPI v4.1.4, package: Debian OpenMPI"


@pytest.mark.parametrize(
    ("build", "environment", "best", "exclusive"),
    [
        ("Open MPI v5.0.3, package: Open MPI libpmix", {}, "pmix", True),
        (f"{OPEN_MPI_4} mca_pmix_ext3x mca_pmix_isolated", {}, "pmix", True),
        (f"{OPEN_MPI_4} mca_pmix_ext3x mca_pmix_s2", {}, "pmix", False),
        (OPEN_MPI_4, {}, "pmix", False),
        (MPICH, {}, "pmi2", True),
        (f"{MPICH} --with-pmix=/usr", {}, "pmix", False),
        (f"{MPICH} --with-pmix=no", {}, "pmi2", False),
        (f"{MPICH} libpmix", {}, "pmix", False),
        (f"{MPICH} libpmi", {}, "pmi2", False),
        ("MVAPICH2 Version      :\t2.3.7", {}, "pmi2", False),
        ("MVAPICH Version: 3.0\nMVAPICH configure: --with-pmi=pmix", {}, "pmix", False),
        (INTEL, {}, "pmi2", False),
        (INTEL, {"I_MPI_PMI_LIBRARY": "/opt/pmix/lib/libpmi2.so"}, "pmi2", False),
        (INTEL, {"I_MPI_PMI_LIBRARY": "/usr/lib64/libpmix.so"}, "pmix", False),
        (f"{CRAY} libpmi libpmi2", {}, "cray_shasta", False),
        ("HPE MPT 2.25", {}, None, False),
    ],
)
def test_each_library_gets_its_plugin(build, environment, best, exclusive):
    suitable = plugins_for(build, environment)
    assert (choose_plugin(suitable, ALL, None), suitable.exclusive) == (best, exclusive)


def test_the_choice_follows_the_offer_and_the_users_wish():
    either = Plugins(("pmix", "pmi2"))
    assert choose_plugin(either, ["pmi2", "pmix_v3", "pmix_v4"], None) == "pmix_v4"
    assert choose_plugin(either, ["none", "pmi2"], None) == "pmi2"
    assert choose_plugin(either, ["none"], None) is None
    assert choose_plugin(either, [], None) == "pmix"
    assert choose_plugin(either, ALL, "none") == "none"
    assert choose_plugin(Plugins(("pmix",), exclusive=True), ALL, "pmix_v4") == "pmix_v4"


@pytest.mark.parametrize(
    ("offered", "wish", "cause"),
    [(["none", "pmi2"], None, "needs srun --mpi=pmix"), (ALL, "pmi2", "needs pmix"), (ALL, "pmix_v9", "offers only")],
)
def test_what_cannot_work_is_refused(offered, wish, cause):
    with pytest.raises(InputError, match=cause):
        choose_plugin(Plugins(("pmix",), exclusive=True), offered, wish)


@given(st.lists(st.sampled_from(ALL), min_size=1), st.sampled_from([MPICH, INTEL, CRAY, OPEN_MPI_4]))
def test_no_plugin_is_chosen_that_srun_lacks(offered, build):
    if build != MPICH or "pmi2" in offered:
        assert choose_plugin(plugins_for(build, {}), offered, None) in [*offered, None]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (
            r"printf 'MPI plugin types are...\n\tnone\n\tpmix\nspecific pmix plugin versions available: pmix_v4\n'",
            ["none", "pmix", "pmix_v4"],
        ),
        (r"printf 'srun: MPI types are...\nsrun: pmi2\nsrun: pmix_v2\n' >&2", ["pmi2", "pmix_v2"]),
        ("echo 'srun: fatal: no configuration' >&2; exit 1", []),
    ],
)
def test_sruns_list_is_read_in_both_its_forms(tmp_path, monkeypatch, body, expected):
    (tmp_path / "srun").write_text(f"#!/bin/sh\n{body}\n")
    (tmp_path / "srun").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    assert offered_plugins() == expected

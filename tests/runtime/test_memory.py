import pytest

from spca_mpi import InputError
from spca_mpi.runtime.memory import cgroup_room, fits


def test_a_jobs_limit_is_found_above_its_step(tmp_path):
    (tmp_path / "membership").write_text("0::/job/step\n")
    for folder, limit in (("job", "1000"), ("job/step", "max")):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "memory.max").write_text(f"{limit}\n")
        (tmp_path / folder / "memory.stat").write_text("anon 300\nfile 600\n")
    assert list(cgroup_room(tmp_path / "membership", tmp_path)) == [700]
    assert list(cgroup_room(tmp_path / "absent", tmp_path)) == []


def test_the_refusal_gives_the_size():
    with pytest.raises(InputError, match=r"A needs 2\.5 PB of memory"):
        fits("A", 2.5e15)

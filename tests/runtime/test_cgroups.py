import math

from spca_mpi.runtime.cgroups import cgroup_room, cpu_quota


def tree(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text + "\n")
    return folder / "membership", folder


def test_version_2_limits_are_found_above_the_step(tmp_path):
    files = {"membership": "0::/job/step"}
    for folder, memory, time in (("job", "1000", "250000"), ("job/step", "max", "max")):
        files[f"{folder}/memory.max"], files[f"{folder}/memory.stat"] = memory, "anon 300\nfile 600"
        files[f"{folder}/cpu.max"] = f"{time} 100000"
    place = tree(tmp_path, files)
    assert list(cgroup_room(*place)) == [700] and cpu_quota(*place).cores == 2.5


def test_version_1_limits_in_a_container(tmp_path):
    files = {
        "membership": "5:memory:/slurm/job\n4:cpu,cpuacct:/docker/unseen\n0::/",
        "memory/slurm/job/memory.limit_in_bytes": "1000",
        "memory/slurm/job/memory.stat": "rss 1\ntotal_rss 300\ntotal_cache 600",
        "cpu,cpuacct/cpu.cfs_quota_us": "50000",
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
    }
    place = tree(tmp_path, files)
    assert list(cgroup_room(*place)) == [700] and cpu_quota(*place).cores == 0.5


def test_no_limits(tmp_path):
    files = {"membership": "4:cpu:/", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}
    assert cpu_quota(*tree(tmp_path, files)).cores == math.inf
    assert list(cgroup_room(tmp_path / "absent", tmp_path)) == []

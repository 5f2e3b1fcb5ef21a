"""A job's limit is found under both versions of control groups, in a made-up file system."""

from types import SimpleNamespace

import pytest

from covregrf._support import memory

GB = 10**9
JOB = "slurm/uid_1/job_7"
VERSION_1 = {
    "self": f"5:cpu,cpuacct:/other\n4:memory:/{JOB}/step_0\n0::/",
    f"memory/{JOB}/step_0/memory.limit_in_bytes": 9223372036854771712,
    f"memory/{JOB}/step_0/memory.usage_in_bytes": GB,
    f"memory/{JOB}/memory.limit_in_bytes": 8 * GB,
    f"memory/{JOB}/memory.usage_in_bytes": 7 * GB,
    f"memory/{JOB}/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * GB}",
}
VERSION_2 = {
    "self": f"0::/{JOB}/step_0",
    f"{JOB}/step_0/memory.max": "max",
    f"{JOB}/memory.max": 8 * GB,
    f"{JOB}/memory.current": 7 * GB,
    f"{JOB}/memory.stat": f"anon {5 * GB}\nactive_file {GB}\ninactive_file {GB}",
}
CONTAINER = {
    "self": "4:memory:/docker/not-mounted",
    "memory/memory.limit_in_bytes": 4 * GB,
    "memory/memory.usage_in_bytes": GB,
}


@pytest.mark.parametrize(
    ("files", "free"), [(VERSION_1, 3), (VERSION_2, 3), (CONTAINER, 3), ({}, 100)]
)
def test_free_memory_is_the_limit_less_what_the_whole_job_holds(files, free, tmp_path, monkeypatch):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "self")
    machine = SimpleNamespace(available=100 * GB)
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: machine)
    memory.require_memory(free * GB, "")
    with pytest.raises(MemoryError, match=rf"{free}\.0 GB are free"):
        memory.require_memory(free * GB + 1, "")

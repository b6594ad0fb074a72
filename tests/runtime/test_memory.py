import sys

import pytest

import jda
from jda.runtime import memory
from jda.sweeps import task

MB = 2**20


def refused(source):
    with pytest.raises(jda.InputError, match=rf"0\.234 GB \(80% of {source}.*allow more memory$"):
        jda.design(jda.point_to_point(csnr=5), method="linear")
    assert task.memory_budget() == 0.8 * 300 * MB


@pytest.mark.parametrize(
    ("kind", "group", "root", "files"),
    [
        ("cgroup2", "0::/", "/", {"memory.max": 300 * MB, "memory.high": "max"}),
        ("cgroup2", "0::/job/a", "/", {"job/memory.high": 300 * MB, "job/a/memory.max": "max"}),
        ("cgroup", "4:memory:/docker/a", "/docker/a", {"memory.limit_in_bytes": 300 * MB}),
        (
            "cgroup",
            "4:cpu,memory:/job/step\n0::/",
            "/",
            {"job/step/memory.limit_in_bytes": 300 * MB, "other/memory.limit_in_bytes": MB},
        ),
    ],
)
def test_a_control_group(tmp_path, monkeypatch, kind, group, root, files):
    mount = tmp_path / "groups"
    for name, value in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(f"{value}\n")
    (tmp_path / "cgroup").write_text(f"{group}\n")
    (tmp_path / "mountinfo").write_text(
        f"2 1 8:1 / / rw - ext4 /dev/a rw\n3 2 0:9 {root} {mount} rw shared:4 - {kind} none rw\n"
    )
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    refused("the limit of this container")


@pytest.mark.parametrize(
    "values", [{"MEM_PER_NODE": "300"}, {"MEM_PER_CPU": "100", "CPUS_ON_NODE": "3"}]
)
def test_a_slurm_job(monkeypatch, values):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # the whole node
    memory.require_memory(300 * MB)
    for name, value in values.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    refused("the SLURM job")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no ulimit")
def test_ulimit(monkeypatch):
    import resource

    limits = {resource.RLIMIT_AS: (300 * MB, -1)}
    monkeypatch.setattr(resource, "getrlimit", lambda kind: limits.get(kind, (-1, -1)))
    refused("ulimit -v")


@pytest.mark.parametrize("content", ["", "\n", "odd\n", "0::/\n1 2 3 / /sys rw\n"])
def test_empty_or_odd_files_of_control_groups_set_no_limit(tmp_path, monkeypatch, content):
    for name in ("cgroup", "mountinfo"):
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(memory, "PROCESS", tmp_path)
    assert "control group" not in memory.memory_limit().source

"""The limits of control groups, on trees of files laid out as Linux has them."""

import os

import pytest

from jstruct.cli.support import runtime
from jstruct.config import machine

V2 = "30 25 0:26 {} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
V1 = "33 32 0:30 {} /sys/fs/cgroup/{name} rw - cgroup cgroup rw,{name}\n"
CPU = V1.replace("{name}", "cpu,cpuacct")


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)

    def laid_out(groups, mounts, limits):
        files = {f"sys/fs/cgroup/{name}": text for name, text in limits.items()}
        for name, text in (
            files | {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
        ).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return tmp_path

    return laid_out


def quota(folder, microseconds):
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("groups", "mounts", "limits", "cores"),
    [
        ("0::/", V2.format("/"), {"cpu.max": "200000 100000"}, 2),
        ("0::/", V2.format("/"), {"cpu.max": "250000 100000"}, 3),
        ("0::/", V2.format("/"), {"cpu.max": "1000 100000"}, 1),
        ("0::/", V2.format("/"), {"cpu.max": "max 100000"}, 64),
        ("0::/", V2.format("/"), {"cpu.max": "9000000 100000"}, 64),
        (
            "0::/a/b",
            V2.format("/"),
            {"a/cpu.max": "3 1", "a/b/cpu.max": "5 1", "c/cpu.max": "1 1"},
            3,
        ),
        ("0::/../other", V2.format("/"), {"cpu.max": "4 1", "../other/cpu.max": "1 1"}, 4),
        ("3:cpu,cpuacct:/docker/x", CPU.format("/docker/x"), quota("cpu,cpuacct", 400000), 4),
        ("3:cpu,cpuacct:/a b/c", CPU.format(r"/a\040b"), quota("cpu,cpuacct/c", 200000), 2),
        ("3:cpu,cpuacct:/", CPU.format("/"), quota("cpu,cpuacct", -1), 64),
        (
            "4:cpuset:/no\n3:cpu:/job\n0::/",
            V1.format("/", name="cpuset") + V1.format("/", name="cpu") + V2.format("/"),
            quota("cpu/job", 500000) | quota("cpu/no", 100000) | quota("cpuset/job", 100000),
            5,
        ),
        ("nonsense", "more - nonsense\n-", {"cpu.max": "1 1"}, 64),
        ("0::/", V2.format("/"), {"cpu.max": "1 0"}, 64),
    ],
)
def test_a_quota_of_cpu_time_limits_the_cores(system, groups, mounts, limits, cores):
    assert machine.cores(system(groups, mounts, limits)) == cores


@pytest.mark.parametrize(
    ("groups", "mounts", "limits"),
    [
        ("0::/job/step", V2.format("/"), {"job/memory.max": 4096, "job/step/memory.max": "max"}),
        (
            "4:memory:/job",
            V1.format("/", name="memory"),
            {"memory/job/memory.limit_in_bytes": 4096},
        ),
    ],
)
def test_a_group_limits_the_memory(system, groups, mounts, limits):
    assert machine.memory(system(groups, mounts, limits)) == 4096


def test_a_system_without_control_groups(system, tmp_path):
    assert machine.cores(tmp_path) == 64
    assert machine.memory(tmp_path) > 1 << 20


def test_training_makes_a_device_for_each_usable_core(monkeypatch):
    settings = {}
    monkeypatch.delenv("JAX_NUM_CPU_DEVICES", raising=False)
    monkeypatch.setattr(machine, "cores", lambda: 3)
    monkeypatch.setattr("jax.config.update", settings.__setitem__)
    runtime.use_cores(None)
    assert settings == {"jax_num_cpu_devices": 3}

"""The defaults under a container's limits, as each version of Linux's control groups shows them."""

import os

import pytest

from gpu_cusum._backends import choose as machine

CASES = {
    "version 2": ("0::/", {"cpu.max": "250000 100000", "memory.max": "600000000"}, 3, 3e8),
    "no limit": ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 8, 1e9),
    "a parent's limit": (
        "0::/pod/job",
        {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "max 100000", "memory.max": "1000000"},
        1,
        5e5,
    ),
    "version 1, mounted at the container's group": (
        "4:cpu,cpuacct:/docker/abc\n3:memory:/docker/abc\n1:name=systemd:/",
        {
            "cpu/cpu.cfs_quota_us": "200000",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": "1000000000",
        },
        2,
        5e8,
    ),
    "version 1, unlimited": (
        "4:cpu:/\n3:memory:/",
        {
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "memory/memory.limit_in_bytes": str(2**63 - 4096),
        },
        8,
        1e9,
    ),
    "another system": (None, {}, 8, 1e9),
}


@pytest.mark.parametrize(("membership", "files", "threads", "memory"), CASES.values(), ids=CASES)
def test_defaults(tmp_path, monkeypatch, membership, files, threads, memory):
    for name, text in (files | ({"self": membership} if membership else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_tightest", machine._tightest.__wrapped__)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert (machine.default_threads(), machine.default_memory()) == (threads, memory)

"""Default memory and threads under control groups, as systemd, Slurm and containers lay them out."""

import pytest

from fqfs.options import LEAST_MEMORY, parse_memory, thread_count
from fqfs.util import machine

GIB = 1 << 30


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, text in {"own": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine.os, "sysconf", {"SC_PHYS_PAGES": 1 << 24, "SC_PAGE_SIZE": 4096}.get)
    return lay_out


@pytest.mark.parametrize(
    ("membership", "files", "ceiling"),
    [
        ("0::/a/b", {"a/b/memory.max": "max"}, 32 * GIB),
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": 8 * GIB}, 4 * GIB),
        ("0::/a", {"a/memory.max": 8 * GIB, "a/memory.high": 6 * GIB}, 3 * GIB),
        ("0::/", {"memory.max": 2 * GIB}, GIB),
        ("0::/", {"memory.max": 1 << 20}, LEAST_MEMORY),
        ("5:cpu,cpuacct:/x\n4:memory:/job:7", {"memory/job:7/memory.limit_in_bytes": 4 * GIB}, 2 * GIB),
        ("4:memory:/docker/hidden", {"memory/memory.limit_in_bytes": 4 * GIB}, 2 * GIB),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 9223372036854771712}, 32 * GIB),
    ],
)
def test_auto_is_half_of_the_lowest_limit(cgroups, membership, files, ceiling):
    cgroups(membership, files)
    assert parse_memory("auto") == ceiling


def test_auto_without_cgroups_is_half_of_the_machine(cgroups):
    assert parse_memory("auto") == 32 * GIB


@pytest.mark.parametrize(
    ("membership", "files", "threads"),
    [
        ("0::/a", {}, 64),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "400000 100000"}, 4),
        ("0::/a", {"a/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "1000 100000"}, 1),
        ("0::/", {"cpu.max": "12800000 100000"}, 64),
        (
            "3:cpu,cpuacct:/x",
            {"cpu,cpuacct/x/cpu.cfs_quota_us": -1, "cpu,cpuacct/x/cpu.cfs_period_us": 1000},
            64,
        ),
        ("3:cpu:/hidden", {"cpu/cpu.cfs_quota_us": 100000, "cpu/cpu.cfs_period_us": 50000}, 2),
    ],
)
def test_threads_keep_to_the_lowest_quota(cgroups, monkeypatch, membership, files, threads):
    cgroups(membership, files)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64))
    assert (thread_count(None), thread_count(9)) == (threads, 9)

"""The memory guard, under the limits of a shell, a container and a batch job."""

import sys

import psutil
import pytest

import stanmm as sm
from stanmm.common import memory
from stanmm.common.limits import check_memory

MB = 10**6
V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_", "cgroup cgroup rw,memory")
V2 = ("memory.max", "memory.current", "", "cgroup2 cgroup2 rw")


@pytest.mark.skipif(sys.platform == "win32", reason="has POSIX paths")
@pytest.mark.parametrize(
    ("files", "membership", "root", "limited"),
    [
        (V2, "0::/job/step", "/", "job"),
        (V2, "0::/job/step", "/", "job/step"),
        (V2, "0::/", "/", "."),
        (V1, "4:memory:/job/step\n3:cpu:/other\n0::/", "/", "job"),
        (V1, "4:memory:/docker/abc", "/docker/abc", "."),
    ],
)
def test_a_control_groups_limit_binds(files, membership, root, limited, tmp_path, monkeypatch):
    (limit, use, prefix, system), tree = files, tmp_path / "tree"
    for name in (".", "job", "job/step", "other"):
        (tree / name).mkdir(exist_ok=True)
        most = {limited: 100 * MB, "other": 1}.get(name, "max" if files is V2 else 2**63 - 4096)
        (tree / name / limit).write_text(f"{most}\n")
        (tree / name / use).write_text(f"{90 * MB}\n")
        (tree / name / "memory.stat").write_text(f"anon 1\n{prefix}inactive_file {20 * MB}\n")
    (tmp_path / "cgroup").write_text(membership + "\n")
    (tmp_path / "mountinfo").write_text(
        f"1 0 8:1 / / rw - ext4 /dev/sda rw\n2 1 0:3 {root} {tree} rw shared:9 - {system}\n"
    )
    monkeypatch.setattr(memory, "PROC", tmp_path)
    check_memory(30 * MB, "It", "")
    with pytest.raises(sm.InputError, match="limit of this container or job"):
        check_memory(30 * MB + 1, "It", "")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these")
@pytest.mark.parametrize(("name", "used"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_binds(name, used):
    process, kind = psutil.Process(), getattr(psutil, name)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), used) + 200 * MB, before[1]))
    try:
        check_memory(50 * MB, "It", "")
        with pytest.raises(sm.InputError, match="is free under this process's ulimit"):
            check_memory(300 * MB, "It", "")
    finally:
        process.rlimit(kind, before)

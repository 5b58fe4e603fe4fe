"""How much more memory this process may take: a container or a batch job gets less than is free."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

PROC = Path("/proc/self")
# By the type of file system: the files with a control group's limit and its use, and the prefix
# in memory.stat of the counts that include its subgroups.
CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}


def _under_ulimit() -> Iterator[int]:
    if sys.platform == "linux":  # elsewhere these limits are absent, or are not enforced
        process = psutil.Process()
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - size


def _control_groups() -> Iterator[tuple[str, Path]]:
    """The folders of this process's control group (cgroup) and of those above it, by version."""
    own = {}
    for line in (PROC / "cgroup").read_text(errors="replace").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (PROC / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        kind, root, folder = system[0], mount[3], Path(mount[4])
        if kind == "cgroup2" or (kind == "cgroup" and "memory" in system[-1].split(",")):
            yield kind, folder
            # A container sees only its own part of the tree, which starts at `root`.
            if kind in own and own[kind].is_relative_to(root):
                for name in own[kind].relative_to(root).parts:
                    folder /= name
                    yield kind, folder


def _under_cgroups() -> Iterator[int]:
    """Cached files count towards a group's use, but the kernel drops them to make room."""
    with suppress(OSError, ValueError, IndexError):
        for kind, folder in _control_groups():
            limit, use, prefix = CGROUP_FILES[kind]
            with suppress(OSError, ValueError):  # a group without a limit has "max", or no file
                room = int((folder / limit).read_text()) - int((folder / use).read_text())
                with suppress(OSError):
                    counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                    for name in ("inactive_file", "active_file"):
                        room += int(counts.get(prefix + name, 0))
                yield room


def free_memory() -> tuple[int, str]:
    """The bytes that are left, and words for the limit that leaves fewest, if any does."""
    found = [(psutil.virtual_memory().available, "")]
    found += [(room, " under this process's ulimit") for room in _under_ulimit()]
    found += [(room, " under the limit of this container or job") for room in _under_cgroups()]
    room, limit = min(found)
    return max(room, 0), limit

"""The CPU quota of Linux's control groups, which containers set without changing the affinity."""

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


@cache
def cgroup_cpus(root: Path = Path("/")) -> int:
    """The whole CPUs that this process's groups allow, or a huge number if they set no quota."""
    quotas = [sys.maxsize]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            # Version 2 has one tree for all controllers, and names none.
            if not controllers or "cpu" in controllers.split(","):
                # A parent's quota holds too. A container may see only the top, which is its own.
                path = PurePosixPath(group.lstrip("/"))
                tree = root / "sys/fs/cgroup" / controllers
                quotas += [_quota(tree / each) for each in (path, *path.parents)]
    return min(quotas)


def _quota(folder: Path) -> int:
    """One group's time in each period, over the period. "max" and -1 stand for no quota."""
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            words = " ".join((folder / name).read_text() for name in files).split()
            time, period = map(int, words)
            if time > 0 and period > 0:
                return max(1, time // period)
    return sys.maxsize

"""The CPU quota of a container or service, which Linux keeps in its control groups."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


@cache
def cpu_quotas() -> tuple[int, ...]:
    """In cores, rounded up: the quotas of this process's groups and of the groups above them."""
    try:
        lines = _MEMBERSHIP.read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        return ()
    quotas = []
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:  # version 2
            root, files = _GROUPS, ["cpu.max"]
        elif "cpu" in controllers.split(","):
            root, files = _GROUPS / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        # A container may know its group's full name and yet see that group as the root.
        inner = Path(group.lstrip("/"))
        for folder in (inner, *inner.parents):
            with suppress(OSError, ValueError):  # no such group, or its quota is "max"
                text = " ".join((root / folder / file).read_text("ascii") for file in files)
                time, period = map(int, text.split())
                if time > 0 and period > 0:
                    quotas.append(math.ceil(time / period))
    return tuple(quotas)

"""The cores and the memory that this process may use, within the limits of containers and batch systems."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_ROOT = Path("/")
_USUAL_MEMORY = 8 << 30


def cores(root: Path = _ROOT) -> int:
    """Those that it may run on, or fewer if a control group has a quota of CPU time. A part of a core counts as one."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu", root):
        quota = _numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return min(limits)


def memory(root: Path = _ROOT) -> int:
    """In bytes: the machine's, or the least limit of a control group."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _control_groups("memory", root):
        limits += _numbers(group, "memory.max", "memory.high", "memory.limit_in_bytes")
    return min((limit for limit in limits if limit > 0), default=_USUAL_MEMORY)


def _control_groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's group and of all above it, since each limit holds. joblib reads only the top one.

    Version 1 has a tree for each controller, and version 2 has one tree, with no name.
    """
    for trees, name in re.findall(r"(?m)^\d+:([^:]*):/(.*)", _text(root / "proc/self/cgroup")):
        if not trees or controller in trees.split(","):
            top = root / "sys/fs/cgroup" / (trees and controller)
            yield from (top / group for group in (Path(name), *Path(name).parents))


def _numbers(group: Path, *files: str) -> list[int]:
    """Where there is no limit, a file is absent, or says max or -1."""
    return [int(word) for file in files for word in _text(group / file).split() if word.isdecimal()]


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""

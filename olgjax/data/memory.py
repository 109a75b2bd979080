"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

from olgjax.errors import InputError

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by controller, in versions 2 and 1 of cgroups


def available_bytes() -> float:
    """The machine's memory, or the limit of a container or a SLURM job if that is lower."""
    return min([psutil.virtual_memory().total, *_group_limits()])


def require_memory(needed: float, keys: str) -> None:
    require_room(needed, available_bytes(), "this process may use", keys)


def require_room(needed: float, available: float, holder: str, keys: str) -> None:
    if needed > available:
        raise InputError(
            f"This needs about {needed / 1e9:,.1f} GB of memory, and {holder} {available / 1e9:,.1f} GB. Lower {keys}."
        )


def _group_limits() -> Iterator[int]:
    """Of this process's control groups and all above them: SLURM limits a job, and runs it some levels below."""
    for line in _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.is_file() else []:
        _, controller, name = line.split(":", 2)
        if controller in _LIMIT_FILES:
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                with contextlib.suppress(OSError, ValueError):  # a level without a limit has no file, or says "max"
                    yield int((_GROUPS / controller / level / _LIMIT_FILES[controller]).read_text())

"""Refusing work that cannot fit in memory, before it starts."""

import os
from pathlib import Path

from olgjax.errors import InputError


def available_bytes() -> float:
    """The machine's memory, or its container's limit if that is lower. Infinite where neither is known."""
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    container = Path("/sys/fs/cgroup/memory.max")
    if container.is_file() and (limit := container.read_text().strip()).isdigit():
        limits.append(int(limit))
    return min(limits)


def require_memory(needed: float, keys: str) -> None:
    if needed > (available := available_bytes()):
        raise InputError(
            f"This needs about {needed / 1e9:,.0f} GB of memory, and the machine has {available / 1e9:,.0f} GB. "
            f"Lower {keys}."
        )

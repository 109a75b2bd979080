"""One training run on several hosts, through `jax.distributed`. The first process alone writes files."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.solver.resuming import hash_of

_HOSTS = checks.section(
    count=checks.whole(1, 16), index=checks.optional(checks.whole(0, 15)), coordinator=checks.optional(checks.text)
)
_LOOPBACK = ("localhost:", "127.0.0.1:")


def join(config: Mapping[str, Any]) -> None:
    """Before anything else uses JAX."""
    hosts = _HOSTS("hosts", config["hosts"])
    count, index, coordinator = hosts["count"], hosts["index"], hosts["coordinator"]
    if count == 1:
        if index is not None or coordinator is not None:
            raise InputError("hosts.index and hosts.coordinator need hosts.count, the number of processes.")
        return
    if count not in (2, 4, 8, 16) or (index or 0) >= count:
        raise InputError("hosts.count must be 1, 2, 4, 8 or 16, and hosts.index must be below it.")
    if coordinator is not None and not coordinator.rpartition(":")[2].isdigit():
        raise InputError(f"hosts.coordinator must be the first host and a free port, as in node1:29500: {coordinator}.")
    if config["out"] is None:
        raise InputError("With several hosts, name a folder that they all can read with out=.")
    if jax.distributed.is_initialized():
        return
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    listening = coordinator if str(coordinator).startswith(_LOOPBACK) else None
    try:
        jax.distributed.initialize(coordinator, count, index, coordinator_bind_address=listening)
    except ValueError:
        raise InputError("Outside SLURM and Open MPI, give each process hosts.index and hosts.coordinator.") from None


def is_first() -> bool:
    return jax.process_index() == 0


def require_same(settings: Mapping[str, Any]) -> None:
    if jax.process_count() > 1:
        own = np.frombuffer(hash_of(settings), np.uint8)
        if (multihost_utils.process_allgather(own) != own).any():
            raise InputError("The processes have different settings. Give each the same command and files.")


def once_the_first_has(prepare: Callable[[], None]) -> None:
    """The first process prepares, and the others wait for it. If it fails they all stop."""
    if jax.process_count() == 1:
        return prepare()
    ready = False
    try:
        if is_first():
            prepare()
            ready = True
    finally:
        ready = bool(multihost_utils.broadcast_one_to_all(np.asarray(ready)))
    if not ready:
        raise InputError("The first process could not start the run. Its own message says why.")

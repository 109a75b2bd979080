"""One training run on several hosts, through `jax.distributed`. The first process alone writes files."""

import os
import re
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
# Open MPI comes first, since it may itself run under SLURM.
_RANK_AND_SIZE = (("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))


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
    if index is None:
        index = _index_from_launcher(count)
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow SIGTERM
    listening = coordinator if str(coordinator).startswith(_LOOPBACK) else None
    try:
        jax.distributed.initialize(coordinator, count, index, _own_gpus(), coordinator_bind_address=listening)
    except ValueError:
        missing = "hosts.index, counted from 0, and hosts.coordinator" if index is None else "hosts.coordinator"
        raise InputError(
            f"Give each process {missing}: the first host and a free port, as in node1:29500. JAX finds that by itself "
            "under srun and Open MPI 4, but not under Open MPI 5."
        ) from None


def leave() -> None:
    """Every process calls this once the shared work is done. The first may then go on alone for as long as it needs.

    Otherwise the others would wait for it as they exit, and after five minutes JAX would abort them all.
    """
    jax.distributed.shutdown()


def _index_from_launcher(count: int) -> int | None:
    for rank, size in _RANK_AND_SIZE:
        if rank in os.environ and size in os.environ:
            if int(os.environ[size]) != count:
                raise InputError(f"hosts.count is {count}, but {os.environ[size]} processes were started ({size}).")
            return int(os.environ[rank])
    return None


def _own_gpus() -> list[int] | None:
    """This process's share of the GPUs that it sees, where an empty list is all of them. JAX would take just one."""
    if "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return None
    if "OMPI_COMM_WORLD_LOCAL_SIZE" in os.environ:
        on_host, place = int(os.environ["OMPI_COMM_WORLD_LOCAL_SIZE"]), int(os.environ["OMPI_COMM_WORLD_LOCAL_RANK"])
    else:
        by_host = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "1")  # as in 2(x3),1
        on_host = max(map(int, re.findall(r"(?:^|,)(\d+)", by_host)))
        place = int(os.environ.get("SLURM_LOCALID", 0))
    if on_host == 1 or "SLURM_GPUS_PER_TASK" in os.environ:
        return []
    if "CUDA_VISIBLE_DEVICES" not in os.environ:
        return [place]
    each = len(os.environ["CUDA_VISIBLE_DEVICES"].split(",")) // on_host  # none, if each sees only its own
    return list(range(place * each, (place + 1) * each))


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

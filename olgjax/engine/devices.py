"""Samples are split over the devices that are present, and everything else is copied to each.

Across hosts, every process runs the same Python on the same numbers, and only the compiled work is divided.
"""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from olgjax.data import memory
from olgjax.errors import InputError
from olgjax.numerics.compiling import on_cpu

Tree = TypeVar("Tree")
_AXIS = "sample"
_MOST_DEVICES = 16  # every count of samples is a multiple of this
_ACROSS_HOSTS = contextvars.ContextVar("across_hosts", default=False)


@contextlib.contextmanager
def across_hosts() -> Iterator[None]:
    """Use the devices of every process of `jax.distributed`. All of them must run the block."""
    processes = jax.process_count()
    if processes == 1 or _ACROSS_HOSTS.get():
        yield
        return
    if _MOST_DEVICES % processes:
        raise InputError(f"Samples can be split among 2, 4, 8 or 16 processes, but there are {processes}.")
    token = _ACROSS_HOSTS.set(True)
    jax.clear_caches()  # traced functions remember their devices
    try:
        yield
    finally:
        _ACROSS_HOSTS.reset(token)
        jax.clear_caches()


def _mesh() -> Mesh:
    return _mesh_of(tuple(range(jax.process_count())) if _ACROSS_HOSTS.get() else (jax.process_index(),))


@functools.cache
def _mesh_of(processes: tuple[int, ...]) -> Mesh:
    owned = [jax.local_devices(process) for process in processes]
    each = 2 ** int(math.log2(min(*map(len, owned), _MOST_DEVICES // len(processes))))
    return Mesh(np.array([device for devices in owned for device in devices[:each]]), (_AXIS,))


def count() -> int:
    return _mesh().size


def described() -> str:
    return f"{count()} {_mesh().devices[0].device_kind} device{'s' * (count() > 1)}"


def require_memory(needed: int | float, keys: str) -> None:
    """For arrays that live on the devices: a GPU has less memory than its host. A CPU reports no limit of its own."""
    memory.require_memory(needed, keys)
    limits = [(device.memory_stats() or {}).get("bytes_limit", math.inf) for device in _mesh().local_devices]
    memory.require_room(needed, sum(limits), f"JAX may use, on {described()},", keys)


def split(tree: object) -> Any:
    """Divide the last axis of every array among the devices."""

    def place(array: np.ndarray | jax.Array) -> jax.Array:
        axis = _AXIS if array.shape[-1] % count() == 0 else None
        return _put(array, PartitionSpec(*[None] * (array.ndim - 1), axis))

    return jax.tree.map(place, tree)


def copied(tree: Tree) -> Tree:
    return jax.tree.map(lambda leaf: _put(leaf, PartitionSpec()) if eqx.is_array(leaf) else leaf, tree)


def _put(array: Any, partition: PartitionSpec) -> jax.Array:
    sharding = NamedSharding(_mesh(), partition)
    if on_cpu() and isinstance(array, jax.Array) and len(array.devices()) == 1 < sharding.num_devices and not partition:
        array = np.asarray(array)  # CPU devices share one copy of this, and would each make their own of JAX's
    if sharding.is_fully_addressable or not getattr(array, "is_fully_addressable", True):
        return jax.device_put(array, sharding)
    whole = np.asarray(array)
    return jax.make_array_from_callback(whole.shape, sharding, lambda index: whole[index])


def gathered(tree: object) -> Any:
    """Every array whole, in NumPy."""

    def gather(array: Any) -> np.ndarray:
        at_hand = not isinstance(array, jax.Array) or array.is_fully_addressable or array.is_fully_replicated
        return np.asarray(array if at_hand else multihost_utils.process_allgather(array, tiled=True))

    return jax.tree.map(gather, tree)


def pieces(array: jax.Array) -> list[np.ndarray]:
    """Each device's samples of a split array. On a CPU nothing is copied."""
    if array.is_fully_replicated or not array.is_fully_addressable:
        return [gathered(array)]
    return [np.asarray(shard.data) for shard in array.addressable_shards]


def joined(batches: list[Tree]) -> Tree:
    """Batches side by side, in NumPy."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=-1), *gathered(batches))


def agreed(opinion: bool) -> bool:
    """The first process's, for a choice that depends on the clock or the machine."""
    return bool(multihost_utils.broadcast_one_to_all(np.asarray(opinion))) if _ACROSS_HOSTS.get() else opinion


def on_each(function: Callable[[Any, Any], Any], shared: Any, samples: Any, *, summed: bool = False) -> Any:
    """`function(shared, samples)`, with each device working on its own share of the samples.

    Its results have samples last. With `summed` it returns a pair, whose first part it has made equal on all devices
    by `total`.
    """
    if count() == 1 or jax.tree.leaves(samples)[0].shape[-1] % count():
        return function(shared, samples)
    arrays, static = eqx.partition(shared, eqx.is_array)

    def local(arrays: Any, samples: Any) -> Any:
        results = function(eqx.combine(arrays, static), jax.tree.map(_samples_last, samples))
        return (
            (results[0], jax.tree.map(_samples_first, results[1])) if summed else jax.tree.map(_samples_first, results)
        )

    whole, divided = PartitionSpec(), PartitionSpec(_AXIS)
    results = jax.shard_map(
        local,
        mesh=_mesh(),
        in_specs=(whole, divided),
        out_specs=(whole, divided) if summed else divided,
        check_vma=False,
    )(arrays, jax.tree.map(_samples_first, samples))
    return (results[0], jax.tree.map(_samples_last, results[1])) if summed else jax.tree.map(_samples_last, results)


def total(tree: Tree) -> Tree:
    """The sum over devices, inside `on_each`."""
    return jax.lax.psum(tree, _AXIS) if _AXIS in jax.sharding.get_abstract_mesh().manual_axes else tree


def _samples_first(array: jax.Array) -> jax.Array:
    return jax.numpy.moveaxis(array, -1, 0)


def _samples_last(array: jax.Array) -> jax.Array:
    return jax.numpy.moveaxis(array, 0, -1)

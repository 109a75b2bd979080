"""Samples are split over the devices that are present, and everything else is copied to each."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Tree = TypeVar("Tree")
_AXIS = "sample"
_MOST_DEVICES = 16  # every count of samples is a multiple of this


@functools.cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()[: 2 ** int(math.log2(min(jax.device_count(), _MOST_DEVICES)))]), (_AXIS,))


def _by_sample(array: np.ndarray | jax.Array) -> NamedSharding:
    axis = _AXIS if array.shape[-1] % _mesh().size == 0 else None
    return NamedSharding(_mesh(), PartitionSpec(*[None] * (array.ndim - 1), axis))


def split(tree: object) -> Any:
    """Divide the last axis of every array among the devices."""
    return jax.tree.map(lambda array: jax.device_put(array, _by_sample(array)), tree)


def on_each(function: Callable[[Any, Any], Any], shared: Any, samples: Any, *, summed: bool = False) -> Any:
    """`function(shared, samples)`, with each device working on its own share of the samples.

    Its results have samples last. With `summed` it returns a pair, whose first part it has made equal on all devices
    by `total`.
    """
    if _mesh().size == 1 or (not summed and jax.tree.leaves(samples)[0].shape[-1] % _mesh().size):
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
    return tree if _mesh().size == 1 else jax.lax.psum(tree, _AXIS)


def _samples_first(array: jax.Array) -> jax.Array:
    return jax.numpy.moveaxis(array, -1, 0)


def _samples_last(array: jax.Array) -> jax.Array:
    return jax.numpy.moveaxis(array, 0, -1)


def copied(tree: Tree) -> Tree:
    whole = NamedSharding(_mesh(), PartitionSpec())
    return jax.tree.map(lambda leaf: jax.device_put(leaf, whole) if eqx.is_array(leaf) else leaf, tree)


def joined(batches: list[Tree]) -> Tree:
    """Batches side by side, on the host."""
    return jax.tree.map(lambda *arrays: np.concatenate([np.asarray(array) for array in arrays], axis=-1), *batches)

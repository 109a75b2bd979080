"""Samples are split over the devices that are present, and everything else is copied to each."""

import functools
import math
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Tree = TypeVar("Tree")
_MOST_DEVICES = 16  # every count of samples is a multiple of this


@functools.cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()[: 2 ** int(math.log2(min(jax.device_count(), _MOST_DEVICES)))]), ("sample",))


def _by_sample(array: np.ndarray | jax.Array) -> NamedSharding:
    axis = "sample" if array.shape[-1] % _mesh().size == 0 else None
    return NamedSharding(_mesh(), PartitionSpec(*[None] * (array.ndim - 1), axis))


def split(tree: Tree) -> Tree:
    """Divide the last axis of every array among the devices."""
    return jax.tree.map(lambda array: jax.device_put(array, _by_sample(array)), tree)


def keep_split(tree: Tree) -> Tree:
    """The same, inside a compiled function."""
    return jax.tree.map(lambda array: jax.lax.with_sharding_constraint(array, _by_sample(array)), tree)


def copied(tree: Tree) -> Tree:
    whole = NamedSharding(_mesh(), PartitionSpec())
    return jax.tree.map(lambda leaf: jax.device_put(leaf, whole) if eqx.is_array(leaf) else leaf, tree)


def joined(batches: list[Tree]) -> Tree:
    """Batches side by side, on the host."""
    return jax.tree.map(lambda *arrays: np.concatenate([np.asarray(array) for array in arrays], axis=-1), *batches)

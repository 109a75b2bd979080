"""Floating-point precision, set for a block of code and never for the whole process."""

import contextlib
from collections.abc import Iterator
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

Tree = TypeVar("Tree")


@contextlib.contextmanager
def precision(name: str) -> Iterator[None]:
    """Compute in `float32` or `float64`, with full products."""
    with jax.enable_x64(name == "float64"), full_products():
        yield


@contextlib.contextmanager
def full_products() -> Iterator[None]:
    """Matrix products keep every digit: a GPU's default, TF32, is too coarse to difference. It is a decorator too."""
    with jax.default_matmul_precision("highest"):
        yield


def on_device(tree: object) -> Any:
    """Every array of a tree as a JAX array of the current precision."""

    def convert(leaf: object) -> object:
        if is_traced(leaf) and eqx.is_inexact_array(leaf):
            return jnp.asarray(leaf, jnp.result_type(float))
        if not _is_concrete(leaf):
            return leaf
        array = np.asarray(leaf)
        wanted = jnp.result_type(float) if array.dtype.kind == "f" else jax.dtypes.canonicalize_dtype(array.dtype)
        return jax.device_put(array.astype(wanted))

    return jax.tree.map(convert, tree)


def on_host(tree: Tree) -> Tree:
    """Every array of a tree as a NumPy array, which keeps its precision outside the block that made it."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if _is_concrete(leaf) else leaf, tree)


def halved(array: Any) -> Any:
    """Its leading 16 bits, as integers: a CPU would convert a whole array of short floats for each row that it sets."""
    return jax.lax.bitcast_convert_type(array.astype(jnp.bfloat16), jnp.uint16)


def unhalved(array: Any) -> Any:
    return jax.lax.bitcast_convert_type(array, jnp.bfloat16).astype(jnp.result_type(float))


def is_traced(leaf: object) -> bool:
    return isinstance(leaf, jax.core.Tracer)  # pyright: ignore[reportAttributeAccessIssue]


def is_transformed(tree: object) -> bool:
    """Whether work on this tree would be part of a `jit`, a `vmap` or a `grad`."""
    return any(map(is_traced, jax.tree.leaves((tree, jax.device_put(0)))))


def _is_concrete(leaf: object) -> bool:
    return eqx.is_array(leaf) and not is_traced(leaf)

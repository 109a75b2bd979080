"""Working on some of a field's stages, such as a few ages at a time."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from olgjax.numerics.compiling import fusion_barrier, on_cpu
from olgjax.numerics.grids import STAGE, Rows

Fields = TypeVar("Fields")
AllStages = Float[Array, "*#shock _rows all_stages #group #sample"]
CACHED_POINTS = 80_000  # the size of array at which a CPU works fastest


class Window(eqx.Module):
    """Consecutive stages. They are cheaper to read than any others."""

    start: Int[Array, ""]
    size: int = eqx.field(static=True)


Stages = Window | Int[Array, " stage"] | None  # which stages to evaluate; None is all of them


def take_stages(field: AllStages, stages: Stages) -> Rows:
    """These stages of a field."""
    if isinstance(stages, Window):
        return jax.lax.dynamic_slice_in_dim(
            field, stages.start, stages.size, field.ndim + STAGE, allow_negative_indices=False
        )
    return field if stages is None else jnp.take(field, stages, axis=STAGE, mode="clip")


def stage_indices(stages: Stages, count: int) -> Int[Array, " stage"]:
    """The indices of these stages, out of `count`."""
    if isinstance(stages, Window):
        return stages.start + jnp.arange(stages.size)
    return jnp.arange(count) if stages is None else stages


def next_stages(stages: Stages, count: int) -> Int[Array, " stage"]:
    """The stage after each of these. The last stands in for the one after it."""
    return jnp.minimum(stage_indices(stages, count) + 1, count - 1)


def stages_before(field: AllStages, stages: Stages, first: Rows) -> Rows:
    """The stage before each of these, with `first` before the first."""
    indices = stage_indices(stages, field.shape[STAGE])
    if isinstance(stages, Window):
        window = fusion_barrier(take_stages(field, Window(jnp.maximum(stages.start - 1, 0), stages.size)))
        before = jnp.where(stages.start == 0, jnp.roll(window, 1, axis=STAGE), window)
    else:
        before = take_stages(field, indices - 1)
    return fusion_barrier(jnp.where(indices[:, None, None] == 0, first, before))


def zero_at_last(field: Rows, stages: Stages, count: int) -> Rows:
    """A field of these stages, with zeros in the last of all."""
    # A weight, since a loop that selects by a scalar is not vectorised.
    weight = (stage_indices(stages, count) < count - 1).astype(field.dtype)
    return fusion_barrier(weight[:, None, None]) * field


def scan_stages(
    step: Callable[[Array, Window], tuple[Array, Fields]], first: Array, count: int, *, reverse: bool
) -> Fields:
    """Carry a field through the stages one at a time, and join the fields that each step gives beside it."""
    stages = jnp.arange(count, dtype=jnp.int32)
    _, found = jax.lax.scan(lambda carried, stage: step(carried, Window(stage, 1)), first, stages, reverse=reverse)
    return jax.tree.map(lambda fields: jnp.moveaxis(fields[..., 0, :, :], 0, STAGE), found)


def by_windows(function: Callable[[Stages], Fields], count: int, points_per_stage: int) -> Fields:
    """`function(None)`, computed on a CPU a few stages at a time so that its arrays stay in the cache."""
    size = max(1, CACHED_POINTS // points_per_stage)
    if size >= count or not on_cpu():
        return function(None)
    windows = math.ceil(count / size)
    size = math.ceil(count / windows)
    compute = jax.jit(lambda start: function(Window(start, size)))  # traced once, for its shape and for the loop
    like = jax.eval_shape(compute, jnp.int32(0))

    def fill(index: Array, wholes: Fields) -> Fields:
        start = jnp.minimum(index * size, count - size).astype(jnp.int32)  # the last window may overlap
        put = functools.partial(jax.lax.dynamic_update_slice_in_dim, start_index=start, axis=STAGE)
        return jax.tree.map(put, wholes, compute(start))

    empty = jax.tree.map(lambda part: jnp.zeros((*part.shape[:STAGE], count, *part.shape[-2:]), part.dtype), like)
    return jax.lax.fori_loop(0, windows, fill, empty)

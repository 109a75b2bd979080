"""Jumps along the quadratic grid: reading a field where they land, moving masses there, and fields on fewer nodes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from olgjax.numerics.compiling import fusion_barrier, on_cpu
from olgjax.numerics.control import either
from olgjax.numerics.grids import NODE, Field, Nodes, Rows, column, hat_basis, rows, shift, stack_rows

Index = Int[Array, "*#shock _rows #stage #group #sample"]


def unit_nodes(count: int) -> np.ndarray:
    """The quadratic grid with a top of 1."""
    return np.linspace(0.0, 1.0, count) ** 2


def read_between(field: Rows, known: np.ndarray, wanted: np.ndarray) -> Rows:
    """A field whose rows lie at the `known` points, at others: linear between them, and level beyond."""
    place = np.interp(wanted, known, np.arange(len(known)))
    below = np.minimum(place.astype(int), len(known) - 2)
    low, high = (jnp.take(field, index, axis=NODE, mode="clip") for index in (below, below + 1))
    return fusion_barrier(low + column(jnp.asarray(place - below, field.dtype)) * (high - low))


def gathered_onto(masses: Field, count: int) -> Rows:
    """Masses on a quadratic grid with the same top and `count` nodes. Each keeps its mean."""
    hats = jnp.asarray(hat_basis(unit_nodes(masses.shape[NODE]), unit_nodes(count)).T, masses.dtype)
    return jnp.tensordot(hats, masses, 1)


def located(points: Rows, nodes: Nodes) -> tuple[Index, Rows, Rows]:
    """The node below each point, the share of the way to the next, and the width between them."""
    unit = nodes[-1] / (len(nodes) - 1) ** 2
    place = jnp.maximum(points, 0.0) / unit
    below = jnp.minimum(jnp.floor(jnp.sqrt(place)), len(nodes) - 2)
    return below.astype(jnp.int32), (place - below * below) / (2 * below + 1), unit * (2 * below + 1)


def rows_at(field: Rows, index: Index) -> Rows:
    return jnp.take_along_axis(field, index, axis=NODE, mode="promise_in_bounds")


def change_along(field: Field, displacement: Field, nodes: Nodes, curvature: ArrayLike) -> Field:
    """The field at each node plus its displacement, less the field at that node.

    It is read from a quadratic spline, since straight lines would leave a saw tooth in second differences. Past the top
    its slope falls as that of a power with this `curvature` does.
    """
    last, top = len(nodes) - 1, nodes[-1]
    beyond_last = 3 * (rows(field, -1, None) - rows(field, -2, -1)) + rows(field, -3, -2)
    extended = fusion_barrier(stack_rows(rows(field, 1, 2), field, beyond_last))  # the grid is even in √wealth
    points = column(nodes) + displacement
    place = last * jnp.sqrt(jnp.clip(points / top, 1e-20, 1.0))
    nearest = jnp.round(place)
    index = jnp.broadcast_to(nearest.astype(jnp.int32), jnp.broadcast_shapes(place.shape, field.shape))
    lower, middle, upper = (rows_at(extended, index + offset) for offset in range(3))
    rest, own_bend = place - nearest, rows(extended, None, -2) + rows(extended, 2, None) - 2 * field
    within = middle - field + rest * (upper - lower) / 2 + (rest**2 / 2 + 1 / 8) * (upper + lower - 2 * middle)
    past = jnp.maximum(points / top - 1, 0.0)
    return fusion_barrier(within - own_bend / 8 + (upper - lower) * (last / 4) * past / (1 + past * curvature / 2))


def displaced_masses(masses: Float[Array, "node stage group sample"], displacement: Field, nodes: Nodes) -> Field:
    """Each is split between the nodes beside where it lands, which keeps its mean up to the top."""
    below, share, _ = located(jnp.minimum(column(nodes) + displacement, nodes[-1]), nodes)
    width, upper = masses[0].size, masses * jnp.clip(share, 0.0, 1.0)
    index = (below * width + jnp.arange(width, dtype=jnp.int32).reshape(masses.shape[1:])).ravel()
    # Both neighbours in one scatter, which a CPU runs an element at a time.
    pairs = jnp.zeros((masses.size, 2), masses.dtype)
    pairs = pairs.at[index].add(jnp.stack([masses - upper, upper], -1).reshape(-1, 2), mode="promise_in_bounds")
    stays, rises = jnp.moveaxis(pairs.reshape(*masses.shape, 2), -1, 0)
    return stays + shift(rises, 1)


def for_chosen(function: Callable[..., Array], chosen: Bool[Array, " sample"], field: Array, *others: Any) -> Array:
    """`function(field, *others)` for the few samples that are chosen. It must leave any other sample as it is."""
    if len(chosen) == 1 or not on_cpu():  # this branch alone has reverse derivatives
        return either(chosen.any(), lambda: function(field, *others), lambda: field)
    order = jnp.argsort(~chosen)

    def change(count: Array, field: Array) -> Array:
        one = jax.tree.map(lambda array: jax.lax.dynamic_slice_in_dim(array, order[count], 1, -1), (field, *others))
        return jax.lax.dynamic_update_slice_in_dim(field, fusion_barrier(function(*one)), order[count], -1)

    return jax.lax.fori_loop(0, chosen.sum(), change, field)

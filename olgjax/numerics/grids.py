"""Arrays on a grid, and the one order of axes that they share.

A *field* ends in the axes (node, stage, group, sample): a continuous state such as wealth, a stage such as age, a
discrete state such as income, and a batch. A leading shock axis is optional. Samples come last, so that recurrences
along the nodes run on contiguous vectors.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics.compiling import fusion_barrier

NODE, STAGE, GROUP = -4, -3, -2

# Within one call, tests hold every axis of one name to one length. After `#` it may also be 1.
Nodes = Float[Array, " node"]
Field = Float[Array, "*#shock #node #stage #group #sample"]
Slopes = Float[Array, "*#shock #segment #stage #group #sample"]  # between neighbouring nodes
Row = Float[Array, "*#shock 1 #stage #group #sample"]  # the same at every node
Rows = Float[Array, "*#shock _rows #stage #group #sample"]  # any number of them


def quadratic_nodes(top: ArrayLike, count: int) -> Nodes:
    """Nodes on [0, top] whose spacing shrinks towards zero."""
    return jnp.linspace(0.0, 1.0, count) ** 2 * top


def column(nodes: Nodes) -> Float[Array, "node 1 1 1"]:
    """A vector over nodes, shaped to broadcast against a field."""
    return nodes[:, None, None, None]


def spacing(nodes: Nodes) -> Float[Array, "node-1 1 1 1"]:
    return column(jnp.diff(nodes))


def rows(field: Rows, start: int | None, stop: int | None) -> Rows:
    """A slice along the nodes."""
    return field[..., start:stop, :, :, :]


def sum_rows(field: Field) -> Row:
    """The sum along the nodes, as a field of one row. On a CPU a matrix product is several times faster than `sum`."""
    flat = fusion_barrier(field).reshape(*field.shape[: NODE + 1], -1)
    ones = fusion_barrier(jnp.ones((*flat.shape[:-2], 1, flat.shape[-2]), field.dtype))
    return (ones @ flat).reshape(*field.shape[:NODE], 1, *field.shape[NODE + 1 :])


def stack_rows(*fields: Rows) -> Rows:
    return jnp.concatenate(fields, axis=NODE)


def shift(field: Field, by: int) -> Field:
    """Row j of the result is row j - by of `field`, or zero where there is none."""
    return pad_rows(field, by, -by)


def pad_rows(field: Rows, before: int, after: int) -> Rows:
    widths = [(0, 0, 0)] * field.ndim
    widths[NODE] = (before, after, 0)
    return lax.pad(field, jnp.zeros((), field.dtype), widths)


def slopes(field: Field, nodes: Nodes) -> Slopes:
    return (rows(field, 1, None) - rows(field, None, -1)) / spacing(nodes)


def hat_basis(points: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The matrix [point, knot] that interpolates linearly from knots to points."""
    return np.stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))], axis=1)


def lottery(points: Row, nodes: Nodes) -> Field:
    """Split each point between its two neighbouring nodes, keeping its mean."""
    passed = jnp.clip((points - column(nodes[:-1])) / spacing(nodes), 0.0, 1.0)
    return fusion_barrier(stack_rows(jnp.ones_like(points), passed) - pad_rows(passed, 0, 1))

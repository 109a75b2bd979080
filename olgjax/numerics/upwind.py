"""Implicit upwind steps along the nodes, given a velocity at each."""

import jax.numpy as jnp
from jaxtyping import ArrayLike

from olgjax.numerics import tridiagonal
from olgjax.numerics.grids import Field, Nodes, Row, column, pad_rows, rows, spacing, sum_rows


def jump_rates(velocity: Field, nodes: Nodes) -> tuple[Field, Field]:
    """The rates of jumping one node up and one node down. Nothing leaves the grid."""
    inverse = 1.0 / spacing(nodes)
    return jnp.maximum(velocity, 0.0) * pad_rows(inverse, 0, 1), jnp.maximum(-velocity, 0.0) * pad_rows(inverse, 1, 0)


def move_masses(masses: Field, displacement: Field, nodes: Nodes) -> Field:
    """One implicit step of the forward equation. Keeps total mass and non-negativity for any displacement."""
    up, down = jump_rates(displacement, nodes)
    return tridiagonal.solve(-down, 1.0 + up + down, -up, masses, transposed=True)


def move_points(points: Row, displacement: Field, nodes: Nodes) -> Row:
    """Solve x - displacement(x) = point exactly, for a displacement that is linear between nodes.

    The result stays on the grid.
    """
    origin = column(nodes) - displacement
    width = jnp.maximum(rows(origin, 1, None) - rows(origin, None, -1), 1e-3 * spacing(nodes))
    passed = jnp.clip((points - rows(origin, None, -1)) / width, 0.0, 1.0)
    return nodes[0] + sum_rows(passed * spacing(nodes))


def discounted_sum(flow: Field, rate: ArrayLike, velocity: Field, top_ratio: Row, nodes: Nodes) -> Field:
    """Solve rate·v - velocity·v′ = flow. The slope past the top is `top_ratio` times the last one."""
    up, down = jump_rates(velocity, nodes)
    past_top = pad_rows(top_ratio / (nodes[-1] - nodes[-2]), len(nodes) - 1, 0)
    down = down - past_top * jnp.maximum(velocity, 0.0)
    return tridiagonal.solve(-down, up + rate + down, -up, flow)

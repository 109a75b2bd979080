"""Finite Markov chains in continuous time."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics.compiling import fusion_barrier
from olgjax.numerics.grids import GROUP, Field

_UNROLLED = 8  # up to here a sum of products fuses with its neighbours and beats a matrix product


def stationary(rates: Float[Array | np.ndarray, "state state"], xp: ModuleType = jnp) -> Any:
    """The stationary law of a chain that has exactly one. `xp` is JAX's NumPy, or NumPy itself."""
    # With Qᵀp = 0 and 1ᵀp = 1, (Qᵀ + 11ᵀ)p = 1, and that matrix is regular.
    return xp.maximum(xp.linalg.solve(rates.T + 1.0, xp.ones(len(rates), rates.dtype)), 0.0)


def transition(rates: Float[Array, "state state"], duration: ArrayLike) -> Float[Array, "state state"]:
    """exp(duration·rates), by a series and a fixed number of squarings, which compiles far faster than `expm`."""
    squarings = 24
    small = rates * duration / 2**squarings
    excess = small + small @ small / 2 + small @ small @ small / 6  # exp(small) - 1, so that no digit is lost
    excess = jax.lax.fori_loop(0, squarings, lambda _, e: 2 * e + e @ e, excess)
    return jnp.maximum(jnp.eye(len(rates), dtype=rates.dtype) + excess, 0.0)


def mix_groups(matrices: Float[Array, "#stage group group"], field: Field) -> Field:
    """Multiply the group axis of a field by one matrix for each stage."""
    count = field.shape[GROUP]
    if count > _UNROLLED:
        return jnp.einsum("aef,...jafn->...jaen", matrices, field)
    matrices, field = fusion_barrier(matrices), fusion_barrier(field)
    terms = (matrices[:, :, f, None] * field[..., f : f + 1, :] for f in range(count))
    return fusion_barrier(sum(terms, jnp.zeros_like(field)))


def mix_shocks(matrix: Float[Array, "state state"], field: Field) -> Field:
    """Multiply the leading axis of a field by a matrix."""
    if len(matrix) > _UNROLLED:
        return jnp.tensordot(matrix, field, 1)
    return sum((matrix[:, z, None, None, None, None] * field[z] for z in range(len(matrix))), jnp.zeros_like(field))


def draw_paths(
    generator: np.random.Generator, matrix: np.ndarray, before: np.ndarray, steps: int, speed: np.ndarray | float = 1.0
) -> np.ndarray:
    """The next `steps` states [step, chain] of chains now in `before`.

    A chain with a `speed` below 1 stays put for the other share of its steps, which keeps its stationary law.
    """
    thresholds = np.cumsum(np.asarray(matrix, float), axis=1)[:, :-1]
    paths = np.empty((steps, len(before)), np.int32)
    for step in range(steps):
        draw, moves = generator.random((2, len(before)))
        before = paths[step] = np.where(moves < speed, (draw[:, None] >= thresholds[before]).sum(axis=1), before)
    return paths

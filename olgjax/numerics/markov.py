"""Finite Markov chains in continuous time."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics.compiling import fusion_barrier
from olgjax.numerics.grids import GROUP, Field

_UNROLLED = 8  # up to here a sum of products fuses with its neighbours and beats a matrix product


class Jumps(eqx.Module):
    """Jumps that may end a step. Both arrays have the axes (jump, shock state).

    Attributes:
        chances: the probability that a step in this shock state ends in this jump.
        to_states: the shock state that then follows, counted from 0.
    """

    chances: Any
    to_states: Any

    def _between(self, transition: Any) -> Any:
        """The probabilities over a step with no jump, at which switches stay as frequent as they are in this matrix."""
        stay = jnp.eye(len(transition), dtype=transition.dtype)
        room = jnp.maximum(1 - self.chances.sum(axis=0), 1 - jnp.diag(transition))
        return stay + (transition - stay) / room[:, None]

    def _following(self, transition: Any) -> np.ndarray:
        """The probabilities of the next shock state after each event, as `draw_paths` numbers them."""
        return np.vstack([np.asarray(transition, float), np.eye(len(transition))[np.ravel(self.to_states)]])

    def _overall(self, transition: Any) -> np.ndarray:
        """The probabilities over any step."""
        chances = np.asarray(self.chances, float)
        following = self._following(transition).reshape(-1, *np.shape(transition))
        return np.einsum("jz,jzy->zy", np.vstack([1 - chances.sum(axis=0), chances]), following)

    def _drawn(self, states: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """The events of steps in these states, given random numbers from 0 to 1."""
        reached = np.cumsum(np.asarray(self.chances, float), axis=0)[:, states]
        return states + np.shape(self.chances)[1] * ((1 + (uniform >= reached).sum(axis=0)) % (1 + len(reached)))

    def _for_each(self, function: Callable[[Array, Array], Any]) -> Any:
        """`function(shock, jump)`, of arrays with one entry, with leading axes for the jump and the shock state."""
        jumps, states = np.indices(self.chances.shape, np.int32).reshape(2, -1, 1)
        found = jax.lax.map(lambda pair: function(*pair), (states, 1 + jumps))
        return jax.tree.map(lambda array: array.reshape(*self.chances.shape, *array.shape[1:]), found)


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
    generator: np.random.Generator,
    matrix: np.ndarray,
    before: np.ndarray,
    steps: int,
    speed: np.ndarray | float = 1.0,
    jumps: Jumps | None = None,
    often: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The next `steps` events [step, chain] of chains whose last were `before`.

    An *event* is a step's state, plus the number of states times that of the jump which ends it, counted from 1.
    A chain with a `speed` below 1 stays put for the other share of its steps, which keeps its stationary law. It jumps
    `often` times as much as it should. Jumps draw no further random numbers, so they leave the switches as they are.
    """
    thresholds = np.cumsum(np.asarray(matrix, float) if jumps is None else jumps._following(matrix), axis=1)[:, :-1]
    paths = np.empty((steps, len(before)), np.int32)
    for step in range(steps):
        draw, moves = generator.random((2, len(before)))
        free = (moves < speed) | (before >= len(matrix))
        states = np.where(free, (draw[:, None] >= thresholds[before]).sum(axis=1), before)
        before = paths[step] = states if jumps is None else jumps._drawn(states, (1 - moves) / often)
    return paths

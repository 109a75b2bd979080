"""Anderson acceleration of a fixed-point iteration x = x + gap(x)."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int


class Anderson(eqx.Module):
    """The latest points and their gaps, newest first."""

    points: Float[Array, "memory size"]
    gaps: Float[Array, "memory size"]
    count: Int[Array, ""]

    @staticmethod
    def empty(like: Float[Array, " _size"], memory: int) -> "Anderson":
        zeros = jnp.zeros((memory, like.size), like.dtype)
        return Anderson(zeros, zeros, jnp.zeros((), jnp.int32))

    def forget(self, condition: ArrayLike) -> "Anderson":
        return Anderson(self.points, self.gaps, jnp.where(condition, 0, self.count))

    def propose(
        self, point: Float[Array, " _size"], gap: Float[Array, " _size"], damping: ArrayLike
    ) -> tuple[Float[Array, " _size"], "Anderson"]:
        """The next point to try, and the memory with this one in it."""
        known = (jnp.arange(len(self.points)) < self.count)[:, None]
        gap_changes = jnp.where(known, gap - self.gaps, 0.0)
        point_changes = jnp.where(known, point - self.points, 0.0)
        lengths = jnp.maximum(jnp.linalg.norm(gap_changes, axis=1), jnp.finfo(gap.dtype).tiny ** 0.4)
        unit = gap_changes / lengths[:, None]
        ridge = 100 * jnp.finfo(gap.dtype).eps * jnp.eye(len(unit), dtype=gap.dtype)
        weights = jnp.linalg.solve(unit @ unit.T + ridge, unit @ gap) / lengths
        proposal = point + damping * gap - weights @ (point_changes + damping * gap_changes)
        remembered = Anderson(
            jnp.concatenate([point[None], self.points[:-1]]),
            jnp.concatenate([gap[None], self.gaps[:-1]]),
            self.count + 1,
        )
        return proposal, remembered

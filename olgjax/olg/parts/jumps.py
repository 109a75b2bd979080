"""Jumps in the level of capital, and the bond that is safe from them."""

from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike


class CapitalJumps(eqx.Module):
    """At each of `rates`, all capital is multiplied by 1 + its size. Without any, every field is None."""

    sizes: ArrayLike | None
    rates: ArrayLike | None  # by jump, or by jump and shock state
    to_states: ArrayLike | None  # NaN where the shock state stays

    @property
    def count(self) -> int:
        return 0 if self.sizes is None else np.size(self.sizes)

    def by_state(self, states: int, xp: ModuleType = jnp) -> tuple[Any, Any]:
        """The rate of each jump in each shock state, and the state that it leads to."""
        rates = xp.broadcast_to(xp.reshape(self.rates, (self.count, -1)), (self.count, states))
        named = xp.full(self.count, np.nan) if self.to_states is None else xp.asarray(self.to_states)
        return rates, xp.where(xp.isnan(named)[:, None], xp.arange(states), named[:, None]).astype(np.int32)

    def described(self, jump: int) -> str:
        """Of the jump with this number, from 1."""
        size, rates = (np.asarray(part)[jump - 1] for part in (self.sizes, self.rates))
        often = f"{np.min(rates):.3g}" + (f" to {np.max(rates):.3g}" if np.ptp(rates) else "")
        return f"capital {'falls' if size < 0 else 'rises'} by {100 * abs(size):.4g}%, at a rate of {often} a year"


class Bonds(eqx.Module):
    traded: bool = eqx.field(static=True)
    most_leverage: ArrayLike  # the largest share of its wealth that a household may hold in capital

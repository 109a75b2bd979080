"""Aggregate risk: a Markov chain over productivity and depreciation."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics import markov
from olgjax.olg.parts.firm import Scalar


class ShockChain(eqx.Module):
    """Shocks on the grid of time."""

    productivity: Float[Array, " state"]
    depreciation: Float[Array, " state"]
    shares: Float[Array, " state"]  # the stationary law
    transition: Float[Array, "state state"]  # probabilities over one step


class Shocks(eqx.Module):
    productivity: ArrayLike
    depreciation: ArrayLike
    switching_rates: ArrayLike

    def on_grid(self, step: Scalar) -> ShockChain:
        rates = jnp.asarray(self.switching_rates)
        levels = jnp.asarray(self.productivity), jnp.asarray(self.depreciation)
        return ShockChain(*levels, markov.stationary(rates), markov.transition(rates, step))

    def described(self, state: int) -> str:
        productivity, depreciation = (np.asarray(part)[state] for part in (self.productivity, self.depreciation))
        return f"productivity {productivity:.4g}, depreciation {100 * depreciation:.4g}% a year"

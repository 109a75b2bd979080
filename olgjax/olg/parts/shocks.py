"""Aggregate risk: a Markov chain over productivity and depreciation, and jumps in capital."""

from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics import markov
from olgjax.olg.parts.firm import Scalar
from olgjax.olg.parts.jumps import CapitalJumps


class ShockChain(eqx.Module):
    """Shocks on the grid of time. Unless it is `at_risk`, jumps never come, and their mean loss is depreciation."""

    productivity: Float[Array, " state"]
    depreciation: Float[Array, " state"]
    shares: Float[Array, " state"]  # the stationary law
    transition: Float[Array, "state state"]  # probabilities over a step that does not end in a jump
    jumps: markov.Jumps | None = None
    sizes: Any = None  # of the jumps
    rates: Any = None  # (jump, state), a year
    mean_loss: Any = None  # by state, a year, while it stands in for the jumps

    @property
    def at_risk(self) -> bool:
        return self.jumps is not None and self.mean_loss is None

    @property
    def mean_jump(self) -> Any:
        """In each state, the share that jumps add to capital in a year."""
        return self.sizes @ self.rates

    @property
    def wear(self) -> Float[Array, " state"]:
        """The share of capital that is lost in a year, between jumps."""
        return self.depreciation if self.mean_loss is None else self.depreciation + self.mean_loss

    @property
    def following(self) -> np.ndarray:
        """The probabilities of the next shock state, after each event. This and what follows are for the host."""
        return np.asarray(self.transition, float) if self.jumps is None else self.jumps._following(self.transition)

    @property
    def overall(self) -> np.ndarray:
        """The same after any step, by its shock state."""
        return self.following if self.jumps is None else self.jumps._overall(self.transition)

    def draw(self, generator: np.random.Generator, before: np.ndarray, steps: int) -> np.ndarray:
        """The next events (step, history), as `markov.draw_paths` numbers them."""
        return markov.draw_paths(generator, np.asarray(self.transition), before, steps, jumps=self.jumps)

    def ending(self, generator: np.random.Generator, states: np.ndarray) -> np.ndarray:
        """The events of one step in these states. It leaves the generator's own stream as it is."""
        return states if self.jumps is None else self.jumps._drawn(states, generator.spawn(1)[0].random(len(states)))


class Shocks(eqx.Module):
    productivity: ArrayLike
    depreciation: ArrayLike
    switching_rates: ArrayLike

    def shares(self, jumps: CapitalJumps, xp: ModuleType = jnp) -> Any:
        """The stationary law, with the moves that jumps cause."""
        rates = xp.asarray(self.switching_rates)
        if jumps.to_states is not None:
            often, to_states = jumps.by_state(len(rates), xp)
            stay = xp.eye(len(rates))
            rates = rates + xp.sum(often[..., None] * (stay[to_states] - stay), axis=0)
        return markov.stationary(rates, xp)

    def on_grid(self, step: Scalar, jumps: CapitalJumps) -> ShockChain:
        fields = jnp.asarray(self.productivity), jnp.asarray(self.depreciation), self.shares(jumps)
        transition = markov.transition(jnp.asarray(self.switching_rates), step)
        if not jumps.count:
            return ShockChain(*fields, transition)
        rates, to_states = jumps.by_state(len(transition))
        law = markov.Jumps(step * rates, to_states)
        sizes = jnp.asarray(jumps.sizes)
        return ShockChain(*fields, law._between(transition), law, sizes, rates, -sizes @ rates)

    def described(self, state: int) -> str:
        productivity, depreciation = (np.asarray(part)[state] for part in (self.productivity, self.depreciation))
        return f"productivity {productivity:.4g}, depreciation {100 * depreciation:.4g}% a year"

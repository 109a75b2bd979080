"""Effective labour: wages by age and type, idiosyncratic risk, and retirement.

With permanent types, an *income state* is a pair of a type and a state of the chain, and each type's are consecutive.
"""

from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics import markov
from olgjax.olg.parts.population import Population, Types, share_past


class Workforce(eqx.Module):
    """Incomes on their grid."""

    retired: Float[Array, " age"]  # the share of each cell that lies past the retirement age
    efficiency: Float[Array, "age income"]  # effective labour at hours of 1, if nobody retired
    shares: Float[Array, " income"]  # at birth
    composition: Float[Array, "age income"]  # the same at each age, since some types die younger
    levels: Float[Array, " income"]  # over their mean
    switching: Float[Array, "income income"]  # probabilities over one step at work

    @property
    def labour(self) -> Float[Array, "age income"]:
        return (1 - self.retired[:, None]) * self.efficiency

    @property
    def transition(self) -> Float[Array, "age income income"]:
        """On entering each cell, for the part of it that is spent at work. Retirees keep their last income state."""
        still = jnp.eye(len(self.shares), dtype=self.retired.dtype)
        return still + (1 - self.retired[:, None, None]) * (self.switching - still)


class WageProfile(eqx.Module):
    """Wages by age, on any scale: a table, or a polynomial with its constant first."""

    ages: ArrayLike | None
    wages: ArrayLike | None
    coefficients: ArrayLike | None

    def at(self, ages: Any, xp: ModuleType = jnp) -> Any:
        if self.ages is None or self.wages is None:
            return xp.maximum(xp.polyval(xp.flip(xp.array(self.coefficients)), ages), 0.0)
        return xp.maximum(xp.interp(ages, self.ages, self.wages), 0.0)


class Income(eqx.Module):
    levels: ArrayLike
    switching_rates: ArrayLike
    labour_scale: ArrayLike | None
    wage_profile: WageProfile
    types: Types

    def state_levels(self, xp: ModuleType = jnp) -> Any:
        """Of each income state, with its type's."""
        return xp.kron(self.types.listed("levels", xp), xp.asarray(self.levels))

    def efficiency(self, ages: Any, xp: ModuleType = jnp) -> Any:
        """Effective labour at work by age and income state, before `labour_scale`."""
        return xp.outer(self.wage_profile.at(ages, xp), self.state_levels(xp))

    def on_grid(self, population: Population, retirement_age: ArrayLike) -> Workforce:
        rates, levels = jnp.asarray(self.switching_rates), self.state_levels()
        stationary = markov.stationary(rates)
        shares = jnp.kron(self.types.listed("shares"), stationary)
        return Workforce(
            retired=share_past(retirement_age, population),
            efficiency=self.labour_scale * self.efficiency(population.ages),
            shares=shares,
            composition=jnp.kron(population.type_shares, stationary[None]),
            levels=levels / (shares @ levels),
            switching=jnp.kron(jnp.eye(self.types.count), markov.transition(rates, population.step)),
        )

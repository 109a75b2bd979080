"""How households rank uncertain values: by their mean, or by Epstein and Zin's certainty equivalent.

With D the value of one util a year, S = D + (1 - σ)·V is the *stake*, and v = (S/D)^(1/(1-σ)) the value in goods.
Households maximise the mean of v^(1-γ)/(1 - γ). A change of value is *felt* as the change of that, in units that make
the two equal while they are small. So large levels never cancel.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics import markov
from olgjax.numerics.compiling import fusion_barrier
from olgjax.numerics.grids import GROUP, Field

Switches = Float[Array, "#stage group group"]  # probabilities, of income states
_TINY = 1e-20
_LEAST_RATIO = 1e-6  # of a stake to another
_LARGEST_LOG = 50.0


class ExpectedUtility(eqx.Module):
    """The paper's attitude to risk."""

    def felt(self, change: Any, value: Any) -> Any:
        """Of this change from this value."""
        return change

    def worth(self, felt: Any, value: Any) -> Any:
        """The sure change from this value that is felt so."""
        return felt

    def over_incomes(self, switches: Switches, value: Field) -> Field:
        """The sure value that is as good as these switches of income."""
        return markov.mix_groups(switches, value) - self.cost_of_switches(switches, value)

    def change_over_incomes(self, switches: Switches, change: Field, value: Field) -> Field:
        """What this change from `value` adds to `over_incomes` of it."""
        before, after = (self.cost_of_switches(switches, each) for each in (value, value + change))
        return markov.mix_groups(switches, change) - (after - before)

    def cost_of_switches(self, switches: Switches, value: Field) -> Any:
        """The mean of the value over them, less its certainty equivalent."""
        return 0.0

    def log_urgency(self, value: Any) -> Any:
        """The logarithm of v^(σ-γ), by which a marginal value counts in a choice between risks."""
        return jnp.zeros_like(value)


class EpsteinZin(ExpectedUtility):
    curvature: Any  # σ
    risk_aversion: Any  # γ
    horizon: Any  # D, which broadcasts against the values
    types: int = eqx.field(static=True)  # nobody switches between them

    def stake(self, value: Any) -> Any:
        return jnp.maximum(self.horizon + (1 - self.curvature) * value, _TINY)

    def felt(self, change: Any, value: Any) -> Any:
        return _bent(change / self.stake(value), *self._exponents)

    def worth(self, felt: Any, value: Any) -> Any:
        return self.stake(value) * _bent(felt, *self._exponents[::-1])

    def cost_of_switches(self, switches: Switches, value: Field) -> Any:
        """In continuous time it is the mean change less the stake times the mean felt. A step takes that as it stands.

        The certainty equivalent of a whole step has the same limit, but thrice the error. Only where a step's risk is
        large, the asinh bends the cost down to that one's logarithm, which keeps the scheme stable.
        """
        own, states = np.arange(switches.shape[-1])[:, None], switches.shape[-1] // self.types
        if states == 1:
            return 0.0
        others = own - own % states + (own + np.arange(1, states)) % states
        chances, stake = switches[:, own, others, None], fusion_barrier(self.stake(value))
        changes = fusion_barrier(jnp.take(value, others, axis=GROUP, mode="clip") - value[..., None, :])
        felt = jnp.sum(chances * _bent(changes / stake[..., None, :], *self._exponents), axis=GROUP)
        excess = _off_zero(self.risk_aversion - self.curvature)
        return fusion_barrier(jnp.sum(chances * changes, axis=GROUP) - stake * jnp.arcsinh(excess * felt) / excess)

    def log_urgency(self, value: Any) -> Any:
        return (self.curvature - self.risk_aversion) * self._log_goods(value)

    def _log_goods(self, value: Any) -> Any:
        return _log_root(value / jnp.maximum(self.horizon, _TINY), self._exponents[0])

    @property
    def _exponents(self) -> tuple[Array, Array]:
        return _off_zero(1 - self.curvature), _off_zero(1 - self.risk_aversion)


class Aversion(eqx.Module):
    """What Epstein-Zin preferences add at one date. D has axes (age, type)."""

    risk_aversion: ArrayLike
    horizon: Any  # on entering each cell
    later_horizon: Any  # one step on


def horizons_by_age(death_rates: Any, impatience: Any, bequest_strength: Any, step: Any) -> tuple[Any, Any]:
    """D on entering each cell and on leaving it, for a cohort that meets these death rates, by the scheme of V."""

    def step_back(later: Array, death_rate: Array) -> tuple[Array, tuple[Array, Array]]:
        horizon = (later + step * (1 + death_rate * bequest_strength)) / (1 + step * (impatience + death_rate))
        return horizon, (horizon, later)

    return jax.lax.scan(step_back, bequest_strength + jnp.zeros_like(death_rates[0]), death_rates, reverse=True)[1]


def _off_zero(exponent: Any) -> Array:
    """Next to zero, each formula here gives its limit."""
    return exponent + jnp.where(jnp.abs(exponent) < 1e-8, 2e-8, 0.0)


def _log_root(change: Any, exponent: Array) -> Array:
    """log((1 + exponent·change)^(1/exponent))."""
    return jnp.log1p(jnp.maximum(exponent * change, _LEAST_RATIO - 1)) * (1 / exponent)


def _bent(change: Any, old: Array, new: Array) -> Array:
    """((1 + old·change)^(new/old) - 1)/new."""
    log = fusion_barrier(jnp.minimum(new * _log_root(change, old), _LARGEST_LOG))
    return fusion_barrier(jnp.expm1(log) * (1 / new))

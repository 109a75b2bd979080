"""What households enjoy: consumption, and the bequests that they leave."""

import abc
import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from olgjax.numerics.powers import isoelastic, isoelastic_at_slope, isoelastic_slope


class Preferences(eqx.Module):
    """Households' tastes. Subclass it with your own `utility` and `demand`, and pass an instance as `preferences=`.

    Methods act on each entry of an array, and are written with `jax.numpy`. Your own fields are numbers or lists.
    Consumption is divided by the trend of productivity, and utility grows with that trend to the power
    1 - `risk_aversion`. Bequests give De Nardi's warm glow, with that same curvature.
    """

    risk_aversion: ArrayLike
    discount_rate: ArrayLike
    bequest_strength: ArrayLike
    bequest_luxury: ArrayLike

    @abc.abstractmethod
    def utility(self, consumption: ArrayLike) -> Array:
        """u(c), for a year of this consumption. It must be increasing and concave."""

    @abc.abstractmethod
    def demand(self, marginal_utility: Array) -> Array:
        """The consumption at which u′(c) is this."""

    def marginal_utility(self, consumption: ArrayLike) -> Array:
        """u′(c), by automatic differentiation."""
        return jax.jvp(self.utility, (jnp.asarray(consumption, float),), (jnp.ones_like(consumption, float),))[1]

    def bequest_utility(self, bequest: ArrayLike) -> Array:
        """U(x), from leaving this wealth."""
        return isoelastic(1 + jnp.asarray(bequest) / self.bequest_luxury, self.risk_aversion) * self.bequest_strength

    def scale(self, consumption: Array) -> Array:
        """c·u′(c): the utility of a relative rise in consumption. Residuals and gains are measured in it."""
        return consumption * self.marginal_utility(consumption)

    def equivalent(self, gain: Any, scale: Any) -> Any:
        """The relative rise in all consumption that adds `gain` to a lifetime's utility, given its discounted `scale`.

        It computes in NumPy. It is exact for constant relative risk aversion, and otherwise to first order in the gain.
        """
        exponent, ratio = 1 - float(np.asarray(self.risk_aversion)), np.divide(gain, scale)
        with np.errstate(invalid="ignore"):  # no rise is enough, where utility is bounded
            return np.expm1(np.log1p(exponent * ratio) / exponent if exponent else ratio)

    def demand_and_utility(self, marginal_utility: Array) -> tuple[Array, Array]:
        """`demand`, and the utility of it. The solvers spend most of their time here."""
        consumption = self.demand(marginal_utility)
        return consumption, self.utility(consumption)


class CRRA(Preferences):
    """The paper's: u(c) = (c^(1-σ) - 1)/(1 - σ), which is log c at σ = 1.

    With an `intertemporal_elasticity`, `risk_aversion` is γ, and the methods to use are those of `over_time`.
    """

    intertemporal_elasticity: ArrayLike | None = None

    def utility(self, consumption: ArrayLike) -> Array:
        return isoelastic(consumption, self.risk_aversion)

    def marginal_utility(self, consumption: ArrayLike) -> Array:
        return isoelastic_slope(consumption, self.risk_aversion)

    def demand(self, marginal_utility: Array) -> Array:
        return self.demand_and_utility(marginal_utility)[0]

    def demand_and_utility(self, marginal_utility: Array) -> tuple[Array, Array]:
        return isoelastic_at_slope(marginal_utility, self.risk_aversion)


def is_recursive(preferences: Preferences) -> bool:
    return isinstance(preferences, CRRA) and preferences.intertemporal_elasticity is not None


def over_time(preferences: Any) -> Preferences:
    """Those over sure paths of consumption. Their `risk_aversion` is σ."""
    if not is_recursive(preferences):
        return preferences
    curvature = 1 / preferences.intertemporal_elasticity
    return dataclasses.replace(preferences, risk_aversion=curvature, intertemporal_elasticity=None)

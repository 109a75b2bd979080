"""What work costs households, and the hours that they choose at a given marginal utility of consumption."""

import abc
import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from olgjax.numerics.powers import power
from olgjax.numerics.roots import falling_root
from olgjax.olg.parts.preferences import Preferences

_NO_HOURS = -25.0  # the logit that stands for none


class Work(eqx.Module):
    """Utility from consumption and hours, at ages that spend the share `at_work` of their time below retirement.

    Hours n pay `wage`·n^(1 - `progressivity`) in consumption, for a year at work.
    """

    preferences: Preferences  # over consumption, with hours held
    at_work: ArrayLike

    @abc.abstractmethod
    def utility(self, consumption: Array, hours: Array) -> Array: ...

    @abc.abstractmethod
    def scale(self, consumption: Array, hours: Array) -> Array:
        """c·∂u/∂c."""

    @abc.abstractmethod
    def hours(self, marginal_utility: Array, wage: Array, progressivity: ArrayLike | None) -> Array:
        """Those at which -∂u/∂n is marginal pay times this ∂u/∂c."""

    @abc.abstractmethod
    def demand(self, marginal_utility: Array, hours: Array) -> Array:
        """The consumption at which ∂u/∂c is this."""


class Separable(Work):
    """u(c) - χ·n^(1 + 1/φ)/(1 + 1/φ)."""

    frisch_elasticity: ArrayLike
    disutility: ArrayLike

    def utility(self, consumption: Array, hours: Array) -> Array:
        exponent = 1 + 1 / self.frisch_elasticity
        return self.preferences.utility(consumption) - power(hours, exponent) * (
            self.at_work * self.disutility / exponent
        )

    def scale(self, consumption: Array, hours: Array) -> Array:
        return self.preferences.scale(consumption)

    def hours(self, marginal_utility: Array, wage: Array, progressivity: ArrayLike | None) -> Array:
        p = 0.0 if progressivity is None else progressivity
        return power(marginal_utility * (wage * (1 - p) / self.disutility), 1 / (1 / self.frisch_elasticity + p))

    def demand(self, marginal_utility: Array, hours: Array) -> Array:
        return self.preferences.demand(marginal_utility)


class Leisure(Work):
    """u(c^(1-η)·(1 - n)^η). A cell that retirement splits has its share of the logarithm of leisure."""

    leisure_share: ArrayLike

    def utility(self, consumption: Array, hours: Array) -> Array:
        return self.preferences.utility(self._as_if_idle(consumption, hours)) * (1 - self.leisure_share)

    def scale(self, consumption: Array, hours: Array) -> Array:
        return self.preferences.scale(self._as_if_idle(consumption, hours)) * (1 - self.leisure_share)

    def hours(self, marginal_utility: Array, wage: Array, progressivity: ArrayLike | None) -> Array:
        # The condition is η/(1 - η)·c/(1 - n) = marginal pay, where c is the idle's times (1 - n)^complementarity.
        idle, steepness = self._idle_demand(marginal_utility), 1 - self._complementarity
        worth = wage * (1 - self.leisure_share) / self.leisure_share / idle
        if progressivity is None:
            return jnp.maximum(1 - power(worth, -1 / steepness), 0.0)

        def cost(logit: Any) -> Array:
            """log(n^p/(1 - n)^steepness)."""
            return steepness * jax.nn.softplus(logit) - progressivity * jax.nn.softplus(-logit)

        gain = jnp.maximum(jnp.log(worth * (1 - progressivity)), cost(_NO_HOURS))
        guess = jnp.maximum(gain / jnp.where(gain > 0, steepness, jnp.maximum(progressivity, 1e-9)), _NO_HOURS)
        return jax.nn.sigmoid(falling_root(lambda logit: gain - cost(logit), jax.lax.stop_gradient(guess)))

    def demand(self, marginal_utility: Array, hours: Array) -> Array:
        return self._idle_demand(marginal_utility) * power(1 - hours, self._complementarity)

    def _idle_demand(self, marginal_utility: Array) -> Array:
        return self.preferences.demand(marginal_utility / (1 - self.leisure_share))

    def _as_if_idle(self, consumption: Array, hours: Array) -> Array:
        """The consumption that is as good, with no work."""
        return consumption * power(1 - hours, self._weight)

    @property
    def _weight(self) -> Any:
        return self.at_work * self.leisure_share / (1 - self.leisure_share)

    @property
    def _complementarity(self) -> Any:
        """The elasticity of consumption to leisure, at a given marginal utility."""
        return self._weight * (1 / self.preferences.risk_aversion - 1)


class ByAge(eqx.Module):
    """Linear between its ages, and level beyond them."""

    ages: ArrayLike
    values: ArrayLike


class Labour(eqx.Module):
    kind: str = eqx.field(static=True)
    frisch_elasticity: ArrayLike
    disutility: ByAge | ArrayLike | None
    leisure_share: ArrayLike

    @property
    def is_elastic(self) -> bool:
        return self.kind != "fixed"

    @property
    def usual_hours(self) -> Any:
        """A first guess."""
        return 0.9 * (1 - self.leisure_share) if self.kind == "leisure" else 1.0

    def curvature(self, of_utility: Any) -> Any:
        """That which is left in consumption alone."""
        return 1 - (1 - self.leisure_share) * (1 - of_utility) if self.kind == "leisure" else of_utility

    def over_consumption(self, preferences: Preferences) -> Preferences:
        """Preferences with the curvature that utility has in consumption alone."""
        if self.kind != "leisure":
            return preferences
        return dataclasses.replace(preferences, risk_aversion=self.curvature(preferences.risk_aversion))

    def work(self, preferences: Preferences, ages: ArrayLike, at_work: ArrayLike) -> Work:
        if self.kind == "leisure":
            return Leisure(self.over_consumption(preferences), at_work, self.leisure_share)
        weight: Any = self.disutility
        weight = jnp.interp(ages, weight.ages, weight.values) if isinstance(weight, ByAge) else weight
        return Separable(preferences, at_work, self.frisch_elasticity, weight)

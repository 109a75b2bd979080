"""The household's choice on the wealth grid, and one implicit step of its Bellman equation."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from olgjax.numerics import upwind
from olgjax.numerics.grids import Field, Nodes, column, pad_rows, rows, shift, slopes, stack_rows
from olgjax.olg.preferences import Preferences

_LEAST_SLOPE = 1e-30  # keeps consumption finite where a value function is not increasing
_MOST_NEWTON_STEPS = 40


class Budget(eqx.Module):
    """Wealth x grows by rate·x + income - consumption a year. Both are fields of one row."""

    rate: Field
    income: Field


class Choice(eqx.Module):
    consumption: Field
    saving: Field
    utility: Field


class Household(eqx.Module):
    """Households of some ages, facing a budget.

    They may save past the top of the grid, where the value's slope is `top_ratio` times the last one. A hard ceiling
    would make a kink that moves with the interest rate.
    """

    preferences: Preferences
    nodes: Nodes
    budget: Budget
    top_ratio: Field

    def cash_flow(self) -> Field:
        return self.budget.rate * column(self.nodes) + self.budget.income

    def _forward(self, slope: Field) -> Field:
        return stack_rows(slope, self.top_ratio * rows(slope, -1, None))

    def choose(self, slope: Field) -> Choice:
        """The upwind policy, given the value's slopes between nodes."""
        flow = self.cash_flow()
        slope_up = jnp.maximum(self._forward(slope), _LEAST_SLOPE)
        log_up = jnp.minimum(self.preferences.log_consumption(slope_up), 20.0)
        eat_up = jnp.exp(log_up)
        utility_up = self.preferences.utility_from(log_up, eat_up * slope_up)
        # A node's backward slope is the forward slope of the node below. There is none at zero wealth.
        eat_down, utility_down, slope_down = shift(eat_up, 1), shift(utility_up, 1), shift(slope_up, 1)
        saves = flow > eat_up
        dissaves = flow < eat_down
        prefers_up = utility_up + (flow - eat_up) * slope_up >= utility_down + (flow - eat_down) * slope_down
        up = saves & (~dissaves | prefers_up)
        consumption = jnp.where(up, eat_up, jnp.where(dissaves, eat_down, flow))
        utility_still = self.preferences.utility(jnp.maximum(flow, 1e-12))
        utility = jnp.where(up, utility_up, jnp.where(dissaves, utility_down, utility_still))
        return Choice(consumption, flow - consumption, utility)

    def hamiltonian(self, slope: Field) -> tuple[Field, Choice]:
        # The choice is optimal, so by the envelope theorem a gradient in the slopes need not pass through it.
        choice = self.choose(lax.stop_gradient(slope))
        upwind_slope = jnp.where(choice.saving > 0, self._forward(slope), pad_rows(slope, 1, 0))
        return choice.utility + choice.saving * upwind_slope, choice

    def gap(self, level: Field, slope: Field, rate: ArrayLike, source: Field) -> tuple[Field, Choice]:
        """What is left of the Bellman equation rate·level = H(slope) + source."""
        hamiltonian, choice = self.hamiltonian(slope)
        return hamiltonian + source - rate * level, choice

    def newton_step(self, level: Field, slope: Field, rate: ArrayLike, source: Field) -> tuple[Field, Field]:
        """The changes to level and slope that close the gap for the current policy."""
        gap, choice = self.gap(level, slope, rate, source)
        change = upwind.discounted_sum(gap, rate, lax.stop_gradient(choice.saving), self.top_ratio, self.nodes)
        return change, slopes(change, self.nodes)

    def solve(
        self, level: Field, slope: Field, base_slope: Field, rate: ArrayLike, source: Field, tolerance: ArrayLike
    ) -> tuple[Field, Field]:
        """Close the gap by Newton's method, from a guess. The value's slope is `base_slope + slope`.

        Stops once a step changes the slopes by less than `tolerance`, relatively and in the root mean square; the
        error left is of the order of its square.
        """

        def iterate(state: tuple[Field, Field, Array, Array]) -> tuple[Field, Field, Array, Array]:
            level, slope, _, count = state
            total = base_slope + slope
            level_change, slope_change = self.newton_step(level, total, rate, source)
            size = jnp.sqrt(jnp.mean((slope_change / jnp.maximum(jnp.abs(total), _LEAST_SLOPE)) ** 2))
            return level + level_change, slope + slope_change, size, count + 1

        start = (level, slope, jnp.full((), jnp.inf, level.dtype), jnp.zeros((), jnp.int32))
        level, slope, _, _ = lax.while_loop(
            lambda state: (state[2] > tolerance) & (state[3] < _MOST_NEWTON_STEPS), iterate, start
        )
        return level, slope

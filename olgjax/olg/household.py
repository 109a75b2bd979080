"""The household's choice on the wealth grid, and one implicit step of its Bellman equation."""

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from olgjax.numerics import upwind
from olgjax.numerics.grids import Field, Nodes, column, rows, settled, slopes, stack_rows
from olgjax.olg.preferences import Preferences

_LEAST_SLOPE = 1e-30  # keeps consumption finite where a value function is not increasing
_MOST_NEWTON_STEPS = 40


class Budget(eqx.Module):
    """Wealth x grows by rate·x + income - spending a year. Both are fields of one row."""

    rate: Field
    income: Field


class Choice(eqx.Module):
    consumption: Field
    saving: Field


class Household(eqx.Module):
    """Households of some ages, facing a budget.

    They may save past the top of the grid, where the value's slope is `top_ratio` times the last one. A hard ceiling
    would make a kink that moves with the interest rate.
    """

    preferences: Preferences
    nodes: Nodes
    budget: Budget
    top_ratio: Field
    price: ArrayLike  # of consumption, with its tax

    def cash_flow(self) -> Field:
        """The consumption that keeps wealth level."""
        return (self.budget.rate / self.price) * column(self.nodes) + self.budget.income / self.price

    def _extend(self, slope: Field) -> Field:
        """Row j is node j's backward slope, and row j + 1 its forward one.

        Row 0 is never used: there is no backward choice at the borrowing limit.
        """
        top = self.top_ratio * rows(slope, -1, None)
        return stack_rows(jnp.ones_like(top), slope, top)

    def choose(self, slope: Field) -> Choice:
        """The upwind policy, given the value's slopes between nodes."""
        return self._choose(self._extend(slope))

    def _choose(self, extended: Field) -> Choice:
        flow, extended = self.cash_flow(), jnp.maximum(extended * self.price, _LEAST_SLOPE)
        log = settled(jnp.minimum(self.preferences.log_consumption(extended), 20.0))
        eaten = settled(jnp.exp(log))
        enjoyed = settled(self.preferences.utility_from(log, eaten * extended))
        (slope_down, slope_up), (eat_down, eat_up), (enjoy_down, enjoy_up) = map(_sides, (extended, eaten, enjoyed))
        above_limit = column(self.nodes) > self.nodes[0]
        saves = ~(flow <= eat_up)  # true for NaN, so that a broken value gives a broken policy, not a plausible one
        dissaves = (flow < eat_down) & above_limit
        prefers_up = enjoy_up + (flow - eat_up) * slope_up >= enjoy_down + (flow - eat_down) * slope_down
        up = saves & (~dissaves | prefers_up)
        consumption = settled(jnp.where(up, eat_up, jnp.where(dissaves, eat_down, flow)))
        return Choice(consumption, (flow - consumption) * self.price)

    def hamiltonian(self, slope: Field) -> tuple[Field, Choice]:
        extended = self._extend(slope)
        # The choice is optimal, so by the envelope theorem a gradient in the slopes need not pass through it.
        choice = self._choose(lax.stop_gradient(extended))
        down, up = _sides(extended)
        gain = jnp.maximum(choice.saving, 0.0) * up + jnp.minimum(choice.saving, 0.0) * down
        return settled(self.preferences.utility(choice.consumption)) + gain, choice

    def gap(self, level: Field, slope: Field, rate: ArrayLike, source: Field) -> tuple[Field, Choice]:
        """What is left of the Bellman equation rate·level = H(slope) + source."""
        hamiltonian, choice = self.hamiltonian(slope)
        return settled(hamiltonian + source - rate * level), choice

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
            size = jnp.sqrt(jnp.mean(settled((slope_change / jnp.maximum(jnp.abs(total), _LEAST_SLOPE)) ** 2)))
            return level + level_change, slope + slope_change, size, count + 1

        start = (level, slope, jnp.full((), jnp.inf, level.dtype), jnp.zeros((), jnp.int32))
        level, slope, _, _ = lax.while_loop(
            lambda state: (state[2] > tolerance) & (state[3] < _MOST_NEWTON_STEPS), iterate, start
        )
        return level, slope


def _sides(extended: Field) -> tuple[Field, Field]:
    return rows(extended, None, -1), rows(extended, 1, None)

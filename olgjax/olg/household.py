"""The household's choice between consumption and saving."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import ArrayLike

from olgjax.numerics.grids import Field, Nodes, Row, Rows, Slopes, column, rows
from olgjax.numerics.hjb import Agent
from olgjax.olg.parts.preferences import Preferences


class Budget(eqx.Module):
    """Wealth x grows by return_on_wealth·x + income - spending a year. The return is net of taxes and of growth."""

    return_on_wealth: Row
    income: Row


class Choice(eqx.Module):
    consumption: Field
    saving: Field


class Household(Agent):
    """Households of some ages, at every node of wealth. Their action is consumption."""

    preferences: Preferences
    nodes: Nodes
    budget: Budget
    price: ArrayLike  # of consumption, with its tax

    def choose(self, slope: Rows) -> tuple[Rows, Rows]:
        """The first-order condition u′(c) = price·∂V/∂x."""
        return self.preferences.demand_and_utility(slope * self.price)

    def stay(self) -> Field:
        """The consumption that keeps wealth level."""
        return (self.budget.return_on_wealth / self.price) * column(self.nodes) + self.budget.income / self.price

    def drift(self, action: Field) -> Field:
        """Saving."""
        return (self.stay() - action) * self.price

    def payoff(self, action: Field) -> Field:
        return self.preferences.utility(action)

    def saving(self, saving: Field) -> Choice:
        """The choice of those who save this much."""
        return Choice(self.stay() - saving / self.price, saving)

    def least_slope(self, years: ArrayLike) -> Slopes:
        """The marginal value of those who spend all that they have within this time."""
        spending = self.budget.income + (self.budget.return_on_wealth + 1 / years) * column(self.nodes[1:])
        return self.preferences.marginal_utility(jnp.maximum(spending, 1e-6) / self.price) / self.price

    def top_ratio(self, slope: Slopes) -> Row:
        """The value's slope past the top over the last one, when consumption continues along a line."""
        widths = jnp.diff(self.nodes[-4:])
        consumption = self.preferences.demand(rows(slope, -2, None) * self.price)
        before, last = rows(consumption, 0, 1), rows(consumption, 1, None)
        beyond = last + jnp.maximum(last - before, 0.0) * (3 * widths[2] - widths[1]) / (widths[1] + widths[2])
        return self.preferences.marginal_utility(beyond) / self.preferences.marginal_utility(last)

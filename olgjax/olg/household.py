"""The household's choice between consumption and saving, and of its hours."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from olgjax.numerics.grids import Field, Nodes, Row, Rows, Slopes, column, rows, stack_rows
from olgjax.numerics.hjb import Agent
from olgjax.numerics.roots import falling_root
from olgjax.olg.parts.labour import Work
from olgjax.olg.parts.preferences import Preferences
from olgjax.olg.pay import Pay

_TINY = 1e-9


class Budget(eqx.Module):
    """Wealth x grows by return_on_wealth·x + income + pay - price·consumption - spread·bonds a year.

    The return is net of taxes and of growth. With fixed labour, `income` includes pay.
    """

    return_on_wealth: Row
    income: Row
    price: Row | None = None  # of consumption, if it is taxed
    pay: Pay | None = None
    at_limit: tuple[Row, Row] | None = None  # the hours and pay of those who have no wealth, and save nothing
    spread: Row | None = None  # after tax, where households hold portfolios
    bonds: Rows | None = None  # at their knots; a `Household` has them at its nodes


class Choice(eqx.Module):
    consumption: Field
    saving: Field
    hours: Field | None = None  # while at work
    pay: Field | None = None


class Household(Agent):
    """Households of some ages, at every node of wealth, with fixed labour. Their action is consumption."""

    preferences: Preferences  # over consumption
    nodes: Nodes
    budget: Budget

    @property
    def price(self) -> Any:
        return 1.0 if self.budget.price is None else self.budget.price

    def choose(self, slope: Rows) -> tuple[Any, Rows | None]:
        """The first-order condition u′(c) = price·∂V/∂x."""
        return self.preferences.demand_and_utility(slope * self.price)

    def stay(self, up: Any, down: Any) -> Any:
        return self._unearned()

    def drift(self, action: Any) -> Field:
        """Saving."""
        return (self._unearned() - action) * self.price

    def payoff(self, action: Any) -> Field:
        return self.preferences.utility(action)

    def choice(self, action: Any, saving: Field) -> Choice:
        return Choice(action, saving)

    def at_slopes(self, slope: Rows) -> Choice:
        """The choices, all but saving, of households with these slopes. The first has no wealth, and cannot borrow."""
        action, at_limit = self.choose(slope)[0], dataclasses.replace(self, nodes=self.nodes[:1])
        first = jax.tree.map(lambda field: rows(field, 0, 1), action)
        saves = at_limit.drift(first) > 0

        def limited(field: Rows, still: Row) -> Rows:
            return stack_rows(jnp.where(saves, rows(field, 0, 1), still), rows(field, 1, None))

        return self.choice(jax.tree.map(limited, action, at_limit.stay(first, first)), jnp.zeros_like(slope))

    def scale(self, choice: Choice) -> Field:
        """c·∂u/∂c: the utility of a relative rise in consumption."""
        return self.preferences.scale(choice.consumption)

    def utility(self, choice: Choice) -> Field:
        return self.payoff(choice.consumption)

    def least_slope(self, years: ArrayLike) -> Slopes:
        """The marginal value of those who spend all that they have within this time."""
        spending = self._income_at_limit() + (self.budget.return_on_wealth + 1 / years) * column(self.nodes[1:])
        return self.preferences.marginal_utility(jnp.maximum(spending, 1e-6) / self.price) / self.price

    def top_ratio(self, slope: Slopes) -> Row:
        """The value's slope past the top over the last one, when consumption continues along a line."""
        widths = jnp.diff(self.nodes[-4:])
        consumption = self.preferences.demand(rows(slope, -2, None) * self.price)
        before, last = rows(consumption, 0, 1), rows(consumption, 1, None)
        beyond = last + jnp.maximum(last - before, 0.0) * (3 * widths[2] - widths[1]) / (widths[1] + widths[2])
        return self.preferences.marginal_utility(beyond) / self.preferences.marginal_utility(last)

    def _unearned(self) -> Field:
        """The consumption that keeps wealth level, before any pay for chosen hours."""
        budget = self.budget
        flow = (budget.return_on_wealth / self.price) * column(self.nodes) + budget.income / self.price
        if budget.spread is None or budget.bonds is None:
            return flow
        return flow - (budget.spread / self.price) * rows(budget.bonds, 0, len(self.nodes))

    def _income_at_limit(self) -> Row:
        return self.budget.income


class _Action(NamedTuple):
    consumption: Any
    hours: Any
    pay: Any


class Worker(Household):
    """The same, when they choose their hours too."""

    work: Work
    progressivity: ArrayLike | None

    def choose(self, slope: Rows) -> tuple[_Action, None]:
        marginal_utility, per_year_at_work = (
            slope * self.price,
            1 / (jnp.maximum(self.work.at_work, _TINY) * self.price),
        )

        def hours_at(rate: Rows) -> Rows:
            return self.work.hours(marginal_utility, jnp.maximum(rate * per_year_at_work, _TINY), self.progressivity)

        assert self.budget.pay is not None
        hours, pay = self.budget.pay.chosen(hours_at, self.progressivity)
        return _Action(self.work.demand(marginal_utility, hours), hours, pay), None

    def stay(self, up: _Action, down: _Action) -> _Action:
        """Between the two sides' actions, which is exact to second order. The borrowing limit has only one side."""
        saving_up, saving_down = self.drift(up), self.drift(down)
        share = jnp.clip(saving_down / jnp.maximum(saving_down - saving_up, _TINY), 0.0, 1.0)
        assert self.budget.at_limit is not None
        hours, pay = (
            jnp.where(column(self.nodes) > 0, low + share * (high - low), at_limit)
            for high, low, at_limit in zip(up[1:], down[1:], self.budget.at_limit, strict=True)
        )
        return _Action(self._unearned() + pay / self.price, hours, pay)

    def at_limit(self) -> tuple[Row, Row]:
        """The static problem: the hours and pay at the marginal utility that makes spending equal income."""

        def overspending(log_slope: Row) -> Array:
            action = self.choose(jnp.exp(log_slope))[0]
            other = self.budget.income + jnp.minimum(action.pay, 0.0)
            spent = action.consumption * self.price + jnp.maximum(-other, 0.0)
            return jnp.log(spent / (jnp.maximum(other, 0.0) + jnp.maximum(action.pay, 0.0) + _TINY))

        guess = jnp.zeros_like(jax.lax.stop_gradient(self.budget.income))
        return self.choose(jnp.exp(falling_root(overspending, guess)))[0][1:]

    def drift(self, action: _Action) -> Field:
        return (self._unearned() + action.pay / self.price - action.consumption) * self.price

    def payoff(self, action: _Action) -> Field:
        return self.work.utility(action.consumption, action.hours)

    def choice(self, action: _Action, saving: Field) -> Choice:
        return Choice(action.consumption, saving, action.hours, action.pay)

    def scale(self, choice: Choice) -> Field:
        assert choice.hours is not None
        return self.work.scale(choice.consumption, choice.hours)

    def utility(self, choice: Choice) -> Field:
        return self.payoff(_Action(choice.consumption, choice.hours, choice.pay))

    def _income_at_limit(self) -> Row:
        assert self.budget.at_limit is not None
        return self.budget.income + self.budget.at_limit[1]

"""The economy at one date: prices, budgets, the household's step back, the distribution's step forward, and markets.

The steady state, perfect foresight and the master equation all drive this. They differ in where the continuation value
comes from: the next age, the next date, or the operator and its derivative.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from olgjax.numerics import markov
from olgjax.numerics.grids import Field, Row, Slopes, pad_rows, rows, slopes, spacing, sum_rows
from olgjax.numerics.hjb import ImplicitStep, Upwind
from olgjax.numerics.stages import Stages, by_windows, next_stages, take_stages
from olgjax.olg import markets, records
from olgjax.olg.household import Budget, Choice, Household
from olgjax.olg.model import Model
from olgjax.olg.records import Flows
from olgjax.olg.state import State

Probabilities = Float[Array, "*shock state #sample"]  # of each shock state: one is certain, except without risk
_NEWTON_TOLERANCE = 1e-5  # on the last step, so the error left is of the order of 1e-10


class Aggregates(eqx.Module):
    """What households take as given, at a batch of dates. A leading axis has the same states under several shocks."""

    capital: Float[Array, " sample"]
    wealth: Float[Array, "age sample"]  # its mean, which sets inheritances
    probabilities: Probabilities
    markets: dict[str, Float[Array, "*shock sample"]]

    @staticmethod
    def of(model: Model, state: State, probabilities: Probabilities, markets: dict[str, Array]) -> "Aggregates":
        return Aggregates(model.capital(state), model.distribution.wealth(state.cohorts), probabilities, markets)

    def each(self, model: Model, function: Callable[..., Any], *more: Any) -> Any:
        """`function(accounts, *more)` at each date. Like `more`, its results have shocks first and samples last."""

        def at_one_date(capital: Array, wealth: Array, probabilities: Array, markets: dict, more: tuple) -> Any:
            return function(model.accounts(capital, wealth, probabilities, markets), *more)

        probabilities = jnp.broadcast_to(self.probabilities, (*self.probabilities.shape[:-1], len(self.capital)))
        at_all = jax.vmap(at_one_date, -1, -1)
        at_all = jax.vmap(at_all, (None, None, 0, 0, 0)) if probabilities.ndim == 3 else at_all
        return at_all(self.capital, self.wealth, probabilities, self.markets, more)


class Plan(eqx.Module):
    """A value function, and the choice that attains it."""

    value: Field
    top_ratio: Row
    choice: Choice


class Date(eqx.Module):
    """A batch of dates. Households need only their budget, so `aggregates` may be left out where nothing is recorded.

    Arguments that come with `stages` hold those ages alone.
    """

    model: Model
    budget: Budget
    aggregates: Any = None

    @staticmethod
    def given(model: Model, aggregates: Aggregates) -> "Date":
        budget = aggregates.each(model, lambda accounts: jax.tree.map(lambda row: row[..., 0], model.budget(accounts)))
        return Date(model, budget, aggregates)

    @staticmethod
    def cleared(
        model: Model, state: State, probabilities: Probabilities, slope: Callable[[], Slopes], top_ratio: Row
    ) -> tuple["Date", Array | None]:
        """The date whose markets clear when the value has this slope, and the gap that is left if it has markets."""
        if not model.markets:
            return Date.given(model, Aggregates.of(model, state, probabilities, {})), None
        names, known_slope = [market.name for market in model.markets], slope()

        def date_at(unknowns: Array) -> Date:
            by_name = dict(zip(names, jnp.unstack(unknowns, axis=-1), strict=True))
            return Date.given(model, Aggregates.of(model, state, probabilities, by_name))

        def gaps(unknowns: Array) -> Array:
            outcomes = model.outcomes(state, date_at(unknowns).choose(known_slope, top_ratio))
            return jnp.stack([outcomes[name] for name in names], axis=-1) - unknowns

        productivity = jnp.einsum("s,...sn->...n", model.shocks.productivity, probabilities)
        output = model.firm.output(productivity, model.capital(state), model.labour)
        unknowns, gap = markets.clear(gaps, jnp.stack([market.guess * output for market in model.markets], axis=-1))
        return date_at(unknowns), gap

    def household(self, stages: Stages = None) -> Household:
        budget = jax.tree.map(lambda row: row if row.shape[-3] == 1 else take_stages(row, stages), self.budget)
        return Household(self.model.preferences, self.model.nodes, budget, self.model.government.price)

    def choose(self, slope: Slopes, top_ratio: Row, stages: Stages = None) -> Choice:
        """The upwind policy, given the value's slopes between nodes."""
        return Choice(*Upwind(self.household(stages), self.model.nodes, top_ratio).policy(slope))

    def expected(self, later: Field, stages: Stages = None) -> Field:
        """What these ages expect of a value at the next age, over switches of income."""
        return markov.mix_groups(self.model.workforce.transition[next_stages(stages, self.model.age_steps)], later)

    def bellman(self, continuation: Field, flow: Any, top_ratio: Row, stages: Stages = None) -> ImplicitStep:
        """One implicit step of the HJB equation: (ρ - (1 - σ)g + π)·V = (continuation - V)/Δ + H(∂V/∂x) + flow."""
        model, preferences = self.model, self.model.preferences
        impatience = preferences.discount_rate - (1 - preferences.risk_aversion) * model.firm.productivity_growth
        discount = 1 / model.step + impatience + self._death_rate(stages)
        upwind = Upwind(self.household(stages), model.nodes, top_ratio)
        return ImplicitStep(upwind, discount, continuation * (1 / model.step) + flow)

    def bequests(self, stages: Stages = None) -> Field:
        """π·U: the flow of utility from the chance of death."""
        return self._death_rate(stages) * self.model.bequest_utility

    def step_back(
        self, later: Field, stages: Stages = None, *, guess: Field | None = None, differentiable: bool = False
    ) -> Plan:
        """The plan of these ages, given their value one step on.

        Unless it is `differentiable` it compiles faster, and its derivatives are not the solution's. A `guess` saves
        most of Newton's steps; where it is not increasing it is not used.
        """
        nodes, household, continuation = self.model.nodes, self.household(stages), self.expected(later, stages)
        # Nobody wants to spend more than all they have within a step. That bounds the guess where no bequest is valued.
        slope = jnp.maximum(slopes(continuation, nodes), household.least_slope(self.model.step))
        top_ratio = household.top_ratio(slope)
        bellman = self.bellman(continuation, self.bequests(stages), top_ratio, stages)
        level = rows(continuation, 0, 1) + pad_rows(jnp.cumsum(slope * spacing(nodes), axis=0), 1, 0)
        if guess is not None:
            usable = jnp.all(slopes(guess, nodes) > 0)
            level, slope = jnp.where(usable, guess, level), jnp.where(usable, slopes(guess, nodes), slope)
        held, level, slope = lax.stop_gradient((bellman, level, slope))
        level, slope = held.solve(level, slope, jnp.zeros_like(slope), _NEWTON_TOLERANCE)
        if differentiable:
            # Newton's step from the solution has the solution's first derivatives, so only this one is differentiated.
            level_change, slope_change = bellman.newton_step(level, slope)
            level, slope = level + level_change, slope + slope_change
        return Plan(level, top_ratio, self.choose(slope, top_ratio, stages))

    def step_forward(
        self, state: State, choose: Callable[[Stages], Choice], *, measure: bool = False
    ) -> tuple[State, Flows | None]:
        """The state one step on: cohorts age by one cell, and save as their new cell does. `measure` adds the flows."""
        model, distribution = self.model, self.model.distribution
        masses = distribution.masses(state.cohorts) if measure else None

        def move(stages: Stages) -> tuple[Field, list[Row]]:
            choice, aged = choose(stages), distribution.age(state.cohorts, stages)
            moved = distribution.move(aged, model.step * choice.saving)
            if masses is None:
                return moved, []
            here, entering = take_stages(masses, stages), distribution.masses(aged)
            centred = records.centred_consumption(choice, model.nodes)
            lost = records.saving_past_top(here, choice.saving)
            return moved, [sum_rows(here * choice.consumption), sum_rows(entering * centred), lost]

        points = len(model.nodes) * state.cohorts[0, 0].size
        cohorts, means = by_windows(move, model.age_steps, points)
        moved = State(cohorts, state.stocks)
        return moved, Flows.of(model, state, moved, *(mean[0].sum(axis=1) for mean in means)) if measure else None

    def record(self, flows: Any) -> dict[str, Array]:
        """What results show of these dates, by name."""
        totals = self.aggregates.each(self.model, lambda *date: records.totals(self.model, *date), *flows.totals)
        return totals | flows.by_age_and_wealth

    def _death_rate(self, stages: Stages) -> Row:
        return take_stages(self.model.population.death_rate[None, :, None, None], stages)


def at_next_age(model: Model, value: Field) -> Field:
    """Each age's value one cell on. After the last cell it is the bequest's."""
    return jnp.concatenate([value[:, 1:], jnp.broadcast_to(model.bequest_utility, value[:, :1].shape)], axis=1)

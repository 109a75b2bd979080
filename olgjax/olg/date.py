"""The economy at one date: prices, budgets, the household's step back, the distribution's step forward, and markets.

The steady state, perfect foresight and the master equation all drive this. They differ in where the continuation value
comes from: the next age, the next date, or the operator and its derivative.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics.compiling import fusion_barrier
from olgjax.numerics.control import either
from olgjax.numerics.grids import Field, Row, Slopes, pad_rows, rows, slopes, spacing, sum_rows
from olgjax.numerics.hjb import ImplicitStep, Upwind
from olgjax.numerics.stages import AllStages, Stages, by_windows, next_stages, stage_indices, take_stages
from olgjax.olg import markets, records
from olgjax.olg.household import Budget, Choice, Household, Worker
from olgjax.olg.model import Model
from olgjax.olg.parts.attitudes import Switches
from olgjax.olg.parts.government import SPREAD
from olgjax.olg.portfolios import Portfolios, at_nodes
from olgjax.olg.records import Flows, Means
from olgjax.olg.state import DEBT, State

Probabilities = Float[Array, "*shock state #sample"]  # of each shock state: one is certain, except without risk
NEWTON_TOLERANCE = 1e-5  # on the last step, so the error left is of the order of 1e-10


class Aggregates(eqx.Module):
    """What households take as given, at a batch of dates. A leading axis has the same states under several shocks."""

    capital: Float[Array, " sample"]
    wealth: Float[Array, "cell sample"]  # its mean by age and type, which sets inheritances
    probabilities: Probabilities
    markets: dict[str, Float[Array, "*shock sample"]]
    stocks: dict[str, Float[Array, " sample"]]
    portfolios: Portfolios | None = None

    @staticmethod
    def of(model: Model, state: State, probabilities: Probabilities, markets: dict[str, Array]) -> "Aggregates":
        wealth = model.distribution.wealth_by_type(state.cohorts)
        return Aggregates(model.capital(state), wealth, probabilities, markets, state.stocks)

    def each(self, model: Model, function: Callable[..., Any], *more: Any) -> Any:
        """`function(model, accounts, *more)` at each date.

        Like `more`, its results have shocks first and samples last. If the model has two sides they are a mix of both.
        """

        def at_one_date(state: tuple, probabilities: Array, markets: dict, more: tuple) -> Any:
            capital, wealth, stocks = state

            def of(side: Model) -> Any:
                ledger = side.ledger(capital, probabilities, markets, stocks)
                return function(side, side.accounts(ledger, wealth, markets), *more)

            return model.mixed(of)

        probabilities = jnp.broadcast_to(self.probabilities, (*self.probabilities.shape[:-1], len(self.capital)))
        at_all = jax.vmap(at_one_date, -1, -1)
        at_all = jax.vmap(at_all, (None, 0, 0, 0)) if probabilities.ndim == 3 else at_all
        markets = self.markets | ({} if self.portfolios is None else {SPREAD: self.portfolios.spread})
        return at_all((self.capital, self.wealth, self.stocks), probabilities, markets, more)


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
        def budget(side: Model, accounts: Any) -> Any:
            return jax.tree.map(lambda row: row[..., 0], side.budget(accounts))

        found, chosen = aggregates.each(model, budget), aggregates.portfolios
        if chosen is not None:
            found = dataclasses.replace(found, spread=chosen.spread[..., None, None, None, :], bonds=chosen.bonds)
        return Date.facing(model, found, aggregates)

    @staticmethod
    def facing(model: Model, budget: Budget, aggregates: Aggregates | None = None) -> "Date":
        """With the static problem at the borrowing limit solved, once for every use of this budget."""
        household = Date(model, budget).household()
        at_limit = household.at_limit() if isinstance(household, Worker) else None
        return Date(model, dataclasses.replace(budget, at_limit=at_limit), aggregates)

    def with_income(self, lump_sums: Any) -> "Date":
        """With these added to households' incomes."""
        budget = dataclasses.replace(self.budget, income=self.budget.income + lump_sums)
        return Date.facing(self.model, budget, self.aggregates)

    def household(self, stages: Stages = None) -> Household:
        model, preferences = self.model, self.model.consumption_preferences
        budget = jax.tree.map(lambda row: row if row.shape[-3] == 1 else take_stages(row, stages), self.budget)
        if budget.bonds is not None:
            budget = dataclasses.replace(budget, bonds=at_nodes(model, budget.bonds))
        if not model.labour.is_elastic:
            return Household(preferences, model.nodes, budget)
        profiles = model.population.ages, 1 - model.workforce.retired
        work = model.labour.work(
            model.preferences, *(take_stages(each[None, :, None, None], stages) for each in profiles)
        )
        return Worker(preferences, model.nodes, budget, work, model.government.taxes.progressivity)

    def choose(self, slope: Slopes, top_ratio: Row, stages: Stages = None) -> Choice:
        """The upwind policy, given the value's slopes between nodes."""
        household = self.household(stages)
        return household.choice(*Upwind(household, self.model.nodes, top_ratio).policy(slope))

    def means(self, state: State, choose: Callable[[Stages], Choice], wanted: tuple[markets.Market, ...]) -> Means:
        """Of the choices that these markets read."""
        model, names = self.model, {market.reads for market in wanted}
        if not names:
            return {}

        def within(stages: Stages) -> dict[str, Row]:
            return _means(model.distribution.masses(take_stages(state.cohorts, stages), stages), choose(stages), names)

        def unless_retired(stages: Stages) -> dict[str, Row]:
            """Retirees' hours count for nothing."""
            at_work = jnp.any(take_stages(model.workforce.retired[None, :, None, None], stages) < 1)
            nothing = {"hours": jnp.zeros_like(take_stages(self.budget.income, stages))}
            return either(at_work, lambda: within(stages), lambda: nothing)

        function = unless_retired if names == {"hours"} else within
        return by_windows(function, model.age_steps, len(model.nodes) * self.budget.income[..., 0, :, :].size)

    def outcomes(self, means: Means, wanted: tuple[markets.Market, ...]) -> dict[str, Array]:
        """What households bring about in these markets."""
        mass = self.model.population.mass[:, None]

        def at_one_date(_: Model, accounts: Any, means: Means) -> dict[str, Array]:
            return {market.name: market.outcome(accounts, mass * means[market.reads][0]) for market in wanted}

        return self.aggregates.each(self.model, at_one_date, means) if wanted else {}

    def switches(self, stages: Stages = None) -> Switches:
        """Of income, on entering the next age."""
        return self.model.workforce.transition[next_stages(stages, self.model.age_steps)]

    def expected(self, later: Field, stages: Stages = None) -> Field:
        """What a value at the next age is worth to these ages, who do not know their next income."""
        return self.model.attitude(stages).over_incomes(self.switches(stages), later)

    def bellman(self, continuation: Field, flow: Any, top_ratio: Row, stages: Stages = None) -> ImplicitStep:
        """One implicit step of the HJB equation: (ρ - (1 - σ)g + π)·V = (continuation - V)/Δ + H(∂V/∂x) + flow."""
        model = self.model
        discount = 1 / model.step + model.impatience + self._death_rate(stages)
        upwind = Upwind(self.household(stages), model.nodes, top_ratio)
        return ImplicitStep(upwind, discount, continuation * (1 / model.step) + flow)

    def bequests(self, stages: Stages = None) -> Field:
        """π·U: the flow of utility from the chance of death."""
        return self._death_rate(stages) * self.model.bequest_utility

    def step_back(
        self,
        later: Field,
        stages: Stages = None,
        *,
        guess: Field | None = None,
        differentiable: bool = False,
        tolerance: ArrayLike = NEWTON_TOLERANCE,
    ) -> Plan:
        """The plan of these ages, given their value one step on.

        Unless it is `differentiable` it compiles faster, and its derivatives are not the solution's. A `guess` saves
        most of Newton's steps; where it is not increasing it is not used.
        """
        nodes, household, continuation = self.model.nodes, self.household(stages), self.expected(later, stages)

        def bounded_slope(first: int) -> Slopes:
            """Nobody wants to spend more than all they have within a step. That counts where no bequest is valued."""
            least = dataclasses.replace(household, nodes=nodes[first:]).least_slope(self.model.step)
            return jnp.maximum(slopes(rows(continuation, first, None), nodes[first:]), least)

        def own_guess() -> tuple[Field, Slopes]:
            slope = bounded_slope(0)
            return rows(continuation, 0, 1) + pad_rows(jnp.cumsum(slope * spacing(nodes), axis=0), 1, 0), slope

        top_ratio = household.top_ratio(bounded_slope(-3))
        bellman = self.bellman(continuation, self.bequests(stages), top_ratio, stages)
        if guess is None:
            level, slope = own_guess()
        else:
            level, slope = lax.cond(jnp.all(slopes(guess, nodes) > 0), lambda: (guess, slopes(guess, nodes)), own_guess)
        held, level, slope = lax.stop_gradient((bellman, level, slope))
        level, slope = held.solve(level, slope, jnp.zeros_like(slope), tolerance)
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
        names = {market.reads for market in model.markets} if measure or state.stocks else set()
        names |= {"consumption"} if measure else set()

        def move(stages: Stages) -> tuple[Field, dict[str, Row]]:
            choice, aged = choose(stages), distribution.age(state.cohorts, stages)
            moved = distribution.move(aged, model.step * choice.saving)
            here = distribution.masses(take_stages(state.cohorts, stages), stages)
            means = _means(here, choice, names)
            if measure:
                centred = records.centred_consumption(choice, model.nodes)
                means["centred"] = sum_rows(distribution.masses(aged, stages) * centred)
                means["past_top"] = records.saving_past_top(here, choice.saving)
            return moved, means

        cohorts, means = by_windows(move, model.age_steps, len(model.nodes) * state.cohorts[0, 0].size)
        stocks = {DEBT: state.stocks[DEBT] + model.step * self.borrowing(means)} if state.stocks else {}
        moved = State(cohorts, stocks, None if state.date is None else state.date + 1)
        return moved, Flows.of(model, state, moved, means, self.budget.bonds) if measure else None

    def borrowing(self, means: Means) -> Array:
        """The change of debt a year, in an economy whose debt moves."""
        return self._settled(means).each(self.model, lambda _, accounts: accounts.deficit)

    def record(self, flows: Any) -> dict[str, Array]:
        """What results show of these dates, by name."""
        totals = self._settled(flows.means).each(self.model, records.totals, flows.means, flows.saving)
        return totals | flows.by_age_and_wealth

    def clearing_gap(self, means: Means) -> Array:
        """The largest gap between an aggregate that households took as given and what they then chose."""
        to_clear, goods = self.model.markets_to_clear, self.model.steady_earnings
        sides = self.outcomes(means, to_clear), self.aggregates.markets
        chosen, given = (jnp.stack(markets.to_unknowns(to_clear, side, goods)) for side in sides)
        return jnp.abs(chosen - given).max(axis=0)

    def _settled(self, means: Means) -> Aggregates:
        """With the outcomes of the markets that did not have to be cleared."""
        known = self.aggregates.markets
        rest = self.outcomes(means, tuple(market for market in self.model.markets if market.name not in known))
        return dataclasses.replace(self.aggregates, markets=known | rest)

    def _death_rate(self, stages: Stages) -> Row:
        rates = self.model.distribution.by_income_state(self.model.population.death_rates)
        return take_stages(rates[None, ..., None], stages)


def _means(masses: Field, choice: Choice, names: set[str]) -> dict[str, Row]:
    return {name: sum_rows(masses * getattr(choice, name)) for name in sorted(names)}


def at_next_age(model: Model, value: Field) -> Field:
    """Each age's value one cell on. After the last cell it is the bequest's."""
    return jnp.concatenate([value[:, 1:], jnp.broadcast_to(model.bequest_utility, value[:, :1].shape)], axis=1)


def value_at_next_age(model: Model, value: AllStages, stages: Stages) -> Field:
    """`at_next_age`, for these ages alone."""
    is_last = stage_indices(stages, model.age_steps)[:, None, None] == model.age_steps - 1
    following = take_stages(value, next_stages(stages, model.age_steps))
    return fusion_barrier(jnp.where(is_last, model.bequest_utility, following))

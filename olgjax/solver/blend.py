"""A date at which one economy is giving way to another."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from olgjax.olg.date import Aggregates, Date
from olgjax.olg.markets import from_unknowns, to_unknowns
from olgjax.olg.model import Model
from olgjax.olg.parts.ledger import Ledger, Rule
from olgjax.olg.parts.population import share_past
from olgjax.olg.records import Flows
from olgjax.olg.state import DEBT, State
from olgjax.solver.equilibrium import Equilibrium

Path = Float[ArrayLike, "*date"]
Unknowns = Float[Array, "*date unknown"]  # mean wealth by age and type, the markets within a date, and debt if it moves


class Schedule(eqx.Module):
    """What is foreseen, with an entry for each age step."""

    in_force: Path  # how far the new economy has replaced the old, from 0 to 1
    productivity: Path  # added to the economy's own
    depreciation: Path


class _NoRule(Rule):
    def transfers(self, ledger: Ledger) -> float:
        return 0.0


def _alike(model: Model, other: Model) -> Model:
    """With each part that only the other has, at zero, so that both have the same taxes and rules."""
    government, theirs = model.government, other.government
    lacks = {
        "consumption": theirs.taxes_consumption and government.taxes.consumption is None,
        "progressivity": theirs.taxes.progressivity is not None and government.taxes.progressivity is None,
    }
    taxes = dataclasses.replace(government.taxes, **{name: jnp.zeros(()) for name in lacks if lacks[name]})
    rules = government.rules or (_NoRule(),) * bool(theirs.rules)
    return dataclasses.replace(model, government=dataclasses.replace(government, taxes=taxes, rules=rules))


class Blend(eqx.Module):
    """Both economies at one date. Budgets are a mix of theirs, so each still balances."""

    models: tuple[Model, ...]
    in_force: Array
    goods: Array  # the unit of the unknowns that follow wealth

    @staticmethod
    def on(before: Equilibrium, after: Equilibrium, now: Schedule) -> "Blend":
        old, new = (jnp.asarray(each.model.government.pension.retirement_age) for each in (before, after))

        def dated(model: Model) -> Model:
            shocks, retired = model.shocks, share_past(old + (new - old) * now.in_force, model.population)
            changed = shocks.productivity + now.productivity, shocks.depreciation + now.depreciation, retired
            return eqx.tree_at(
                lambda m: (m.shocks.productivity, m.shocks.depreciation, m.workforce.retired), model, changed
            )

        models = dated(_alike(before.model, after.model)), dated(_alike(after.model, before.model))
        return Blend(models, jnp.asarray(now.in_force), after.model.capital(after.state)[0])

    def mixed(self, part: Callable[[Model], Any]) -> Any:
        return self.mix(*map(part, self.models))

    def mix(self, old: Any, new: Any) -> Any:
        return jax.tree.map(lambda old, new: old + (new - old) * self.in_force, old, new)

    @property
    def model(self) -> Model:
        """For the household's step and the distribution's."""
        new, price_of_bequests = self.models[1], self.mixed(lambda each: 1 / (1 - each.government.taxes.bequests))
        progressivity = self.mixed(lambda each: each.government.taxes.progressivity)
        taxes = dataclasses.replace(
            new.government.taxes, bequests=1 - 1 / price_of_bequests, progressivity=progressivity
        )
        switching = self.mixed(lambda each: each.workforce.switching)
        return eqx.tree_at(lambda m: (m.workforce.switching, m.government.taxes), new, (switching, taxes))

    def unknowns(self, state: State, outcomes: Mapping[str, Any]) -> Unknowns:
        model = self.model
        markets, stocks = to_unknowns(model.markets, outcomes, self.goods), jax.tree.leaves(state.stocks)
        wealth = model.distribution.wealth_by_type(state.cohorts)[:, 0]
        return jnp.hstack([wealth, *markets, *(stock / self.goods for stock in stocks)])

    def dates(self, supposed: Unknowns, state: State | None = None) -> list[Date]:
        """In each economy. A `state` takes the place of the wealth and the debt that were supposed."""
        model, masses = self.model, self.model.population.masses.ravel()
        wealth, markets, debt = jnp.split(supposed[:, None], [len(masses), len(masses) + len(model.markets)])
        markets = from_unknowns(model.markets, markets, self.goods)
        stocks = {DEBT: self.goods * debt[0]} if len(debt) else {}
        if state is not None:
            wealth, stocks = model.distribution.wealth_by_type(state.cohorts), state.stocks
        capital = masses @ wealth - model.debt(stocks)
        return [
            Date.given(each, Aggregates(capital, wealth, each.shocks.shares[:, None], markets, stocks))
            for each in self.models
        ]

    def date(self, supposed: Unknowns) -> Date:
        return Date.facing(self.model, self.mix(*(each.budget for each in self.dates(supposed))))

    def record(self, supposed: Unknowns, state: State, flows: Flows) -> dict[str, Array]:
        """A rule that only one of the economies has pays nothing in the other."""
        old, new = (each.record(flows) for each in self.dates(supposed, state))
        names = [name for name in old | new if not name.endswith(_NoRule.__name__)]
        return {name: self.mix(old.get(name, 0.0), new.get(name, 0.0))[..., 0] for name in names}

"""An economy's parts on their grid, and the prices and budgets that they make together."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from olgjax.numerics.compiling import compiled_plainly
from olgjax.numerics.grids import Field, Nodes, column, quadratic_nodes
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.numerics.stages import Stages, take_stages
from olgjax.olg.distributions import Density, Distribution, WealthCurve
from olgjax.olg.household import Budget
from olgjax.olg.markets import Hours, Market, TaxedConsumption, Withheld
from olgjax.olg.parameters import Parameters, without_labels
from olgjax.olg.parts.attitudes import Aversion, EpsteinZin, ExpectedUtility, horizons_by_age
from olgjax.olg.parts.firm import Firm, Scalar
from olgjax.olg.parts.government import Accounts, Anchors, Government
from olgjax.olg.parts.income import Workforce
from olgjax.olg.parts.labour import Labour
from olgjax.olg.parts.ledger import ByAge, Ledger, Probabilities
from olgjax.olg.parts.population import Population
from olgjax.olg.parts.preferences import Preferences, is_recursive, over_time
from olgjax.olg.parts.shocks import ShockChain
from olgjax.olg.pay import Pay
from olgjax.olg.state import AUTHORITY, DEBT, State


class Model(eqx.Module):
    preferences: Preferences
    labour: Labour
    firm: Firm
    government: Government
    population: Population
    workforce: Workforce
    shocks: ShockChain
    nodes: Nodes  # of wealth
    aversion: Aversion | None = None  # with Epstein-Zin preferences; `preferences` are then those over time
    most_leverage: Scalar | None = None  # where a bond is traded
    anchors: Anchors | None = None  # None while the steady state is sought: each date is then its own
    sides: tuple[Any, ...] = ()  # an old model and a new one, while one is giving way to the other
    in_force: Scalar | None = None  # how far it has, from 0 to 1

    def mixed(self, part: Callable[[Any], Any]) -> Any:
        """`part(self)`, or the mix of both sides' parts. A mix of budgets that balance does too."""
        if not self.sides:
            return part(self)
        old, new = map(part, self.sides)
        if isinstance(old, dict):  # a rule that only one of them has pays nothing in the other
            old, new = (dict.fromkeys(old | new, 0.0) | side for side in (old, new))
        return jax.tree.map(lambda old, new: old + (new - old) * self.in_force, old, new)

    @property
    def step(self) -> Any:
        return self.population.step

    @property
    def age_steps(self) -> int:
        return len(self.population.ages)

    @property
    def distribution(self) -> Distribution:
        kind = WealthCurve if len(self.workforce.shares) == self.population.type_count else Density
        return kind(self.nodes, self.population, self.workforce)

    @property
    def consumption_preferences(self) -> Preferences:
        """With hours held. Consumption equivalents are theirs."""
        return self.labour.over_consumption(self.preferences)

    @property
    def risk_aversion(self) -> Any:
        """To gambles in consumption."""
        return self.labour.curvature((self.aversion or self.preferences).risk_aversion)

    @property
    def impatience(self) -> Any:
        """ρ - (1 - σ)·g."""
        preferences = self.consumption_preferences
        return preferences.discount_rate - (1 - preferences.risk_aversion) * self.firm.productivity_growth

    @property
    def is_costly(self) -> bool:
        """Whether running a step matters more than compiling it."""
        return self.labour.is_elastic or self.shocks.jumps is not None

    @property
    def has_portfolios(self) -> bool:
        """Without aggregate risk capital is as safe as the bond."""
        return self.most_leverage is not None and self.shocks.at_risk

    def attitude(self, stages: Stages = None, *, later: bool = True, last_horizon: Any = None) -> ExpectedUtility:
        """To risk in the value of these ages one step on, or else now."""
        if self.aversion is None:
            return ExpectedUtility()
        horizon = self.aversion.later_horizon if later else self.aversion.horizon
        horizon = horizon if last_horizon is None else horizon.at[-1].set(last_horizon)
        horizon = take_stages(self.distribution.by_income_state(horizon)[None, ..., None], stages)
        return EpsteinZin(
            self.preferences.risk_aversion, self.aversion.risk_aversion, horizon, self.population.type_count
        )

    def at_risk(self) -> "Model":
        """With jumps that come, in place of their mean loss."""
        return self if self.shocks.mean_loss is None else eqx.tree_at(lambda m: m.shocks.mean_loss, self, None)

    def with_aversion(self, aversion: Any) -> "Model":
        """That of another date of the same economy."""
        return self if aversion is None else eqx.tree_at(lambda model: model.aversion, self, aversion)

    def one_step_on(self) -> "Model":
        """With the next date's population."""
        now = self.population
        population = dataclasses.replace(now, mass=now.following.sum(axis=1), masses=now.following)
        composition = self.workforce.composition * self.distribution.by_income_state(
            population.type_shares / now.type_shares
        )
        workforce = dataclasses.replace(self.workforce, composition=composition)
        return dataclasses.replace(self, population=population, workforce=workforce)

    @property
    def markets(self) -> tuple[Market, ...]:
        """All aggregates that depend on households' choices at the same date. The paper's economies have none."""
        government, elastic, types = self.government, self.labour.is_elastic, self.population.type_count
        found: list[Market] = [Hours()] * elastic
        found += [TaxedConsumption()] * government.taxes_consumption
        found += [Withheld()] * (elastic and (government.taxes.progressivity is not None or bool(government.rules)))
        careers = elastic and types > 1 and self.anchors is None  # pensions follow those of the steady state
        return (*found, *(Hours(each) for each in range(types * careers)))

    @property
    def markets_to_clear(self) -> tuple[Market, ...]:
        """Those that households' budgets depend on. Revenue is not among them if debt takes up its swings."""
        borrows = all(side.government.borrows for side in self.sides or [self])
        return tuple(market for market in self.markets if isinstance(market, Hours) or not borrows)

    @property
    def full_labour(self) -> Scalar:
        """Total effective labour at hours of 1."""
        return self.population.mass @ (self.workforce.labour * self.workforce.composition).sum(axis=1)

    @property
    def steady_earnings(self) -> Scalar:
        """Of all workers. It is the unit in which markets for goods are cleared."""
        assert self.anchors is not None
        return self.anchors.wage * self.full_labour * self.anchors.markets.get("hours", 1.0)

    @property
    def growth(self) -> Any:
        """Of the population and of productivity together."""
        return self.population.growth + self.firm.productivity_growth

    @property
    def bequest_utility(self) -> Field:
        """As in De Nardi (2004), the warm glow comes from what the heirs receive."""
        return self.preferences.bequest_utility(column(self.nodes) * (1 - self.government.taxes.bequests))

    def debt(self, stocks: Mapping[str, Any]) -> Any:
        assert self.anchors is not None
        return stocks.get(DEBT, self.anchors.debt)

    def capital(self, state: State) -> Float[Array, " sample"]:
        """What households hold beside the government's debt."""
        return self.population.mass @ self.distribution.wealth(state.cohorts) - self.debt(state.stocks)

    def ledger(
        self, capital: Scalar, probabilities: Probabilities, markets: Mapping[str, Scalar], stocks: Mapping[str, Scalar]
    ) -> Ledger:
        """Prices, and all else that the government sees."""
        population, workforce, shocks, anchors = self.population, self.workforce, self.shocks, self.anchors
        steady, one = markets if anchors is None else anchors.markets, jnp.ones_like(capital)
        hours, is_own = markets.get("hours", one), anchors is None or anchors.follow
        inputs = probabilities @ shocks.productivity, capital, hours * self.full_labour
        (rent, wage), output = self.firm.prices(*inputs), self.firm.output(*inputs)
        everyone = jnp.ones_like(workforce.efficiency)
        return Ledger(
            age=everyone * population.ages[:, None],
            mass=population.mass[:, None] * workforce.composition,
            labour=hours * workforce.labour,
            retired=everyone * workforce.retired[:, None],
            income_level=everyone * workforce.levels,
            type=everyone * self.distribution.by_income_state(jnp.arange(population.type_count)),
            _career=everyone * self._careers(steady),
            wage=wage,
            steady_wage=wage if anchors is None or is_own else anchors.wage,
            interest_rate=rent - probabilities @ shocks.wear,
            capital=capital,
            output=output,
            debt=self.government.budget.debt * output if anchors is None else self.debt(stocks),
            _hours=hours,
            _steady_hours=hours if is_own else steady.get("hours", one),
            _probabilities=probabilities,
            _shock_shares=shocks.shares,
            _other_debt=stocks.get(AUTHORITY),
        )

    def accounts(self, ledger: Ledger, wealth: Float[Array, " cell"], markets: Mapping[str, Scalar]) -> Accounts:
        """Everyone's incomes, given mean wealth by age and type, and the date's markets."""
        estates, brought = self.population.inheritance(wealth), self.population.migrants_wealth(wealth)
        accounts = self.government.accounts(ledger, estates, markets, self.growth, self.anchors)
        return dataclasses.replace(accounts, migrants_wealth=brought)

    def anchored(self, accounts: Accounts, markets: dict[str, Scalar]) -> "Model":
        """With its policy tied to the steady state that has these accounts."""
        ledger, instrument = accounts.ledger, accounts.rates[self.government.budget.closure]
        anchors = Anchors(
            ledger.wage, ledger.debt, instrument, accounts.base, accounts.deficit / ledger.output, markets
        )
        return dataclasses.replace(self, anchors=anchors)

    def budget(self, accounts: Accounts) -> Budget:
        """As fields with one sample."""
        elastic, government = self.labour.is_elastic, self.government
        income: ByAge = (accounts.benefits if elastic else accounts.income) + accounts.inheritance[:, None]
        return Budget(
            return_on_wealth=(accounts.return_on_wealth - self.firm.productivity_growth).reshape(1, 1, 1, 1),
            income=income[None, ..., None],
            price=(1 + accounts.rates["consumption"]).reshape(1, 1, 1, 1) if government.taxes_consumption else None,
            pay=Pay.of(government, accounts) if elastic else None,
        )

    def investment(self, accounts: Accounts, consumption: Any) -> Any:
        """The change of capital a year that the goods market leaves room for, beside this consumption."""
        ledger = accounts.ledger
        upkeep = (ledger.in_state(self.shocks.wear) + self.growth) * ledger.capital
        return (1 - accounts.rates["spending"]) * ledger.output + accounts.migrants_wealth - consumption - upkeep

    def _careers(self, markets: Mapping[str, Scalar]) -> Any:
        """The mean earnings of each income state's type, over all workers'."""
        types, workforce = self.population.type_count, self.workforce
        if types == 1:
            return 1.0
        hours = jnp.array([markets.get(Hours(each).name, 1.0) for each in range(types)])
        labour = hours * (self.population.mass @ (workforce.labour * workforce.composition)).reshape(types, -1).sum(1)
        workers = (1 - workforce.retired) @ self.population.masses
        return self.distribution.by_income_state(labour / workers * workers.sum() / labour.sum())


def discretise(economy: Parameters) -> Model:
    """Put an economy, whose arrays are JAX arrays, on its grid."""
    population = economy.demography.on_grid(economy.grid.age_steps, economy.income.types)
    model = Model(
        preferences=over_time(economy.preferences),
        labour=economy.labour,
        firm=economy.firm,
        government=Government(economy.pension, economy.taxes, economy.budget, economy.rules),
        population=population,
        workforce=economy.income.on_grid(population, economy.pension.retirement_age),
        shocks=economy.shocks.on_grid(population.step, economy.jumps),
        nodes=quadratic_nodes(economy.grid.wealth_max, economy.grid.wealth_points),
        most_leverage=jnp.asarray(economy.bonds.most_leverage) if economy.bonds.traded else None,
    )
    if not is_recursive(economy.preferences):
        return model
    horizons = horizons_by_age(population.death_rates, model.impatience, model.preferences.bequest_strength, model.step)
    return dataclasses.replace(model, aversion=Aversion(economy.preferences.risk_aversion, *horizons))


def on_grid(economy: Parameters) -> Model:
    """`discretise` from the host, in the current precision."""
    return _discretise_alone(on_device(without_labels(economy)))


_discretise_alone = compiled_plainly(discretise)


def shock_chain(economy: Parameters) -> ShockChain:
    """On the host, in double precision."""
    with precision("float64"):
        return on_host(on_grid(economy).shocks)

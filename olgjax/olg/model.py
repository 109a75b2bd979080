"""An economy's parts on their grid, and the prices and budgets that they make together."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.grids import Field, Nodes, column, quadratic_nodes
from olgjax.numerics.precision import on_device
from olgjax.olg.distributions import Density, Distribution, WealthCurve
from olgjax.olg.household import Budget, Choice
from olgjax.olg.markets import Market, TaxedConsumption
from olgjax.olg.parameters import Parameters, without_labels
from olgjax.olg.parts.firm import Firm, Scalar
from olgjax.olg.parts.government import Accounts, Government, Ledger, Probabilities
from olgjax.olg.parts.income import Workforce
from olgjax.olg.parts.population import Population, Profile
from olgjax.olg.parts.preferences import Preferences
from olgjax.olg.parts.shocks import ShockChain
from olgjax.olg.state import State


class Model(eqx.Module):
    preferences: Preferences
    firm: Firm
    government: Government
    population: Population
    workforce: Workforce
    shocks: ShockChain
    nodes: Nodes  # of wealth
    steady_wage: Scalar | None = None  # None while the steady state is sought: the wage is then its own

    @property
    def step(self) -> Any:
        return self.population.step

    @property
    def age_steps(self) -> int:
        return len(self.population.ages)

    @property
    def distribution(self) -> Distribution:
        kind = WealthCurve if len(self.workforce.shares) == 1 else Density
        return kind(self.nodes, self.population, self.workforce)

    @property
    def markets(self) -> tuple[Market, ...]:
        """Those that must be cleared within a date. The paper's economies have none."""
        return () if self.government.taxes.consumption is None else (TaxedConsumption(),)

    @property
    def labour(self) -> Scalar:
        return self.workforce.total(self.population)

    @property
    def growth(self) -> Any:
        """Of the population and of productivity together."""
        return self.population.growth + self.firm.productivity_growth

    @property
    def bequest_utility(self) -> Field:
        """As in De Nardi (2004), the warm glow comes from what the heirs receive."""
        return self.preferences.bequest_utility(column(self.nodes) * (1 - self.government.taxes.bequests))

    def capital(self, state: State) -> Float[Array, " sample"]:
        """Households hold all their wealth as capital."""
        return self.population.mass @ self.distribution.wealth(state.cohorts)

    def outcomes(self, state: State, choice: Choice) -> dict[str, Any]:
        """In each market, of this choice."""
        households = self.distribution.households(state.cohorts)
        return {market.name: market.outcome(households, choice) for market in self.markets}

    def ledger(self, capital: Scalar, probabilities: Probabilities) -> Ledger:
        """Prices, and all else that the government sees."""
        population, workforce, shocks = self.population, self.workforce, self.shocks
        inputs = probabilities @ shocks.productivity, capital, self.labour
        rent, wage = self.firm.prices(*inputs)
        everyone = jnp.ones_like(workforce.efficiency)
        return Ledger(
            age=everyone * population.ages[:, None],
            mass=jnp.outer(population.mass, workforce.shares),
            labour=workforce.labour,
            retired=everyone * workforce.retired[:, None],
            income_level=everyone * workforce.levels,
            wage=wage,
            steady_wage=wage if self.steady_wage is None else self.steady_wage,
            interest_rate=rent - probabilities @ shocks.depreciation,
            capital=capital,
            output=self.firm.output(*inputs),
            _probabilities=probabilities,
            _shock_shares=shocks.shares,
        )

    def accounts(
        self, capital: Scalar, wealth: Profile, probabilities: Probabilities, markets: Mapping[str, Scalar]
    ) -> Accounts:
        """Everyone's incomes, given mean wealth by age and the unknown of each market."""
        ledger = self.ledger(capital, probabilities)
        return self.government.accounts(ledger, self.population.inheritance(wealth), markets)

    def budget(self, accounts: Accounts) -> Budget:
        """As fields with one sample."""
        net_return = accounts.return_on_wealth - self.firm.productivity_growth
        income = accounts.earnings + accounts.inheritance[:, None]
        return Budget(net_return[None, None, None, None], income[None, ..., None])

    def goods_market_gap(self, output: Any, consumption: Any, capital: Any, change: Any, depreciation: Any) -> Any:
        """Output less consumption and investment, over output, when capital changes by `change` a year."""
        return 1 - (consumption + change + (depreciation + self.growth) * capital) / output


def discretise(economy: Parameters) -> Model:
    """Put an economy, whose arrays are JAX arrays, on its grid."""
    population = economy.demography.on_grid(economy.grid.age_steps)
    return Model(
        preferences=economy.preferences,
        firm=economy.firm,
        government=Government(economy.pension, economy.taxes, economy.rules),
        population=population,
        workforce=economy.income.on_grid(population, economy.pension.retirement_age),
        shocks=economy.shocks.on_grid(population.step),
        nodes=quadratic_nodes(economy.grid.wealth_max, economy.grid.wealth_points),
    )


def on_grid(economy: Parameters) -> Model:
    """`discretise` from the host, in the current precision."""
    return _discretise_alone(on_device(without_labels(economy)))


_discretise_alone = compiled_quickly(discretise)

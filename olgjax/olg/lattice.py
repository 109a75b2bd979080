"""An economy on its grid: age cells, who inherits from whom, and the prices that a distribution of wealth sets."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from olgjax.numerics import markov
from olgjax.numerics.grids import Nodes, quadratic_nodes
from olgjax.olg.government import Accounts, Government, Ledger, Odds, Scalar
from olgjax.olg.household import Budget
from olgjax.olg.parameters import Demography, Economy, Firm, share_past
from olgjax.olg.preferences import Preferences

Profile = Float[Array, " _age"]


class Lattice(eqx.Module):
    """The time step equals the age step, so ageing shifts each cell into the next."""

    preferences: Preferences
    firm: Firm
    government: Government
    nodes: Nodes
    step: Scalar
    ages: Float[Array, " age"]  # the cells' midpoints
    death_rate: Float[Array, " age"]
    mass: Float[Array, " age"]
    retired: Float[Array, " age"]  # the share of each cell that lies past the retirement age
    efficiency: Float[Array, "age income"]  # effective labour, if nobody retired
    labour_scale: Scalar
    income_shares: Float[Array, " income"]
    income_levels: Float[Array, " income"]  # over their mean
    income_switching: Float[Array, "income income"]
    heirs: Float[Array, "age age"]  # inheritance per head and year, from mean wealth by age
    population_growth: Scalar
    productivity: Float[Array, " shock"]
    depreciation: Float[Array, " shock"]
    shock_shares: Float[Array, " shock"]
    shock_transition: Float[Array, "shock shock"]
    steady_wage: Scalar | None = None  # None while the steady state is sought: the wage is then its own

    @property
    def labour(self) -> Float[Array, "_age _income"]:
        return (1 - self.retired[:, None]) * self.efficiency

    @property
    def income_transition(self) -> Float[Array, "_age _income _income"]:
        """On entering each cell, for the part of it that is spent at work. Retirees keep their last income state."""
        still = jnp.eye(len(self.income_shares), dtype=self.retired.dtype)
        return still + (1 - self.retired[:, None, None]) * (self.income_switching - still)

    @property
    def deaths(self) -> Profile:
        """Deaths a year in each cell. All who live through the last one die."""
        return _deaths(self.death_rate, self.mass, self.step)

    @property
    def implicit_rate(self) -> Profile:
        """The rate on V in one implicit step: ageing, death, and impatience net of growth."""
        growth = (1 - self.preferences.risk_aversion) * self.firm.productivity_growth
        return 1 / self.step + self.death_rate + self.preferences.discount_rate - growth

    @property
    def total_labour(self) -> Scalar:
        return self.mass @ self.labour @ self.income_shares

    @property
    def old_age_ratio(self) -> Scalar:
        """Those aged 65 and over, to those from 20 to 64."""
        adults, old = (self.mass @ share_past(age, self.ages, self.step) for age in (20.0, 65.0))
        return old / (adults - old)

    def certain(self, shocks: ArrayLike) -> Float[Array, "*_date _shock"]:
        """The odds of these shock states."""
        return jax.nn.one_hot(shocks, len(self.shock_shares), dtype=self.shock_shares.dtype)

    def retiring_at(self, age: ArrayLike) -> "Lattice":
        return dataclasses.replace(self, retired=share_past(age, self.ages, self.step))

    def ledger(self, capital: Scalar, odds: Odds) -> Ledger:
        output = self.firm.output(odds @ self.productivity, capital, self.total_labour)
        wage, everyone = output * (1 - self.firm.capital_share) / self.total_labour, jnp.ones_like(self.efficiency)
        return Ledger(
            age=everyone * self.ages[:, None],
            mass=jnp.outer(self.mass, self.income_shares),
            labour=self.labour,
            retired=everyone * self.retired[:, None],
            income_level=everyone * self.income_levels,
            wage=wage,
            steady_wage=wage if self.steady_wage is None else self.steady_wage,
            interest_rate=output * self.firm.capital_share / capital - odds @ self.depreciation,
            capital=capital,
            output=output,
            _odds=odds,
            _shock_shares=self.shock_shares,
        )

    def investment(self, capital: Any, capital_change: Any, depreciation: Any) -> Any:
        """Gross, for capital to change by this much a year. Output less this and consumption is the goods market."""
        growth = self.population_growth + self.firm.productivity_growth
        return capital_change + (depreciation + growth) * capital

    def accounts(self, wealth: Profile, odds: Odds, consumption: ArrayLike) -> Accounts:
        """At a date with this mean wealth by age and this total consumption."""
        return self.government.accounts(self.ledger(self.mass @ wealth, odds), self.heirs @ wealth, consumption)

    def budget(self, accounts: Accounts) -> Budget:
        """At one date: fields with one sample, and no shock axis."""
        rate = accounts.return_on_wealth - self.firm.productivity_growth
        return Budget(
            rate[None, None, None, None], (accounts.earnings + accounts.inheritance[:, None])[None, ..., None]
        )

    def budgets(
        self,
        wealth: Float[Array, "_age _sample"],
        odds: Float[Array, "_shock _n _state"],
        consumption: Float[Array, "_shock _sample"],
    ) -> Budget:
        """At many dates. `odds` has rows for every sample, or one for them all."""

        def at_one_date(wealth: Profile, odds: Odds, consumption: Scalar) -> Budget:
            return jax.tree.map(lambda field: field[..., 0], self.budget(self.accounts(wealth, odds, consumption)))

        odds = jnp.broadcast_to(odds, (*consumption.shape, odds.shape[-1]))
        return jax.vmap(jax.vmap(at_one_date, (-1, 0, 0), -1), (None, 0, 0))(wealth, odds, consumption)


def discretise(economy: Economy) -> Lattice:
    """Put an economy, whose arrays are JAX arrays, on its grid."""
    demography, income, shocks = economy.demography, economy.income, economy.shocks
    count = economy.grid.age_steps
    step, ages, death_rate, mass = demography._cells(count)
    income_rates, shock_rates = jnp.asarray(income.switching_rates), jnp.asarray(shocks.switching_rates)
    income_shares, levels = markov.stationary(income_rates), jnp.asarray(income.levels)
    scale = jnp.asarray(income.labour_scale)
    return Lattice(
        preferences=economy._preferences_after_tax(),
        firm=economy.firm,
        government=Government(economy.pension, economy.taxes, economy.rules),
        nodes=quadratic_nodes(economy.grid.wealth_max, economy.grid.wealth_points),
        step=step,
        ages=ages,
        death_rate=death_rate,
        mass=mass,
        retired=share_past(economy.pension.retirement_age, ages, step),
        efficiency=scale * income._efficiency(ages),
        labour_scale=scale,
        income_shares=income_shares,
        income_levels=levels / (income_shares @ levels),
        income_switching=markov.transition(income_rates, step),
        heirs=_heirs(demography, count, step) * _deaths(death_rate, mass, step) / mass[:, None],
        population_growth=jnp.asarray(demography.population_growth),
        productivity=jnp.asarray(shocks.productivity),
        depreciation=jnp.asarray(shocks.depreciation),
        shock_shares=markov.stationary(shock_rates),
        shock_transition=markov.transition(shock_rates, step),
    )


def _deaths(death_rate: Profile, mass: Profile, step: Scalar) -> Profile:
    return (death_rate * mass).at[-1].add(mass[-1] / step)


def _heirs(demography: Demography, count: int, step: Scalar) -> Float[Array, "age age"]:
    """The share of each cell's bequests (columns) that goes to each cell (rows)."""
    cells = jnp.arange(count)
    parent_age = demography.parent_age
    density = jnp.interp(step * cells, parent_age.ages, parent_age.density, 0.0, 0.0)
    age_gap = cells[None, :] - cells[:, None]
    to_children = jnp.where(age_gap >= 0, density[jnp.abs(age_gap)], 0.0) / density.sum()
    # Children who are too young to be in the economy leave their share to their parent's own cohort.
    return to_children + jnp.diag(1 - to_children.sum(axis=0))

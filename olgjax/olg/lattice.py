"""An economy on its grid: age cells, who inherits from whom, and the prices that a distribution of wealth sets."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from olgjax.numerics import markov
from olgjax.numerics.grids import Nodes, quadratic_nodes
from olgjax.olg.government import ByAge, Ledger, Pension, Scalar
from olgjax.olg.household import Budget
from olgjax.olg.parameters import Demography, Economy, Firm
from olgjax.olg.preferences import Preferences

Profile = Float[Array, " _age"]


class Lattice(eqx.Module):
    """The time step equals the age step, so ageing shifts each cell into the next."""

    preferences: Preferences
    firm: Firm
    pension: Pension
    nodes: Nodes
    step: Scalar
    ages: Float[Array, " age"]  # the cells' midpoints
    death_rate: Float[Array, " age"]
    mass: Float[Array, " age"]
    retired: Float[Array, " age"]  # the share of each cell that lies past the retirement age
    labour: Float[Array, "age income"]
    labour_scale: Scalar
    income_shares: Float[Array, " income"]
    income_transition: Float[Array, "age income income"]  # on entering each cell
    heirs: Float[Array, "age age"]  # inheritance per head and year, from mean wealth by age
    population_growth: Scalar
    productivity: Float[Array, " shock"]
    depreciation: Float[Array, " shock"]
    shock_shares: Float[Array, " shock"]
    shock_transition: Float[Array, "shock shock"]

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

    def mean_technology(self) -> tuple[Scalar, Scalar]:
        return self.shock_shares @ self.productivity, self.shock_shares @ self.depreciation

    def ledger(self, capital: Scalar, productivity: Scalar, depreciation: Scalar) -> Ledger:
        output = self.firm.output(productivity, capital, self.total_labour)
        return Ledger(
            mass=jnp.outer(self.mass, self.income_shares),
            labour=self.labour,
            retired=jnp.broadcast_to(self.retired[:, None], self.labour.shape),
            wage=output * (1 - self.firm.capital_share) / self.total_labour,
            interest_rate=output * self.firm.capital_share / capital - depreciation,
            capital=capital,
        )

    def earnings(self, ledger: Ledger) -> ByAge:
        """Net wages and pensions."""
        return ledger.wage * ledger.labour + self.pension.transfers(ledger)

    def budget(
        self,
        capital: Float[Array, " sample"],
        inheritance: Float[Array, "_age sample"],
        productivity: Float[Array, "shock #sample"],
        depreciation: Float[Array, "shock #sample"],
    ) -> Budget:
        def at_one_date(capital: Scalar, productivity: Scalar, depreciation: Scalar) -> tuple[Scalar, ByAge]:
            ledger = self.ledger(capital, productivity, depreciation)
            return ledger.interest_rate - self.firm.productivity_growth, self.earnings(ledger)

        at_all_dates = jax.vmap(jax.vmap(at_one_date, out_axes=-1))
        rate, earnings = at_all_dates(*jnp.broadcast_arrays(capital[None], productivity, depreciation))
        return Budget(rate[:, None, None, None], (earnings + inheritance[None, :, None])[:, None])

    def budget_at(
        self, wealth: Float[Array, "_age sample"], productivity: Float[Array, "_shock _n"], depreciation: Array
    ) -> Budget:
        """The budget when households hold this mean wealth by age."""
        return self.budget(self.mass @ wealth, self.heirs @ wealth, productivity, depreciation)


def discretise(economy: Economy) -> Lattice:
    """Put an economy, whose arrays are JAX arrays, on its grid."""
    demography, income, shocks = economy.demography, economy.income, economy.shocks
    count, span = economy.grid.age_steps, jnp.subtract(demography.last_age, demography.first_age)
    step = span / count
    starts = step * jnp.arange(count) + demography.first_age
    ages = starts + step / 2
    death_rate = jnp.interp(ages, demography.life_table.ages, demography.life_table.death_rates)
    mass = step / span * jnp.cumprod(1 / (1 + step * (death_rate + demography.population_growth)))
    working = jnp.clip((economy.pension.retirement_age - starts) / step, 0.0, 1.0)

    income_rates, shock_rates = jnp.asarray(income.switching_rates), jnp.asarray(shocks.switching_rates)
    income_shares = markov.stationary(income_rates)
    labour = jnp.outer(working * jnp.maximum(income.wage_profile.at(ages), 0.0), jnp.asarray(income.levels))
    scale = 1 / (mass @ labour @ income_shares) if income.labour_scale is None else jnp.asarray(income.labour_scale)
    switching = markov.transition(income_rates, step)
    return Lattice(
        preferences=economy.preferences,
        firm=economy.firm,
        pension=economy.pension,
        nodes=quadratic_nodes(economy.grid.wealth_max, economy.grid.wealth_points),
        step=step,
        ages=ages,
        death_rate=death_rate,
        mass=mass,
        retired=1 - working,
        labour=scale * labour,
        labour_scale=scale,
        income_shares=income_shares,
        # Retirees keep their last income state.
        income_transition=jnp.where(working[:, None, None] > 0, switching, jnp.eye(len(switching))),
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

"""The steady state: the economy without aggregate risk, and the moments that describe it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from olgjax.data import checks
from olgjax.engine.devices import require_memory
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import warn
from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.grids import Field, column
from olgjax.numerics.precision import is_traced, on_device, on_host, precision
from olgjax.olg.distributions import distribution_for
from olgjax.olg.equilibrium import TOLERANCE, solve_equilibrium
from olgjax.olg.government import Scalar
from olgjax.olg.household import Choice
from olgjax.olg.lattice import Lattice, discretise
from olgjax.olg.markets import coarseness, crowding, market_failure, markets_clear, resolves
from olgjax.olg.parameters import Economy
from olgjax.olg.records import aggregates, centred_consumption, consumption_profile, saving_past_top

AGE_GROUPS = (40.0, 55.0, 70.0)  # the limits between the groups of `wealth_share_by_age`
SMALL_BEQUEST = 0.0625  # of median income
LEAST_EXCESS_RETURN = 1e-3  # over growth. Nearer than the grid's error, the transfer wealth share is all error.
_MOMENTS = (
    "capital",
    "interest_rate",
    "wage",
    "pension",
    "output",
    "consumption",
    "labour",
    "capital_output_ratio",
    "transfer_wealth_share",
    "small_bequest_share",
    "wealth_share_by_age",
    "mass_at_top",
)
_FROM_RECORDS = (
    "mean_earnings",
    "contribution_rate",
    "replacement_rate",
    "old_age_ratio",
    "pensions_to_output",
    "labour_tax",
    "consumption_tax",
    "rebate",
    "goods_market_gap",
    "lost_at_top",
)


class SteadyState(eqx.Module):
    """An equilibrium with productivity and depreciation fixed at their means. Flows are per year.

    The grids `value`, `consumption_policy`, `saving_policy` and `population` have axes (age, wealth, income state).
    `transfer_wealth_share` is NaN unless the interest rate exceeds the economy's growth rate by 0.1 points. `gap` is
    how far the capital market is from clearing, relatively, after the search's `iterations`. `goods_market_gap` and
    `lost_at_top` are shares of output, which the search does not aim at. `rules` has what the user's rules pay.
    """

    economy: Economy
    capital: ArrayLike
    interest_rate: ArrayLike
    wage: ArrayLike
    pension: ArrayLike
    output: ArrayLike
    consumption: ArrayLike
    labour: ArrayLike
    capital_output_ratio: ArrayLike
    transfer_wealth_share: ArrayLike
    small_bequest_share: ArrayLike
    wealth_share_by_age: ArrayLike
    mass_at_top: ArrayLike  # the share of households at the top of the wealth grid
    ages: ArrayLike
    wealth_nodes: ArrayLike
    value: ArrayLike
    consumption_policy: ArrayLike
    saving_policy: ArrayLike
    population: ArrayLike
    gap: ArrayLike
    iterations: ArrayLike
    _death_rate: ArrayLike
    _labour_by_age: ArrayLike
    _inheritance: ArrayLike
    _states: ArrayLike
    _top_ratio: ArrayLike
    mean_earnings: ArrayLike
    contribution_rate: ArrayLike
    replacement_rate: ArrayLike
    old_age_ratio: ArrayLike
    pensions_to_output: ArrayLike
    labour_tax: ArrayLike
    consumption_tax: ArrayLike
    rebate: ArrayLike
    goods_market_gap: ArrayLike
    lost_at_top: ArrayLike
    rules: dict[str, ArrayLike]
    _consumption_by_age: ArrayLike

    @property
    def converged(self) -> Any:
        """Whether the capital market clears, and the goods market too, on a grid that resolves mean wealth."""
        xp = jnp if is_traced(self.gap) else np
        gap, lost = xp.asarray(self.goods_market_gap), xp.asarray(self.lost_at_top)
        return self._solved & markets_clear(gap, lost, self.economy) & resolves(self._mean_wealth, self.economy)

    @property
    def _mean_wealth(self) -> Any:
        population = (jnp if is_traced(self.gap) else np).asarray(self.population)
        return self.capital / population.sum(axis=(-3, -2, -1))

    @property
    def _solved(self) -> Any:
        """Whether the search found its fixed point."""
        return (jnp if is_traced(self.gap) else np).asarray(self.gap) <= TOLERANCE

    @property
    def notes(self) -> list[str]:
        """The warnings about this steady state and its economy's inputs, and any change to the top of its grid."""
        return [*(self.economy._origin.notes if self.economy._origin else ()), *self._cautions()]

    def _cautions(self) -> list[str]:
        if np.ndim(self.gap):
            return []
        return [text for text in (self._crowding(), coarseness(float(self._mean_wealth), self.economy)) if text]

    def _crowding(self) -> str | None:
        return crowding(float(np.asarray(self.mass_at_top)), float(np.asarray(self.lost_at_top)), self.economy)

    @property
    def status(self) -> str:
        """`converged`, or why not."""
        if np.all(self.converged):
            return "converged"
        if np.ndim(self.gap):
            return f"{np.sum(~self.converged)} of this batch of steady states did not converge: see `converged`."
        if not np.isfinite(self.gap):
            return (
                "the steady state did not converge: households' values are not finite at any interest rate tried. "
                "Check that every age has an income after contributions and taxes, or try a lower risk aversion or "
                "more grid.age_steps."
            )
        if not resolves(self._mean_wealth, self.economy):
            advice = coarseness(float(self._mean_wealth), self.economy) or "Households hold no wealth."
            return f"the steady state did not converge: the top of the wealth grid is too high for its points. {advice}"
        if self._solved:
            gap, lost = (float(np.asarray(share)) for share in (self.goods_market_gap, self.lost_at_top))
            return f"the steady state did not converge: {market_failure(gap, lost, self.economy)}"
        if self._crowding():
            advice = f"{self.mass_at_top:.1%} of households sit at the top of the grid. Raise grid.wealth_max."
        else:
            advice = "Try more grid.age_steps or grid.wealth_points."
        return (
            f"the steady state did not converge: after {self.iterations:.0f} iterations markets miss clearing by "
            f"{self.gap:.1e}, at an interest rate of {self.interest_rate:.4f}. {advice}"
        )

    def summary(self) -> dict[str, Any]:
        """The moments, as plain numbers."""
        figures = {name: getattr(self, name) for name in (*_MOMENTS, *_FROM_RECORDS)} | self.rules
        return {name: np.asarray(figure).tolist() for name, figure in figures.items()}

    def profiles(self) -> dict[str, np.ndarray]:
        """Means for each age cell, by name; `pandas.DataFrame` takes it. `mass` is the cell's households.

        `consumption` is freed of the scheme's error that would show as a drop at retirement.
        """
        population = np.asarray(self.population)
        mass = population.sum(axis=(1, 2))
        grids = {
            "wealth": np.asarray(self.wealth_nodes)[:, None],
            "saving": self.saving_policy,
            "value": self.value,
        }
        means = {name: (population * grid).sum(axis=(1, 2)) / mass for name, grid in grids.items()}
        given = {name: np.asarray(getattr(self, f"_{name}")) for name in ("death_rate", "labour_by_age", "inheritance")}
        given["labour"] = given.pop("labour_by_age")
        means = {"wealth": means.pop("wealth"), "consumption": np.asarray(self._consumption_by_age), **means}
        return {"age": np.asarray(self.ages), "mass": mass, **given, **means}

    def _ranked_shock_states(self) -> np.ndarray:
        """From the worst to the best, by output net of depreciation at steady capital."""
        shocks, share = self.economy.shocks, np.asarray(self.economy.firm.capital_share)
        per_capital = np.divide(self.capital, self.labour) ** (share - 1)
        return np.argsort(per_capital * shocks.productivity - shocks.depreciation, kind="stable")

    def __repr__(self) -> str:
        if is_traced(self.gap) or np.ndim(self.gap):
            return "SteadyState(...)"
        return f"SteadyState(capital={self.capital:.4f}, interest_rate={self.interest_rate:.5f}, {self.status})"


def steady_state(economy: Economy, *, interest_rate_guess: float = 0.03, throw: bool = True) -> SteadyState:
    """Solve an economy without its aggregate risk, in double precision.

    A top of the wealth grid that you did not set is raised if households would save past it. The result's `economy`
    then has the new top, and its `notes` say so.

    It works under `jax.grad` (first derivatives only) and `jax.vmap` inside `with jax.enable_x64(True):`. Nothing is
    raised then and the top stays, so read `converged`.

    Raises:
        ConvergenceError: if markets do not clear, unless `throw=False`.
    """
    require_economy(economy)
    traced = any(is_traced(leaf) for leaf in jax.tree.leaves(economy))
    if traced and not jax.config.jax_enable_x64:  # pyright: ignore[reportAttributeAccessIssue]
        raise InputError("The steady state needs double precision: transform it inside `with jax.enable_x64(True):`.")
    guess = checks.number(-0.5, 1)("interest_rate_guess", interest_rate_guess)
    checks.flag("throw", throw)
    if traced:
        return solve_steady(without_labels(economy), guess)  # `vmap` cannot return text
    from olgjax.olg.wealth_top import with_room  # it solves steady states, which need this module

    found = with_room(solve_steady(economy._with_origin(), guess))
    if throw and not found.converged:
        raise ConvergenceError(found.status, found)
    for caution in found._cautions():
        warn(caution)
    return found


def solve_steady(economy: Economy, rate_guess: ArrayLike = 0.03) -> SteadyState:
    """The steady state with no warning and no error if it fails, for searches that judge the result themselves."""
    _, points, ages, incomes = economy.shape
    require_memory(8 * (40 * points * ages * incomes + 10 * ages**2), "grid.age_steps or grid.wealth_points")
    with precision("float64"):
        arrays, guess = on_device(
            (without_labels(economy), rate_guess if is_traced(rate_guess) else np.asarray(rate_guess, float))
        )
        if any(map(is_traced, jax.tree.leaves((arrays, guess)))):
            found = _solve_within(arrays, guess)
        else:
            found = on_host(_solve_alone(arrays, _discretise_alone(arrays), guess))
    found = jax.tree.map(lambda leaf: leaf[()], found)  # numbers, which `round` takes, not arrays with no axes
    return eqx.tree_at(lambda steady: steady.economy, found, economy)


def restored_steady(economy: Economy, stored: Mapping[str, Any]) -> SteadyState:
    """From the fields that a saved run holds. The others follow from them."""
    policies = (stored[name].swapaxes(0, 1)[..., None] for name in ("consumption_policy", "saving_policy"))
    with precision("float64"):
        states, *choice = on_device((stored["_states"], *policies))
        derived = on_host(_derived_alone(on_grid(economy), states, Choice(*choice)))
    return SteadyState(economy, **jax.tree.map(lambda leaf: leaf[()], {**stored, **derived}))


def budget_mismatch(steady: SteadyState) -> float:
    """The largest relative gap between what the policies spend and save and what the economy's rules leave."""
    with precision("float64"):
        lattice, wealth = on_device((lattice_of(steady), steady.profiles()["wealth"]))
        budget = lattice.budget(lattice.accounts(wealth, lattice.shock_shares, steady.consumption))
        income = _age_first(budget.rate * column(lattice.nodes) + budget.income)
        used = lattice.government.price * steady.consumption_policy + steady.saving_policy
        return float(jnp.abs(income - used).max() / (steady.wage + lattice.nodes[-1]))


def lattice_of(steady: SteadyState) -> Lattice:
    """The economy on its grid, around this steady state: NumPy arrays in double precision."""
    with precision("float64"):
        return on_host(dataclasses.replace(on_grid(steady.economy), steady_wage=on_device(np.asarray(steady.wage))))


def on_grid(economy: Economy) -> Lattice:
    """In the current precision."""
    return _discretise_alone(on_device(without_labels(economy)))


def require_economy(economy: object) -> None:
    if not isinstance(economy, Economy):
        raise InputError(f"Expected an economy, as olgjax.economy(...) returns, but got {type(economy).__name__}.")


def without_labels(economy: Economy) -> Economy:
    """Text is static under jit, so a new label would compile everything again."""
    return eqx.filter(economy, eqx.is_array)


def _solve(economy: Economy, lattice: Lattice, rate_guess: Scalar) -> SteadyState:
    found = solve_equilibrium(lattice, rate_guess)
    distribution = distribution_for(lattice)
    population = distribution.population(found.states)
    wealth = distribution.wealth(found.states)[:, 0]
    consumption = jnp.sum(population * found.life.consumption)
    accounts = lattice.accounts(wealth, lattice.shock_shares, consumption)
    ledger, capital, output = accounts.ledger, accounts.ledger.capital, accounts.ledger.output
    excess_return = ledger.interest_rate - lattice.population_growth - lattice.firm.productivity_growth
    defined = excess_return > LEAST_EXCESS_RETURN
    safe_return = jnp.where(defined, excess_return, 1.0)
    income = accounts.return_on_wealth * column(lattice.nodes) + accounts.earnings[None, :, :, None]
    groups = jnp.searchsorted(jnp.array(AGE_GROUPS), lattice.ages, side="right")
    return SteadyState(
        economy=economy,
        capital=capital,
        interest_rate=ledger.interest_rate,
        wage=ledger.wage,
        pension=lattice.government.pension.mean_benefit(ledger),
        output=output,
        consumption=consumption,
        labour=lattice.total_labour,
        capital_output_ratio=capital / output,
        transfer_wealth_share=jnp.where(defined, lattice.deaths @ wealth / (safe_return * capital), jnp.nan),
        small_bequest_share=_share_of_bequests_below(lattice, population, SMALL_BEQUEST * _median(income, population)),
        wealth_share_by_age=jnp.zeros(len(AGE_GROUPS) + 1).at[groups].add(lattice.mass * wealth) / capital,
        mass_at_top=population[-1].sum() / population.sum(),
        ages=lattice.ages,
        wealth_nodes=lattice.nodes,
        value=_age_first(found.life.value),
        consumption_policy=_age_first(found.life.consumption),
        saving_policy=_age_first(found.life.saving),
        population=_age_first(population),
        gap=jnp.where(jnp.isfinite(found.life.value).all(), jnp.nan_to_num(found.gap, nan=jnp.inf), jnp.inf),
        iterations=found.iterations,
        _death_rate=lattice.death_rate,
        _labour_by_age=lattice.labour @ lattice.income_shares,
        _inheritance=accounts.inheritance,
        _states=found.states,
        _top_ratio=found.life.top_ratio,
        **_derived(lattice, found.states, Choice(found.life.consumption, found.life.saving)),
    )


def _derived(lattice: Lattice, states: Field, choice: Choice) -> dict[str, Any]:
    distribution = distribution_for(lattice)
    population, entering = distribution.population(states), distribution.masses(distribution.age(states))
    consumption, past_top = jnp.sum(population * choice.consumption), saving_past_top(population, choice.saving).sum()
    accounts = lattice.accounts(distribution.wealth(states)[:, 0], lattice.shock_shares, consumption)
    record = aggregates(lattice, accounts, consumption, jnp.zeros(()), past_top)
    spent = jnp.sum(distribution.masses(states) * choice.consumption, axis=(0, 2))
    on_entering = jnp.sum(entering * centred_consumption(choice, lattice.nodes), axis=(0, 2))
    return {name: record[name] for name in _FROM_RECORDS} | {
        "rules": lattice.government.payments(accounts.ledger),
        "_consumption_by_age": consumption_profile(lattice, spent, on_entering)[:, 0],
    }


_solve_alone = compiled_quickly(_solve)
_discretise_alone = compiled_quickly(discretise)
_derived_alone = compiled_quickly(_derived)
_solve_within = eqx.filter_jit(lambda economy, guess: _solve(economy, discretise(economy), guess))  # a transformation


def _age_first(field: Field) -> Array:
    return field[..., 0].swapaxes(0, 1)


def _median(values: Field, weights: Field) -> Scalar:
    order = jnp.argsort(values.ravel())
    sorted_weights = weights.ravel()[order]
    below = jnp.cumsum(sorted_weights) - sorted_weights / 2
    return jnp.interp(weights.sum() / 2, below, values.ravel()[order])


def _share_of_bequests_below(lattice: Lattice, population: Field, threshold: Scalar) -> Scalar:
    deaths = jnp.einsum("jaen,a->j", population, lattice.deaths / lattice.mass)
    # A node's mass stands for the wealth out to the midpoints beside it, which makes the share continuous.
    midpoints = (lattice.nodes[1:] + lattice.nodes[:-1]) / 2
    return jnp.interp(threshold, midpoints, jnp.cumsum(deaths)[:-1]) / deaths.sum()

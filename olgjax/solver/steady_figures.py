"""The figures that describe a steady state, by the names of its fields."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from olgjax.engine.devices import require_memory
from olgjax.numerics.compiling import compiled_plainly, compiled_quickly, compiling_beside
from olgjax.numerics.grids import Field, column
from olgjax.numerics.precision import is_traced, on_device, on_host, precision
from olgjax.olg.date import Aggregates
from olgjax.olg.model import Model, discretise, on_grid
from olgjax.olg.names import RISK
from olgjax.olg.parameters import Parameters, without_labels
from olgjax.olg.parts.firm import Scalar
from olgjax.olg.parts.government import Accounts, Anchors
from olgjax.olg.parts.ledger import COLLECTED, PAID
from olgjax.olg.parts.population import surviving
from olgjax.solver.equilibrium import Equilibrium, anchored, choosing, solve_equilibrium

AGE_GROUPS = (40.0, 55.0, 70.0)  # the limits between the groups of `wealth_share_by_age`
SMALL_BEQUEST = 0.0625  # of median income
LEAST_EXCESS_RETURN = 1e-3  # over growth. Nearer than the grid's error, the transfer wealth share is all error.


def steady_figures(economy: Parameters, rate_guess: ArrayLike = 0.03) -> dict[str, Any]:
    """Solve for them, in double precision. They are NumPy's, unless the economy is traced."""
    _, points, ages, incomes = economy.shape
    require_memory(
        8 * ((40 + 30 * economy.labour.is_elastic) * points * ages * incomes + 10 * ages**2),
        "grid.age_steps or grid.wealth_points",
    )
    with precision("float64"):
        guess = on_device(rate_guess if is_traced(rate_guess) else np.asarray(rate_guess, float))
        if any(map(is_traced, jax.tree.leaves((economy, guess)))):
            return _solve_within(on_device(without_labels(economy)), guess)
        model = on_grid(economy)
        with compiling_beside(lambda: figures_of(Equilibrium.blank(model))):
            found, search = _search_alone(model, guess)
            return figures_of(found) | _as_numbers(search)


def figures_of(found: Equilibrium) -> dict[str, Any]:
    """All but the search's `gap` and `iterations`, for an equilibrium that is known."""
    with precision("float64"):
        return _as_numbers(_figures_alone(on_device(found)))


def anchors_of(economy: Parameters, capital: Any, cohorts: Any, markets: dict[str, Any]) -> Anchors:
    """Of a steady state that is known."""
    with precision("float64"):
        return on_host(_anchors_alone(on_grid(economy), *on_device((np.asarray(capital), cohorts, markets))))


def _as_numbers(figures: dict[str, Any]) -> dict[str, Any]:
    return jax.tree.map(lambda leaf: leaf[()], on_host(figures))  # which `round` takes, unlike arrays with no axes


def _search(model: Model, rate_guess: Scalar) -> tuple[Equilibrium, dict[str, Any]]:
    found, gap, iterations = solve_equilibrium(model, rate_guess)
    return found, {"gap": jnp.where(jnp.isfinite(found.plan.value).all(), gap, jnp.inf), "iterations": iterations}


@eqx.filter_jit
def _solve_within(economy: Parameters, rate_guess: Scalar) -> dict[str, Any]:
    """Within a transformation."""
    found, search = _search(discretise(economy), rate_guess)
    return _figures(found) | search


def _anchors(model: Model, capital: Scalar, cohorts: Field, markets: dict[str, Scalar]) -> Any:
    values = {market.name: markets[market.name][None] for market in model.markets}
    wealth = model.distribution.wealth_by_type(cohorts)
    return anchored(model, Aggregates(capital[None], wealth, model.shocks.shares[:, None], values, {})).anchors


def _figures(found: Equilibrium) -> dict[str, Any]:
    model, state, plan, date = found.model, found.state, found.plan, found.date()
    population, households = model.population, model.distribution.households(state.cohorts)
    _, flows = date.step_forward(state, choosing(plan.choice), measure=True)
    record, accounts = jax.tree.map(
        lambda array: array[..., 0], (date.record(flows), date.aggregates.each(model, lambda _, accounts: accounts))
    )
    capital, wealth, shares = record["capital"], record.pop("wealth_by_age"), record.pop("wealth_shares")
    record = {name: each for name, each in record.items() if name not in ("capital_change", "unfinanced", *RISK)}
    all_wealth, excess_return = capital + record["debt"], record["interest_rate"] - model.growth
    defined = excess_return > LEAST_EXCESS_RETURN
    transfer_wealth = population.estates(date.aggregates.wealth[:, 0]).sum() / jnp.where(defined, excess_return, 1.0)
    choice, at_work = plan.choice, 1 - model.workforce.retired[:, None, None]
    earned = accounts.income[None, ..., None] if choice.pay is None else accounts.benefits[..., None] + choice.pay
    income = accounts.return_on_wealth * column(model.nodes) + earned
    hours = (jnp.ones_like(choice.saving) if choice.hours is None else choice.hours) * (at_work > 0)
    labour = (households * hours).sum(axis=(0, 3)) * model.workforce.labour
    groups = jnp.searchsorted(jnp.array(AGE_GROUPS), population.ages, side="right")
    derived = {
        "rules": {name: record.pop(name) for name in list(record) if name.startswith((PAID, COLLECTED))},
        "by_type": _by_type(model, accounts, labour) if population.type_count > 1 else {},
        "capital_output_ratio": capital / record["output"],
        "transfer_wealth_share": jnp.where(defined, transfer_wealth / all_wealth, jnp.nan),
        "small_bequest_share": _share_of_bequests_below(model, households, SMALL_BEQUEST * _median(income, households)),
        "wealth_share_by_age": jnp.zeros(len(AGE_GROUPS) + 1).at[groups].add(population.mass * wealth) / all_wealth,
        "mass_at_top": shares[-1],
        "ages": population.ages,
        "wealth_nodes": model.nodes,
        "value": _age_first(plan.value),
        "consumption_policy": _age_first(plan.choice.consumption),
        "saving_policy": _age_first(plan.choice.saving),
        "hours_policy": _age_first(hours),
        "population": _age_first(households),
        "_consumption_by_age": record.pop("consumption_by_age"),
        "_death_rate": (population.death_rates * population.type_shares).sum(axis=1),
        "_labour_by_age": labour.sum(axis=1) / population.mass,
        "_inheritance": accounts.inheritance,
        "_states": state.cohorts,
        "_top_ratio": plan.top_ratio,
        "_pay_policy": None if choice.pay is None else _age_first(choice.pay),
        "_anchors": model.anchors,
    }
    return record | derived


def _by_type(model: Model, accounts: Accounts, labour: Array) -> dict[str, Array]:
    """Given each cell's effective labour."""
    ledger, population = accounts.ledger, model.population

    def mean(total: Array, counted: Array) -> Array:
        sums = [
            each.sum(axis=0).reshape(population.type_count, -1).sum(axis=1) for each in (total, ledger.mass * counted)
        ]
        return sums[0] / sums[1]

    pensions = ledger.mass * ledger.retired * model.government.pension.benefits(ledger)
    years = model.step * surviving(population.death_rates, model.step, jnp).sum(axis=0)
    return {
        "earnings_by_type": mean(ledger.wage * labour, 1 - ledger.retired),
        "pension_by_type": mean(pensions, ledger.retired),
        "lifespan_by_type": population.ages[0] - model.step / 2 + years,
    }


_search_alone = compiled_quickly(_search)
_anchors_alone = compiled_plainly(_anchors)
_figures_alone = compiled_plainly(_figures)


def _age_first(field: Field) -> Array:
    return field[..., 0].swapaxes(0, 1)


def _median(values: Field, weights: Field) -> Scalar:
    order = jnp.argsort(values.ravel())
    sorted_weights = weights.ravel()[order]
    below = jnp.cumsum(sorted_weights) - sorted_weights / 2
    return jnp.interp(weights.sum() / 2, below, values.ravel()[order])


def _share_of_bequests_below(model: Model, households: Field, threshold: Scalar) -> Scalar:
    death_rates = model.distribution.by_income_state(model.population.deaths / model.population.masses)
    deaths = (households * death_rates[..., None]).sum(axis=(1, 2, 3))
    # A node's mass stands for the wealth out to the midpoints beside it, which makes the share continuous.
    midpoints = (model.nodes[1:] + model.nodes[:-1]) / 2
    return jnp.interp(threshold, midpoints, jnp.cumsum(deaths)[:-1]) / deaths.sum()

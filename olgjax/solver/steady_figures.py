"""The figures that describe a steady state, by the names of its fields."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from olgjax.engine.devices import require_memory
from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.grids import Field, column
from olgjax.numerics.precision import is_traced, on_device, on_host, precision
from olgjax.numerics.stages import take_stages
from olgjax.olg.model import Model, discretise, on_grid
from olgjax.olg.parameters import Parameters, without_labels
from olgjax.olg.parts.firm import Scalar
from olgjax.olg.parts.government import COLLECTED, PAID
from olgjax.solver.equilibrium import Equilibrium, solve_equilibrium

AGE_GROUPS = (40.0, 55.0, 70.0)  # the limits between the groups of `wealth_share_by_age`
SMALL_BEQUEST = 0.0625  # of median income
LEAST_EXCESS_RETURN = 1e-3  # over growth. Nearer than the grid's error, the transfer wealth share is all error.


def steady_figures(economy: Parameters, rate_guess: ArrayLike = 0.03) -> dict[str, Any]:
    """Solve for them, in double precision. They are NumPy's, unless the economy is traced."""
    _, points, ages, incomes = economy.shape
    require_memory(8 * (40 * points * ages * incomes + 10 * ages**2), "grid.age_steps or grid.wealth_points")
    with precision("float64"):
        guess = on_device(rate_guess if is_traced(rate_guess) else np.asarray(rate_guess, float))
        if any(map(is_traced, jax.tree.leaves((economy, guess)))):
            return _solve_within(on_device(without_labels(economy)), guess)
        return _as_numbers(_solve_alone(on_grid(economy), guess))


def figures_of(found: Equilibrium) -> dict[str, Any]:
    """All but the search's `gap` and `iterations`, for an equilibrium that is known."""
    with precision("float64"):
        return _as_numbers(_figures_alone(on_device(found)))


def _as_numbers(figures: dict[str, Any]) -> dict[str, Any]:
    return jax.tree.map(lambda leaf: leaf[()], on_host(figures))  # which `round` takes, unlike arrays with no axes


def _solve(model: Model, rate_guess: Scalar) -> dict[str, Any]:
    found, gap, iterations = solve_equilibrium(model, rate_guess)
    gap = jnp.where(jnp.isfinite(found.plan.value).all(), gap, jnp.inf)
    return _figures(found) | {"gap": gap, "iterations": iterations}


def _figures(found: Equilibrium) -> dict[str, Any]:
    model, state, plan, date = found.model, found.state, found.plan, found.date()
    population, households = model.population, model.distribution.households(state.cohorts)
    _, flows = date.step_forward(
        state, lambda stages: jax.tree.map(lambda field: take_stages(field, stages), plan.choice), measure=True
    )
    record, accounts = jax.tree.map(
        lambda array: array[..., 0], (date.record(flows), date.aggregates.each(model, lambda accounts: accounts))
    )
    capital, wealth, shares = record["capital"], record.pop("wealth_by_age"), record.pop("wealth_shares")
    del record["capital_change"]
    excess_return = record["interest_rate"] - model.growth
    defined = excess_return > LEAST_EXCESS_RETURN
    transfer_wealth = population.deaths @ wealth / jnp.where(defined, excess_return, 1.0)
    income = accounts.return_on_wealth * column(model.nodes) + accounts.earnings[None, :, :, None]
    groups = jnp.searchsorted(jnp.array(AGE_GROUPS), population.ages, side="right")
    derived = {
        "rules": {name: record.pop(name) for name in list(record) if name.startswith((PAID, COLLECTED))},
        "capital_output_ratio": capital / record["output"],
        "transfer_wealth_share": jnp.where(defined, transfer_wealth / capital, jnp.nan),
        "small_bequest_share": _share_of_bequests_below(model, households, SMALL_BEQUEST * _median(income, households)),
        "wealth_share_by_age": jnp.zeros(len(AGE_GROUPS) + 1).at[groups].add(population.mass * wealth) / capital,
        "mass_at_top": shares[-1],
        "ages": population.ages,
        "wealth_nodes": model.nodes,
        "value": _age_first(plan.value),
        "consumption_policy": _age_first(plan.choice.consumption),
        "saving_policy": _age_first(plan.choice.saving),
        "population": _age_first(households),
        "_consumption_by_age": record.pop("consumption_by_age"),
        "_death_rate": population.death_rate,
        "_labour_by_age": model.workforce.labour @ model.workforce.shares,
        "_inheritance": accounts.inheritance,
        "_states": state.cohorts,
        "_top_ratio": plan.top_ratio,
    }
    return record | derived


_solve_alone = compiled_quickly(_solve)
_figures_alone = compiled_quickly(_figures)
_solve_within = eqx.filter_jit(lambda economy, guess: _solve(discretise(economy), guess))  # a transformation


def _age_first(field: Field) -> Array:
    return field[..., 0].swapaxes(0, 1)


def _median(values: Field, weights: Field) -> Scalar:
    order = jnp.argsort(values.ravel())
    sorted_weights = weights.ravel()[order]
    below = jnp.cumsum(sorted_weights) - sorted_weights / 2
    return jnp.interp(weights.sum() / 2, below, values.ravel()[order])


def _share_of_bequests_below(model: Model, households: Field, threshold: Scalar) -> Scalar:
    deaths = jnp.einsum("jaen,a->j", households, model.population.deaths / model.population.mass)
    # A node's mass stands for the wealth out to the midpoints beside it, which makes the share continuous.
    midpoints = (model.nodes[1:] + model.nodes[:-1]) / 2
    return jnp.interp(threshold, midpoints, jnp.cumsum(deaths)[:-1]) / deaths.sum()

"""What results record of one date."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.numerics.grids import Field, Nodes, Row, column, rows, stack_rows
from olgjax.olg.household import Choice
from olgjax.olg.model import Model
from olgjax.olg.parts.firm import Scalar
from olgjax.olg.parts.government import Accounts
from olgjax.olg.portfolios import risky_shares
from olgjax.olg.state import State

# Of fields of households' choices, by name: the part of each cohort's mean that each income state has, as one row.
Means = dict[str, Array]


class Flows(NamedTuple):
    """What households do during one step, for a batch of dates."""

    means: Means
    saving: Float[Array, " sample"]  # the change of all wealth, a year
    by_age_and_wealth: dict[str, Array]

    @staticmethod
    def of(model: Model, state: State, moved: State, means: Means, bonds: Any) -> "Flows":
        """`means` also has `centred`, of `centred_consumption`, and `past_top`, of `saving_past_top`.

        The first has no jump at retirement. But it magnifies the error of wealth as death nears and the propensity to
        consume rises, so its weight in the reported profile falls to zero over the years of retirement.
        """
        mass, distribution = model.population.mass, model.distribution
        spent, centred = (means[name][0].sum(axis=1) for name in ("consumption", "centred"))
        wealth = distribution.wealth(state.cohorts)
        following = model.population.following.sum(axis=1)
        change = following @ (distribution.wealth_one_step_on(moved.cohorts) - wealth) + (following - mass) @ wealth
        cells_left = jnp.arange(model.age_steps, 0, -1) - 0.5
        weight = jnp.minimum(cells_left / jnp.maximum(model.workforce.retired.sum(), 1), 1)
        profiles = {
            "wealth_by_age": wealth,
            "consumption_by_age": spent + weight[:, None] * (centred - spent),
            "wealth_shares": jnp.einsum("jaen,a->jn", distribution.masses(state.cohorts), mass / mass.sum()),
        }
        if bonds is not None:
            profiles["risky_share_by_age"] = risky_shares(model, state.cohorts, bonds)
        return Flows(means, change / model.step, profiles)


def totals(model: Model, accounts: Accounts, means: Means, saving: Scalar) -> dict[str, Any]:
    """One date's records that are single numbers, given its `Flows`."""
    ledger, government, rates = accounts.ledger, model.government, accounts.rates
    consumption, past_top = (model.population.mass @ means[name][0].sum(axis=1) for name in ("consumption", "past_top"))
    benefit, at_work = government.pension.mean_benefit(ledger), 1 - ledger.retired
    hours = means["hours"][0] / jnp.maximum(model.workforce.composition, 1e-30) if "hours" in means else None
    change = saving - accounts.deficit * government.borrows
    return {
        "capital": ledger.capital,
        "output": ledger.output,
        "consumption": consumption,
        "interest_rate": ledger.interest_rate,
        "wage": ledger.wage,
        "pension": benefit,
        "contribution_rate": government.pension.rate_paid(ledger),
        "rebate": rates["rebate"],
        "labour": ledger._hours * model.full_labour,
        "hours": jnp.ones_like(benefit) if hours is None else ledger.total(hours * at_work) / ledger.total(at_work),
        "mean_earnings": ledger.mean_earnings,
        "replacement_rate": benefit / ledger.mean_earnings,
        "old_age_ratio": model.population.old_age_ratio,
        "pensions_to_output": government.pension.cost(ledger) / ledger.output,
        "labour_tax": rates["labour"],
        "consumption_tax": rates["consumption"],
        "capital_income_tax": rates["capital_income"],
        "tax_revenue": accounts.revenue,
        "spending": rates["spending"] * ledger.output,
        "debt": ledger.debt,
        "debt_to_output": ledger.debt / ledger.output,
        "population_growth": model.population.growth,
        "migrants_wealth": accounts.migrants_wealth,
        "capital_change": change,
        "unfinanced": accounts.deficit * (not government.borrows) / ledger.output,
        "goods_market_gap": (model.investment(accounts, consumption) - change) / ledger.output,
        "lost_at_top": past_top / ledger.output,
        **government.payments(ledger, hours),
        **({} if model.most_leverage is None else _price_of_risk(model, accounts)),
    }


def _price_of_risk(model: Model, accounts: Accounts) -> dict[str, Any]:
    """Without aggregate risk it has none, and the interest rate is net of the mean loss."""
    ledger, shocks, spread = accounts.ledger, model.shocks, accounts.spread
    if spread is None:
        return {"safe_rate": ledger.interest_rate, "spread": 0 * ledger.interest_rate}
    premium, variance = spread + ledger.in_state(shocks.mean_jump), ledger.in_state(shocks.sizes**2 @ shocks.rates)
    return {
        "safe_rate": ledger.interest_rate - spread,
        "spread": spread,
        "equity_premium": premium,
        "sharpe_ratio": premium / jnp.sqrt(jnp.maximum(variance, 1e-12)),
    }


def saving_past_top(masses: Field, saving: Field) -> Row:
    """What the households at the last node save, and the distribution cannot hold."""
    return rows(masses, -1, None) * jnp.maximum(rows(saving, -1, None), 0.0)


def centred_consumption(choice: Choice, nodes: Nodes) -> Field:
    """Consumption at the nodes, for profiles by age. Average it over the households that enter a cell.

    The upwind policy is the consumption half a node ahead of the household, and the implicit step applies it to the
    wealth held on leaving the cell. Both errors follow saving, so they would show as a drop at retirement.
    """
    consumption, widths = choice.consumption, column(jnp.diff(nodes))
    lower, upper = rows(consumption, None, -2), rows(consumption, 2, None)
    inner, saving = rows(consumption, 1, -1), rows(choice.saving, 1, -1)
    above = widths[1:] / (widths[:-1] + widths[1:])
    centred = jnp.where(saving > 0, inner + above * (lower - inner), inner)
    centred = jnp.where(saving < 0, inner + (1 - above) * (upper - inner), centred)
    return stack_rows(rows(consumption, 0, 1), centred, rows(consumption, -1, None))


def with_inequality(series: dict[str, np.ndarray], nodes: np.ndarray) -> dict[str, np.ndarray]:
    """Series with time first, and the measures of `INEQUALITY` in place of `wealth_shares`."""
    shares = np.moveaxis(series["wealth_shares"].astype(float), 1, -1)
    return {name: values for name, values in series.items() if name != "wealth_shares"} | inequality(shares, nodes)


def inequality(masses: np.ndarray, nodes: np.ndarray) -> dict[str, Any]:
    """Of wealth, from the households at each node, on the last axis."""
    shares = masses / masses.sum(axis=-1, keepdims=True)
    held = shares * nodes / np.sum(shares * nodes, axis=-1, keepdims=True)
    above = np.cumsum(shares[..., ::-1], axis=-1)[..., ::-1] - shares

    def held_by_top(share: float) -> Any:
        return np.sum(held * np.clip((share - above) / np.maximum(shares, 1e-300), 0, 1), axis=-1)

    return {
        "gini": 1 - np.sum(held * (2 * above + shares), axis=-1),
        "top_10_share": held_by_top(0.1),
        "top_1_share": held_by_top(0.01),
        "share_at_limit": shares[..., 0],
        "mass_at_top": shares[..., -1],
    }

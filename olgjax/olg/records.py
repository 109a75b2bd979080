"""What simulations record of one date, and the names and units that users see."""

from collections.abc import Iterable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.numerics.grids import Field, column, rows, stack_rows
from olgjax.olg.government import COLLECTED, PAID, Accounts, Scalar
from olgjax.olg.household import Choice
from olgjax.olg.lattice import Lattice

FLOW = "goods per year"
AGGREGATES = {
    "capital": ("goods", "capital"),
    "output": (FLOW, "output, gross of depreciation"),
    "consumption": (FLOW, "consumption"),
    "interest_rate": ("1/year", "interest rate, net of depreciation"),
    "wage": (FLOW, "wage per unit of effective labour"),
    "pension": (FLOW, "pension per retiree"),
    "contribution_rate": ("1", "share of wages paid for pensions"),
    "rebate": (FLOW, "lump sum per household"),
}
POLICY = {
    "labour": ("effective workers", "total effective labour"),
    "mean_earnings": (FLOW, "gross earnings per household at work"),
    "replacement_rate": ("1", "mean pension over mean earnings"),
    "old_age_ratio": ("1", "households aged 65 and over, to those from 20 to 64"),
    "pensions_to_output": ("1", "all pensions over output"),
    "labour_tax": ("1", "rate of the tax on labour"),
    "consumption_tax": ("1", "rate of the tax on consumption"),
}
MARKETS = {
    "goods_market_gap": ("1", "output less consumption and investment, over output"),
    "lost_at_top": ("1", "saving past the top of the wealth grid, over output"),
}
INEQUALITY = {
    "gini": ("1", "Gini coefficient of wealth"),
    "top_10_share": ("1", "share of wealth held by the richest tenth"),
    "top_1_share": ("1", "share of wealth held by the richest hundredth"),
    "share_at_limit": ("1", "share of households at the borrowing limit"),
    "mass_at_top": ("1", "share of households at the top of the wealth grid"),
}
BY_AGE = {"wealth_by_age": ("goods", "mean wealth"), "consumption_by_age": (FLOW, "mean consumption")}
RECORDS = AGGREGATES | INEQUALITY | POLICY | MARKETS | BY_AGE


def labels(units: str, meaning: str) -> dict[str, str]:
    return {"units": units, "long_name": meaning}


def records_among(given: Iterable[object]) -> dict[str, tuple[str, str]]:
    """The units and meaning of each of these names that is a record. Users' rules add records of their own."""
    names = list(map(str, given))
    found = {name: meaning for name, meaning in RECORDS.items() if name in names}
    for name in sorted(names, key=lambda name: name.removeprefix(PAID).removeprefix(COLLECTED)):
        for prefix, verb in ((PAID, "pays to"), (COLLECTED, "collects from")):
            if name.startswith(prefix):
                found[name] = (FLOW, f"what the rule {name.removeprefix(prefix)} {verb} households")
    return found


def aggregates(
    lattice: Lattice, accounts: Accounts, consumption: Scalar, capital_change: Scalar, past_top: Scalar
) -> dict[str, Array]:
    """One date's records that are single numbers. The change of capital and the saving past the top are per year."""
    ledger, government = accounts.ledger, lattice.government
    benefit = government.pension.mean_benefit(ledger)
    investment = lattice.investment(ledger.capital, capital_change, ledger.in_state(lattice.depreciation))
    return {
        "capital": ledger.capital,
        "output": ledger.output,
        "consumption": consumption,
        "interest_rate": ledger.interest_rate,
        "wage": ledger.wage,
        "pension": benefit,
        "contribution_rate": government.pension.rate_paid(ledger),
        "rebate": accounts.rebate,
        "labour": lattice.total_labour,
        "mean_earnings": ledger.mean_earnings,
        "replacement_rate": benefit / ledger.mean_earnings,
        "old_age_ratio": lattice.old_age_ratio,
        "pensions_to_output": government.pension.cost(ledger) / ledger.output,
        "labour_tax": jnp.asarray(government.taxes.labour),
        "consumption_tax": government.price - 1,
        "capital_change": capital_change,
        "goods_market_gap": 1 - (consumption + investment) / ledger.output,
        "lost_at_top": past_top / ledger.output,
        **government.payments(ledger),
    }


def saving_past_top(masses: Field, saving: Field) -> Field:
    """What the households at the last node save, and the distribution cannot hold: a field of one row."""
    return rows(masses, -1, None) * jnp.maximum(rows(saving, -1, None), 0.0)


def centred_consumption(choice: Choice, nodes: Float[Array, " _node"]) -> Field:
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


def consumption_profile(
    lattice: Lattice, spent: Float[Array, "age sample"], on_entering: Float[Array, "age sample"]
) -> Float[Array, "age sample"]:
    """Mean consumption by age, from the scheme's own and from the mean of `centred_consumption`.

    The second has no jump at retirement. But it magnifies the error of wealth as death nears and the propensity to
    consume rises, so its weight falls to zero over the years of retirement.
    """
    cells_left = jnp.arange(len(lattice.ages), 0, -1) - 0.5
    weight = jnp.minimum(cells_left / jnp.maximum(lattice.retired.sum(), 1), 1)
    return spent + weight[:, None] * (on_entering - spent)


def wealth_shares(lattice: Lattice, masses: Field) -> Float[Array, "_node _sample"]:
    """The share of all households at each node."""
    return jnp.einsum("jaen,a->jn", masses, lattice.mass / lattice.mass.sum())


def with_inequality(series: dict[str, np.ndarray], nodes: np.ndarray) -> dict[str, np.ndarray]:
    """Series with time first, and the measures of `INEQUALITY` in place of `wealth_shares`."""
    shares = np.moveaxis(series["wealth_shares"].astype(float), 1, -1)
    shares /= shares.sum(axis=-1, keepdims=True)
    held = shares * nodes / (shares @ nodes)[..., None]
    above = np.cumsum(shares[..., ::-1], axis=-1)[..., ::-1] - shares

    def held_by_top(share: float) -> np.ndarray:
        return np.sum(held * np.clip((share - above) / np.maximum(shares, 1e-300), 0, 1), axis=-1)

    return {name: values for name, values in series.items() if name != "wealth_shares"} | {
        "gini": 1 - np.sum(held * (2 * above + shares), axis=-1),
        "top_10_share": held_by_top(0.1),
        "top_1_share": held_by_top(0.01),
        "share_at_limit": shares[..., 0],
        "mass_at_top": shares[..., -1],
    }

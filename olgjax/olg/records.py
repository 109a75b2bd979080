"""What simulations record of one date, and the names and units that users see."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.numerics.grids import Field
from olgjax.olg.government import Accounts
from olgjax.olg.lattice import Lattice, Profile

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
INEQUALITY = {
    "gini": ("1", "Gini coefficient of wealth"),
    "top_10_share": ("1", "share of wealth held by the richest tenth"),
    "top_1_share": ("1", "share of wealth held by the richest hundredth"),
    "share_at_limit": ("1", "share of households at the borrowing limit"),
    "mass_at_top": ("1", "share of households at the top of the wealth grid"),
}
BY_AGE = {"wealth_by_age": ("goods", "mean wealth"), "consumption_by_age": (FLOW, "mean consumption")}
RECORDS = AGGREGATES | INEQUALITY | BY_AGE


def labels(units: str, meaning: str) -> dict[str, str]:
    return {"units": units, "long_name": meaning}


def aggregates(lattice: Lattice, accounts: Accounts, wealth: Profile, consumption: Profile) -> dict[str, Array]:
    ledger, pension = accounts.ledger, lattice.government.pension
    return {
        "capital": ledger.capital,
        "output": ledger.output,
        "consumption": lattice.mass @ consumption,
        "interest_rate": ledger.interest_rate,
        "wage": ledger.wage,
        "pension": pension.mean_benefit(ledger),
        "contribution_rate": pension.rate_paid(ledger),
        "rebate": accounts.rebate,
        "wealth_by_age": wealth,
        "consumption_by_age": consumption,
    }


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

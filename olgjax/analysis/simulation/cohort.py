"""What one cohort meets from birth to the last age, along histories of shocks: prices, and its own policy."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from olgjax.engine import devices
from olgjax.numerics.compiling import compiled
from olgjax.numerics.precision import on_device, precision
from olgjax.numerics.stages import Window
from olgjax.olg.model import Model
from olgjax.olg.parts.government import Accounts
from olgjax.olg.state import State
from olgjax.solver.policy import Policy

Series = Float[ArrayLike, "*cell history"]
ByIncome = Float[ArrayLike, "*cell income history"]
Table = Float[ArrayLike, "*cell node income history"]
_PROBES, _MOST_HOURS = 200, 10.0  # times the steady state's


class Cohort(eqx.Module):
    """The cohort spends step i of each history in age cell i."""

    capital: Series
    interest_rate: Series
    wage: Series
    mean_earnings: Series
    take_home_rate: Series  # 1 - ζ - τ
    price: Series  # of consumption
    return_on_wealth: Series
    pension: Series  # the mean
    benefit: ByIncome
    rebate: Series
    probed_hours: Float[ArrayLike, "*cell probe history"]
    transfers: Float[ArrayLike, "*cell probe income history"]  # from users' rules, at those hours
    inheritance: Series
    consumption: Table
    hours: Table
    constrained: Bool[ArrayLike, "*cell income history"]  # whether those with no wealth consume all their income
    value: Table  # on entering the cell
    surprise: Table  # that value, less its mean over the shock states that might have come


def follow_histories(policy: Policy, state: State, paths: np.ndarray, transition: np.ndarray) -> Cohort:
    """For a cohort born into each of the state's samples. `paths` is (step, history), drawn with `transition`."""
    certain = np.eye(len(transition))[:, paths[0]]  # newborns know the state that they are born in
    probabilities = np.concatenate([certain[None], np.moveaxis(transition[paths[:-1]], -1, 1)])
    with precision(policy.precision):
        histories = devices.split(on_device((state, paths.astype(np.int32), probabilities)))
        return jax.device_get(_follow(devices.copied(policy), histories))


@compiled
def _follow(policy: Policy, histories: tuple[State, Array, Array]) -> Cohort:
    return devices.on_each(_follow_locally, policy, histories)


def _follow_locally(policy: Policy, histories: tuple[State, Array, Array]) -> Cohort:
    model = policy.model

    def step(state: State, now: tuple[Array, Array, Array]) -> tuple[State, Cohort]:
        cell, shocks, probabilities = now
        decision, age = policy.decide(state, shocks), Window(cell, 1)
        dated = decision.policy
        in_each, in_own = (dated.value(decision.code, each, age).level[..., 0, :, :] for each in (None, shocks))
        choice = decision.choice(age)
        met = Cohort(
            **decision.date.aggregates.each(dated.model, functools.partial(_prices, cell)),
            consumption=choice.consumption[:, 0],
            hours=jnp.ones_like(choice.saving[:, 0]) if choice.hours is None else choice.hours[:, 0],
            constrained=choice.saving[0, 0] <= 0,
            value=dated.operator.reference.at(age).level[:, 0] + in_own,
            surprise=in_own - jnp.sum(probabilities[:, None, None] * in_each, axis=0),
        )
        return decision.advance(state), met

    return jax.lax.scan(step, histories[0], (jnp.arange(model.age_steps, dtype=jnp.int32), *histories[1:]))[1]


def _prices(cell: Array, model: Model, accounts: Accounts) -> dict[str, Array]:
    ledger, government, pension = accounts.ledger, model.government, model.government.pension
    if model.labour.is_elastic and government.rules:
        assert model.anchors is not None
        hours = model.anchors.markets["hours"] * _MOST_HOURS * jnp.linspace(0.0, 1.0, _PROBES) ** 2
        transfers = jax.vmap(lambda each: government.transfers_at(ledger, each))(hours)
    else:
        hours, transfers = jnp.ones(1, ledger.wage.dtype), accounts.transfers[None]
    return {
        "capital": ledger.capital,
        "interest_rate": ledger.interest_rate,
        "return_on_wealth": accounts.return_on_wealth,
        "wage": ledger.wage,
        "mean_earnings": ledger.mean_earnings,
        "take_home_rate": 1 - pension.rate_paid(ledger) - accounts.rates["labour"],
        "price": 1 + accounts.rates["consumption"],
        "pension": pension.mean_benefit(ledger),
        "benefit": pension.benefits(ledger)[cell],
        "rebate": accounts.rates["rebate"],
        "probed_hours": hours,
        "transfers": transfers[:, cell],
        "inheritance": accounts.inheritance[cell],
    }

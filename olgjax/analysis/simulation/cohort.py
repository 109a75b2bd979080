"""What one cohort meets from birth to the last age, along histories of shocks: prices, and its own policy."""

import functools
from types import ModuleType
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from olgjax.engine import devices
from olgjax.numerics.compiling import compiled
from olgjax.numerics.grids import column
from olgjax.numerics.precision import on_device, precision
from olgjax.numerics.stages import Window
from olgjax.olg.jumping import after_each_jump, holdings, jumped, size_of
from olgjax.olg.model import Model, shock_chain
from olgjax.olg.parts.government import Accounts
from olgjax.olg.state import State
from olgjax.solver.economies import Economy
from olgjax.solver.policy import Decision, Policy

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
    spread: Series | None = None  # after tax
    bonds: Table | None = None
    displacement: Table | None = None  # of wealth, by any jump at the end of the step
    windfall: Table | None = None  # what that adds to the value, less what was expected of it
    cost_of_risk: Table | None = None  # a year, under Epstein-Zin preferences
    urgency: Table | None = None  # the logarithm of the weight that those give to a small change of value
    fading: Table | None = None  # the rate at which that weight changes, while income does not switch


def follow_histories(economy: Economy, policy: Policy, state: State, paths: np.ndarray) -> Cohort:
    """For a cohort born into each of the state's samples. `paths` has the events as (step, history)."""
    following = shock_chain(economy).following
    certain = np.eye(economy.shape[0])[:, paths[0] % economy.shape[0]]  # newborns know the state that they are born in
    probabilities = np.concatenate([certain[None], np.moveaxis(following[paths[:-1]], -1, 1)])
    rates = np.asarray(economy.shocks.switching_rates), income_switching_rates(economy, np)
    with precision(policy.precision):
        histories = devices.split(on_device((state, paths.astype(np.int32), probabilities)))
        return jax.device_get(_follow(devices.copied((policy, on_device(rates))), histories))


def income_switching_rates(economy: Economy, xp: ModuleType) -> Any:
    """Nobody leaves their type."""
    return xp.kron(xp.eye(economy.income.types.count), xp.asarray(economy.income.switching_rates))


@compiled
def _follow(shared: tuple[Policy, Any], histories: tuple[State, Array, Array]) -> Cohort:
    return devices.on_each(_follow_locally, shared, histories)


def _follow_locally(shared: tuple[Policy, Any], histories: tuple[State, Array, Array]) -> Cohort:
    policy, rates = shared

    def step(state: State, now: tuple[Array, Array, Array]) -> tuple[State, Cohort]:
        cell, events, probabilities = now
        shocks, jumps = policy.split(events)
        decision, age = policy.decide(state, shocks), Window(cell, 1)
        dated = decision.policy
        in_each, in_own = (dated.value(decision.code, each, age).level for each in (None, shocks))
        choice, value = decision.choice(age), dated.operator.reference.at(age).level + in_own
        tables = {
            "consumption": choice.consumption,
            "hours": jnp.ones_like(choice.saving) if choice.hours is None else choice.hours,
            "value": value,
            "surprise": in_own - jnp.sum(probabilities[:, None, None, None] * in_each, axis=0),
        }
        gains = [] if jumps is None else [each - in_own for each in _after_jumps(decision, state, age)]
        if jumps is not None:
            tables |= _of_jumps(decision, jumps, gains, age)
        if dated.model.aversion is not None:
            tables |= _of_aversion(decision, rates, value, in_each - in_own, gains, age)
        spread = decision.date.budget.spread
        met = Cohort(
            **decision.date.aggregates.each(dated.model, functools.partial(_prices, cell)),
            **{name: table[:, 0] for name, table in tables.items()},
            constrained=choice.saving[0, 0] <= 0,
            spread=None if spread is None else spread[0, 0, 0],
        )
        return decision.advance(state, jumps), met

    cells = jnp.arange(policy.model.age_steps, dtype=jnp.int32)
    return jax.lax.scan(step, histories[0], (cells, *histories[1:]))[1]


def _after_jumps(decision: Decision, state: State, age: Window) -> list[Array]:
    """The value after each, less the reference's before."""
    policy, bonds = decision.policy, decision.date.budget.bonds
    law: Any = policy.model.shocks.jumps

    def value(jump: Array) -> Array:
        code = policy.encode(jumped(policy.model, state, bonds, jump[None] + 1))
        return policy.value(code, law.to_states[jump, decision.shocks], age).level

    after = jax.lax.map(value, jnp.arange(len(law.chances)))
    return after_each_jump(policy.model, bonds, policy.operator.reference.at(age).level, after, age)


def _of_jumps(decision: Decision, jumps: Array, gains: list[Array], age: Window) -> dict[str, Array]:
    model, bonds = decision.policy.model, decision.date.budget.bonds
    law: Any = model.shocks.jumps
    held = holdings(model, bonds, age) + 0 * gains[0]
    surprises = (
        ((jumps == 1 + index) - law.chances[index, decision.shocks]) * each for index, each in enumerate(gains)
    )
    found: dict[str, Any] = {"displacement": size_of(model, jumps) * held, "windfall": sum(surprises)}
    return found | ({} if bonds is None else {"bonds": column(model.nodes) - held})


def _of_aversion(
    decision: Decision, rates: tuple[Array, Array], value: Array, switches: Array, gains: list[Array], age: Window
) -> dict[str, Array]:
    """The cost is, over all that may happen, its rate times the change of value less what that is felt as."""
    model, shocks = decision.policy.model, decision.shocks
    attitude: Any = model.attitude(age, later=False)

    def cost(rate: Array, change: Array) -> Array:
        return rate * (change - attitude.stake(value) * attitude.felt(change, value))

    income_rates = (1 - model.workforce.retired[age.start]) * rates[1].T[:, None, None, :, None]
    incomes = jnp.moveaxis(value, 2, 0)[:, :, :, None] - value
    found = cost(rates[0][shocks].T[:, None, None, None], switches).sum(axis=0) + cost(income_rates, incomes).sum(
        axis=0
    )
    return {
        "cost_of_risk": sum((cost(model.shocks.rates[index, shocks], each) for index, each in enumerate(gains)), found),
        "urgency": attitude.log_urgency(value),
        "fading": (attitude.risk_aversion - attitude.curvature)
        * jnp.sum(income_rates * attitude.felt(incomes, value), 0),
    }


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

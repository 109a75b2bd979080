"""The equilibrium without aggregate risk, as a fixed point in capital and wealth by age."""

from typing import NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from olgjax.errors import InputError
from olgjax.numerics.fixed_point import Trial, fixed_point
from olgjax.numerics.grids import Field
from olgjax.numerics.hjb import ImplicitStep
from olgjax.olg.date import Aggregates, Date, Plan, at_next_age
from olgjax.olg.household import Choice
from olgjax.olg.model import Model
from olgjax.olg.parts.firm import Scalar
from olgjax.olg.state import State
from olgjax.solver.life_cycle import follow_cohort, plan_life

TOLERANCE = 1e-9
_SEARCH = {"tolerance": TOLERANCE / 2, "most_steps": 400, "memory": 8, "patience": 25}
_DAMPING = 0.15
_LONGEST_MOVE = 0.1  # in log capital: the supply of capital can be very elastic
_COLUMNS = 8

# Log capital, which sets prices, and then wealth by age over capital, which sets inheritances. Keeping them apart
# leaves prices defined when a guess makes nobody save. Last come the markets within a date, as shares of output.
Unknowns = Float[Array, " unknown"]


class Equilibrium(eqx.Module):
    """A stationary state, and the plan that keeps it so."""

    model: Model
    state: State
    plan: Plan

    def date(self) -> Date:
        model, markets = self.model, self.model.outcomes(self.state, self.plan.choice)
        return Date.given(model, Aggregates.of(model, self.state, model.shocks.shares[:, None], markets))

    def bellman(self) -> ImplicitStep:
        date = self.date()
        return date.bellman(
            date.expected(at_next_age(self.model, self.plan.value)), date.bequests(), self.plan.top_ratio
        )


def solve_equilibrium(model: Model, rate_guess: Scalar) -> tuple[Equilibrium, Scalar, Scalar]:
    """With its largest relative gap, and the iterations taken. Batchable, and differentiable once."""
    shocks, mass = model.shocks, model.population.mass
    rent = jnp.maximum(rate_guess + shocks.shares @ shocks.depreciation, 0.01)
    capital = model.labour * model.firm.guess_capital(shocks.shares @ shocks.productivity, rent)
    hump = jnp.sin(jnp.pi * (jnp.arange(len(mass)) + 0.5) / len(mass)) ** 2
    markets = jnp.array([market.guess for market in model.markets])
    found, iterations = _search(model, jnp.hstack([jnp.log(capital), _weights(model) * hump / (mass @ hump), markets]))
    return Equilibrium(model, *found.result), found.size, iterations


def _weights(model: Model) -> Float[Array, " age"]:
    return jnp.sqrt(model.population.mass / model.population.mass.sum())


def _respond(model: Model, unknowns: Unknowns, nearby: Field | None = None) -> tuple[Unknowns, tuple[State, Plan]]:
    """The gap between what households choose and what was supposed, and their choices.

    Given their values at a `nearby` point it is faster, and not differentiable.
    """
    weights, shocks = _weights(model), model.shocks
    log_capital, shape, shares = jnp.split(unknowns, [1, 1 + len(weights)])
    capital = jnp.exp(log_capital)
    output = model.firm.output(shocks.shares @ shocks.productivity, capital, model.labour)
    markets = {market.name: share * output for market, share in zip(model.markets, shares, strict=True)}
    wealth = capital * jnp.maximum(shape, 0.0) / weights
    date = Date.given(model, Aggregates(capital, wealth[:, None], shocks.shares[:, None], markets))
    plan = plan_life(date, nearby=nearby, differentiable=nearby is None)
    state = follow_cohort(model, plan.choice.saving)
    supply, outcomes = model.capital(state) + 1e-12, model.outcomes(state, plan.choice).values()
    chosen = [weights * model.distribution.wealth(state.cohorts)[:, 0] / supply]
    chosen += [jnp.minimum(outcome / output, 2.0) for outcome in outcomes]
    # All but capital follow at once, since little feeds back through them.
    others = (jnp.hstack(chosen) - unknowns[1:]) * 0.5 / _DAMPING
    return jnp.hstack([2 * (supply - capital) / (supply + capital), others]), (state, plan)


def _is_far(gap: Unknowns) -> Array:
    """There the gap is flat, and extrapolation misleads."""
    return jnp.abs(gap[0]) > 1.0


@jax.custom_jvp
def _search(model: Model, guess: Unknowns) -> tuple[Trial, Scalar]:
    def respond(unknowns: Unknowns, best: tuple[State, Plan]) -> tuple[Unknowns, Scalar, tuple[State, Plan]]:
        gap, choices = _respond(model, unknowns, best[1].value)
        return gap, jnp.abs(gap).max(), choices

    def restrain(_: Unknowns, move: Unknowns, gap: Unknowns, caution: Scalar) -> Unknowns:
        move = jnp.where(_is_far(gap), _DAMPING * gap, move)
        longest = jnp.maximum(jnp.abs(move[0]), jnp.linalg.norm(move[1:]) / 4)
        return move * jnp.minimum(1.0, _LONGEST_MOVE * caution / longest)

    grid = jnp.zeros((len(model.nodes), *model.workforce.efficiency.shape, 1))
    nothing = State(grid[: len(model.distribution.newborns())]), Plan(grid, grid[:1], Choice(grid, grid))
    return fixed_point(
        respond,
        guess,
        result=nothing,
        damping=_DAMPING,
        restrain=restrain,
        misleads=lambda gap, last_gap: _is_far(gap) | _is_far(last_gap),
        **_SEARCH,
    )


@_search.defjvp
def _implicit_derivative(
    primals: tuple[Model, Unknowns], changes: tuple[Model, Unknowns]
) -> tuple[tuple[Trial, Scalar], tuple[Trial, Scalar]]:
    model, model_change = _refusing_derivatives(primals[0]), changes[0]
    found, iterations = _search(model, primals[1])
    _, respond = jax.linearize(_respond, model, found.point)
    still, unmoved = jax.tree.map(jnp.zeros_like, (model, found.point))

    # A few columns at a time: each holds several whole grids.
    count = len(found.point)
    batches = -(-count // _COLUMNS)
    units = jnp.eye(batches * _COLUMNS, count).reshape(batches, _COLUMNS, count)
    jacobian = lax.map(jax.vmap(lambda unit: respond(still, unit)[0]), units).reshape(-1, count)[:count].T

    move = -jnp.linalg.solve(jacobian, respond(model_change, unmoved)[0])
    zero = jnp.zeros(())
    return (found, iterations), (Trial(move, zero, respond(model_change, move)[1]), zero)


@jax.custom_jvp
def _refusing_derivatives(model: Model) -> Model:
    """Second derivatives would miss the response of policies, and be wrong without a sign."""
    return model


@_refusing_derivatives.defjvp
def _refuse(primals: tuple[Model], changes: tuple[Model]) -> NoReturn:
    raise InputError("The steady state has first derivatives only. For second ones, difference its gradient.")

"""The equilibrium without aggregate risk, as a fixed point in capital and wealth by age."""

import dataclasses
from collections.abc import Callable
from typing import NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from olgjax.errors import InputError
from olgjax.numerics.fixed_point import Trial, fixed_point
from olgjax.numerics.grids import Field
from olgjax.numerics.hjb import ImplicitStep
from olgjax.numerics.precision import on_device, on_host
from olgjax.numerics.stages import Stages, take_stages
from olgjax.olg.date import Aggregates, Date, Plan, at_next_age
from olgjax.olg.household import Choice
from olgjax.olg.markets import from_unknowns, to_unknowns
from olgjax.olg.model import Model
from olgjax.olg.parts.firm import Scalar
from olgjax.olg.parts.government import Anchors
from olgjax.olg.state import DEBT, State
from olgjax.solver.life_cycle import follow_cohort, plan_life

TOLERANCE = 1e-9
_SEARCH = {"tolerance": TOLERANCE / 2, "most_steps": 400, "memory": 8, "patience": 25}
_DAMPING = 0.15
_LONGEST_MOVE = 0.1  # in log capital: the supply of capital can be very elastic
_COLUMNS = 8

# Log capital over hours, which sets prices, and then wealth by age and type over all wealth, which sets inheritances.
# Keeping them apart leaves prices defined when a guess makes nobody save. Last come the markets within a date.
Unknowns = Float[Array, " unknown"]


class Equilibrium(eqx.Module):
    """A stationary state, and the plan that keeps it so. The model is anchored to it."""

    model: Model
    state: State
    plan: Plan

    @staticmethod
    def of(model: Model, cohorts: Field, plan: Plan) -> "Equilibrium":
        stocks = {DEBT: model.debt({})[None]} if model.government.borrows else {}
        return Equilibrium(model, State(cohorts, stocks), plan)

    @staticmethod
    def blank(model: Model) -> "Equilibrium":
        """On the host, with the shapes of this model's and no meaning. It serves to compile ahead."""
        zero = on_device(np.zeros(()))
        anchors = Anchors(zero, zero, zero, zero, zero, {market.name: zero for market in model.markets})
        state, plan = _nothing(model, lambda shape: on_device(np.zeros(shape)))
        return on_host(Equilibrium.of(dataclasses.replace(model, anchors=anchors), state.cohorts, plan))

    @property
    def markets(self) -> dict[str, Array]:
        """With one sample."""
        assert self.model.anchors is not None
        return {name: value[None] for name, value in self.model.anchors.markets.items()}

    def date(self) -> Date:
        model = self.model
        return Date.given(model, Aggregates.of(model, self.state, model.shocks.shares[:, None], self.markets))

    def bellman(self) -> ImplicitStep:
        date = self.date()
        return date.bellman(
            date.expected(at_next_age(self.model, self.plan.value)), date.bequests(), self.plan.top_ratio
        )


def solve_equilibrium(model: Model, rate_guess: Scalar) -> tuple[Equilibrium, Scalar, Scalar]:
    """With its largest relative gap, and the iterations taken. Batchable, and differentiable once."""
    shocks, mass = model.shocks, model.population.mass
    rent = jnp.maximum(rate_guess + shocks.shares @ shocks.wear, 0.01)
    inputs = shocks.shares @ shocks.productivity, model.full_labour
    capital = inputs[1] * model.firm.guess_capital(inputs[0], rent)
    hump = jnp.sin(jnp.pi * (jnp.arange(len(mass)) + 0.5) / len(mass)) ** 2
    shape = _weights(model) * (hump / (mass @ hump)).repeat(model.population.type_count)
    markets = [market.to_unknown(market.guess(1.0, model.labour.usual_hours), 1.0) for market in model.markets]
    found, iterations = _search(model, jnp.hstack([jnp.log(capital), shape, *markets]))
    state, plan = found.result
    return (
        Equilibrium.of(anchored(model, _supposed(model, found.point)[0]), state.cohorts, plan),
        found.size,
        iterations,
    )


def anchored(model: Model, steady: Aggregates) -> Model:
    """With its policy tied to the steady state that has these aggregates."""
    one = steady.each(model, lambda _, accounts: accounts), steady.markets
    return model.anchored(*jax.tree.map(lambda array: array[..., 0], one))


def choosing(choice: Choice) -> Callable[[Stages], Choice]:
    """A choice that is known at every age, as `Date` asks for it."""
    return lambda stages: jax.tree.map(lambda field: take_stages(field, stages), choice)


def _weights(model: Model) -> Float[Array, " cell"]:
    return jnp.sqrt(model.population.masses.ravel() / model.population.mass.sum())


def _supposed(model: Model, unknowns: Unknowns) -> tuple[Aggregates, Array]:
    """With output."""
    weights, shocks = _weights(model), model.shocks
    log_capital, shape, others = jnp.split(unknowns, [1, 1 + len(weights)])
    hours = from_unknowns(model.markets, others, 1.0).get("hours", 1.0)
    capital = hours * jnp.exp(log_capital)
    output = model.firm.output(shocks.shares @ shocks.productivity, capital, hours * model.full_labour)
    all_wealth = jnp.maximum(capital + model.government.budget.debt * output, 0.01 * capital)
    wealth = all_wealth * jnp.maximum(shape, 0.0) / weights
    markets = from_unknowns(model.markets, others[:, None], output)
    return Aggregates(capital, wealth[:, None], shocks.shares[:, None], markets, {}), output


def _respond(model: Model, unknowns: Unknowns, nearby: Field | None = None) -> tuple[Unknowns, tuple[State, Plan]]:
    """The gap between what households choose and what was supposed, and their choices.

    Given their values at a `nearby` point it is faster, and not differentiable.
    """
    supposed, output = _supposed(model, unknowns)
    date = Date.given(model, supposed)
    plan = plan_life(date, nearby=nearby, differentiable=nearby is None)
    state = follow_cohort(model, plan.choice.saving)
    wealth = model.distribution.wealth_by_type(state.cohorts)[:, 0]
    held, debt = model.population.masses.ravel() @ wealth + 1e-12, model.government.budget.debt * output
    fund = jnp.where(debt < 0, -debt, 0.0)
    supply, demand = held + fund, supposed.capital + debt + fund
    outcomes = date.outcomes(date.means(state, choosing(plan.choice), model.markets), model.markets)
    markets = [jnp.minimum(unknown, 5.0) for unknown in to_unknowns(model.markets, outcomes, output)]
    # All but capital follow at once, since little feeds back through them.
    others = (jnp.hstack([_weights(model) * wealth / held, *markets]) - unknowns[1:]) * 0.5 / _DAMPING
    return jnp.hstack([2 * (supply - demand) / (supply + demand), others]), (state, plan)


def _nothing(model: Model, zeros: Callable[[tuple[int, ...]], Array]) -> tuple[State, Plan]:
    """With the shapes of households' choices."""
    grid, row, cohorts = (
        zeros((rows, *model.workforce.efficiency.shape, 1))
        for rows in (len(model.nodes), 1, len(jax.eval_shape(model.distribution.newborns)))
    )
    return State(cohorts), Plan(grid, row, Choice(*[grid] * (4 if model.labour.is_elastic else 2)))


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

    return fixed_point(
        respond,
        guess,
        result=_nothing(model, jnp.zeros),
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

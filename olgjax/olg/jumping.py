"""What a jump in capital does to households: to their wealth, to the distribution, and to their value."""

import functools
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Int

from olgjax.numerics.displacing import change_along, for_chosen
from olgjax.numerics.grids import Field, column
from olgjax.numerics.stages import AllStages, Stages, take_stages
from olgjax.olg.model import Model
from olgjax.olg.portfolios import at_nodes
from olgjax.olg.state import State

Numbers = Int[Array, " #sample"]  # of each sample's jump, from 1; 0 is none


def holdings(model: Model, bonds: AllStages | None, stages: Stages = None) -> Field:
    """Of capital, at each node. Without a bond that is all wealth."""
    return column(model.nodes) - (0.0 if bonds is None else at_nodes(model, take_stages(bonds, stages)))


def size_of(model: Model, jumps: Numbers) -> Array:
    return jnp.pad(model.shocks.sizes, (1, 0))[jumps]


def jumped(model: Model, state: State, bonds: AllStages | None, jumps: Numbers) -> State:
    """The state just after these jumps.

    Wealth has moved since the portfolios were chosen, so they are scaled to hold all capital, and its loss is exact.
    """
    held, distribution = holdings(model, bonds), model.distribution
    if bonds is not None:
        held *= model.capital(state) / jnp.sum(distribution.households(state.cohorts) * held, axis=(0, 1, 2))
    return State(distribution.displaced(state.cohorts, size_of(model, jumps) * held), state.stocks, state.date)


def landed(model: Model, state: State, bonds: AllStages | None, jumps: Numbers) -> State:
    """The same, for a batch in which few samples jump."""

    def of_some(cohorts: Field, stocks: Any, bonds: AllStages | None, jumps: Numbers) -> Field:
        return jnp.where(jumps > 0, jumped(model, State(cohorts, stocks), bonds, jumps).cohorts, cohorts)

    jumps = jnp.broadcast_to(jumps, state.cohorts.shape[-1:])
    return State(for_chosen(of_some, jumps > 0, state.cohorts, state.stocks, bonds, jumps), state.stocks, state.date)


def after_each_jump(model: Model, bonds: AllStages | None, base: Field, after: Array, stages: Stages) -> list[Field]:
    """The value of a household at each node once a jump has moved its wealth, less `base` at that node.

    `after` is the value function after each jump, less `base`.
    """
    held, curvature = holdings(model, bonds, stages), model.consumption_preferences.risk_aversion
    change = functools.partial(change_along, nodes=model.nodes, curvature=curvature)
    return [each + change(base + each, size * held) for size, each in zip(model.shocks.sizes, after, strict=True)]

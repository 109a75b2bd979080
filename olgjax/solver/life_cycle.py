"""One cohort's life at a date that lasts for ever: its values backwards in age, and its distribution forwards."""

import jax.numpy as jnp

from olgjax.numerics.grids import Field
from olgjax.numerics.stages import Window, scan_stages, take_stages
from olgjax.olg.date import Date, Plan
from olgjax.olg.model import Model
from olgjax.olg.state import State


def plan_life(date: Date, *, nearby: Field | None = None, differentiable: bool = False) -> Plan:
    """The household's problem without aggregate risk. `nearby` are its values at a similar date, as a guess."""

    def step_back(later: Field, age: Window) -> tuple[Field, Plan]:
        guess = None if nearby is None else take_stages(nearby, age)
        plan = date.step_back(later, age, guess=guess, differentiable=differentiable)
        return plan.value, plan

    model = date.model
    bequest = jnp.broadcast_to(model.bequest_utility, (len(model.nodes), 1, len(model.workforce.shares), 1))
    return scan_stages(step_back, bequest, model.age_steps, reverse=True)


def follow_cohort(model: Model, saving: Field) -> State:
    """The stationary cohorts, if every one saves like this."""
    distribution = model.distribution

    def step(cohort: Field, age: Window) -> tuple[Field, Field]:
        moved = distribution.move(distribution.enter(cohort, age), model.step * take_stages(saving, age))
        return moved, moved

    return State(scan_stages(step, distribution.newborns(), model.age_steps, reverse=False))

"""Expected discounted c·u′(c), which turns a gain in utility into a share of consumption.

It is the value's derivative as all consumption rises in proportion. Under Epstein-Zin preferences that passes through
each certainty equivalent, so the value is carried back beside it.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.engine import devices
from olgjax.numerics.compiling import compiled, compiled_quickly
from olgjax.numerics.displacing import change_along
from olgjax.numerics.grids import Field, Row
from olgjax.numerics.precision import on_device, precision, unhalved
from olgjax.numerics.stages import Stages, Window, by_windows, scan_stages, stage_indices, take_stages
from olgjax.olg.date import Date, value_at_next_age
from olgjax.olg.household import Budget, Choice
from olgjax.olg.jumping import holdings, size_of
from olgjax.olg.model import Model
from olgjax.olg.parts.preferences import over_time
from olgjax.solver.equilibrium import Equilibrium
from olgjax.solver.foresight import Transition
from olgjax.solver.passes import DATES, Stretch
from olgjax.solver.policy import Policy
from olgjax.solver.steady import SteadyState, equilibrium_of

Decisions = tuple[tuple[Array, Budget, Any, Any], Array]  # as `Policy.step` records them, and events


class _Carried(NamedTuple):
    scale: Any
    value: Any  # None under expected utility


def steady_scale(steady: SteadyState) -> np.ndarray:
    """A field with one sample."""
    with precision("float64"):
        return np.asarray(_over_a_life(on_device(equilibrium_of(steady))))


def newborn_equivalent(steady: SteadyState, gain: float) -> float:
    """The share of consumption, at every age, that is worth this much lifetime utility to a newborn."""
    scale = np.average(steady_scale(steady)[0, 0, :, 0], weights=np.asarray(steady.population)[0].sum(axis=0))
    return float(steady.economy.labour.over_consumption(over_time(steady.economy.preferences)).equivalent(gain, scale))


def foreseen_scale(path: Transition, end: SteadyState) -> tuple[np.ndarray, np.ndarray]:
    """On a path without aggregate risk: at time 0 as a field, and for each date's newborns as (date, node, income)."""
    with precision("float64"):
        found = equilibrium_of(end)
        later, born = on_device(_carried(found.model, steady_scale(end), found.plan.value)), []
        for stretch in reversed(path.passes.stretches):
            later, newborns = _over_a_stretch(stretch, later)
            born.append(newborns)
        return np.asarray(later.scale), np.concatenate(born[::-1])


def scale_along(policy: Policy, decisions: tuple[Any, ...], paths: np.ndarray) -> tuple[np.ndarray, ...]:
    """What each history realises: at time 0 as a field, and for each date's newborns as (date, income, history).

    A cohort's figure is whole only if the histories last for the rest of its life.
    """
    with precision(policy.precision):
        return jax.device_get(_backwards(devices.copied(policy), devices.split((decisions, paths))))


@compiled
def _backwards(policy: Policy, decisions: Decisions) -> tuple[Field, Array]:
    def run(policy: Policy, decisions: Decisions) -> tuple[Field, Array]:
        _, nodes, ages, incomes = policy.operator.shape

        def step_back(later: _Carried, now: Decisions) -> tuple[_Carried, Float[Array, "income sample"]]:
            (code, budget, when, held), events = now
            dated, (shocks, jumps) = policy.on(when), policy.split(events)
            bonds = None if held is None else unhalved(held)
            model, date = dated.model, Date(dated.model, dataclasses.replace(budget, bonds=bonds))

            def at(stages: Stages) -> _Carried:
                value, next_age = dated.value(code, shocks, stages), _at_next_age(model, later, stages)
                if jumps is not None:
                    moved = size_of(model, jumps) * holdings(model, bonds, stages)
                    curvature = model.consumption_preferences.risk_aversion
                    next_age = jax.tree.map(lambda f: f + change_along(f, moved, model.nodes, curvature), next_age)
                choice, top_ratio = dated.choose(date, value, stages), take_stages(dated.top_ratio, stages)
                scale = _step_back(date, next_age, choice, top_ratio, stages)
                if later.value is None:
                    return _Carried(scale, None)
                # One history cannot weigh aggregate risk. It gives consumption's share of the stake, which hardly
                # depends on that, and the solution has the stake itself.
                bellman = date.bellman(date.expected(next_age.value, stages), date.bequests(stages), top_ratio, stages)
                realised = bellman.evaluate(date.household(stages).utility(choice), choice.saving)
                level, attitude = (
                    dated.operator.reference.at(stages).level + value.level,
                    model.attitude(stages, later=False),
                )
                return _Carried(scale * attitude.stake(level) / attitude.stake(realised), level)  # pyright: ignore

            found = by_windows(at, ages, later.scale[:, 0].size)
            return found, found.scale[0, 0]

        nothing = jnp.zeros((nodes, ages, incomes, decisions[1].shape[-1]), policy.precision)
        last = _carried(policy.model, nothing, nothing + policy.operator.reference.level)
        first, newborns = jax.lax.scan(step_back, last, decisions, reverse=True)
        return first.scale, newborns

    return devices.on_each(run, policy, decisions)


@compiled_quickly
def _over_a_stretch(stretch: Stretch, later: _Carried) -> tuple[_Carried, Array]:
    def step_back(later: _Carried, index: Array) -> tuple[_Carried, Array]:
        date = stretch.date(index)
        next_age = _at_next_age(date.model, later, None)
        scale = _step_back(date, next_age, stretch.choice(date, index), stretch.top_ratios[index], None)
        return _carried(date.model, scale, stretch.values[index]), scale[:, 0, :, 0]

    return jax.lax.scan(step_back, later, jnp.arange(DATES), reverse=True)


@compiled_quickly
def _over_a_life(found: Equilibrium) -> Field:
    date, model = found.date(), found.model

    def step_back(later: Field, age: Window) -> tuple[Field, Field]:
        plan = jax.tree.map(lambda field: take_stages(field, age), found.plan)
        next_age = _carried(model, later, value_at_next_age(model, found.plan.value, age))
        scale = _step_back(date, next_age, plan.choice, plan.top_ratio, age)
        return scale, scale

    return scan_stages(step_back, jnp.zeros_like(found.plan.value[:, :1]), model.age_steps, reverse=True)


def _carried(model: Model, scale: Any, value: Any) -> _Carried:
    return _Carried(scale, None if model.aversion is None else value)


def _at_next_age(model: Model, later: _Carried, stages: Stages) -> _Carried:
    scale = jnp.take(later.scale, 1 + stage_indices(stages, model.age_steps), axis=1, mode="fill", fill_value=0.0)
    return _Carried(scale, None if later.value is None else value_at_next_age(model, later.value, stages))


def _step_back(date: Date, later: _Carried, choice: Choice, top_ratio: Row, stages: Stages) -> Field:
    """The Bellman step of a given policy, with c·u′(c) in place of utility, and no bequests."""
    if later.value is None:
        expected = date.expected(later.scale, stages)
    else:
        expected = jax.jvp(lambda value: date.expected(value, stages), (later.value,), (later.scale,))[1]
    return date.bellman(expected, 0.0, top_ratio, stages).evaluate(date.household(stages).scale(choice), choice.saving)

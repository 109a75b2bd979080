"""Expected discounted c·u′(c), which turns a gain in utility into a share of consumption."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.engine import devices
from olgjax.numerics.compiling import compiled, compiled_quickly
from olgjax.numerics.grids import Field, Row
from olgjax.numerics.precision import on_device, precision
from olgjax.numerics.stages import Stages, Window, by_windows, scan_stages, stage_indices, take_stages
from olgjax.olg.date import Date
from olgjax.olg.household import Budget, Choice
from olgjax.solver.equilibrium import Equilibrium
from olgjax.solver.foresight import Transition
from olgjax.solver.passes import DATES, Stretch
from olgjax.solver.policy import Policy
from olgjax.solver.steady import SteadyState, equilibrium_of

Decisions = tuple[tuple[Array, Budget, Any], Array]  # codes, budgets and dates, and shock states


def steady_scale(steady: SteadyState) -> np.ndarray:
    """A field with one sample."""
    with precision("float64"):
        return np.asarray(_over_a_life(on_device(equilibrium_of(steady))))


def newborn_equivalent(steady: SteadyState, gain: float) -> float:
    """The share of consumption, at every age, that is worth this much lifetime utility to a newborn."""
    scale = np.average(steady_scale(steady)[0, 0, :, 0], weights=np.asarray(steady.population)[0].sum(axis=0))
    return float(steady.economy.labour.over_consumption(steady.economy.preferences).equivalent(gain, scale))


def foreseen_scale(path: Transition, end: SteadyState, dates: int) -> tuple[np.ndarray, np.ndarray]:
    """On a path without aggregate risk: at time 0 as a field, and for each date's newborns as (date, node, income)."""
    needed = path.passes.stretches[: (dates + end.economy.grid.age_steps) // DATES + 1]
    with precision("float64"):
        later, born = on_device(steady_scale(end)), []
        for stretch in reversed(needed):
            later, newborns = _over_a_stretch(stretch, later)
            born.append(newborns)
        return np.asarray(later), np.concatenate(born[::-1])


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

        def step_back(later: Field, now: Decisions) -> tuple[Field, Float[Array, "income sample"]]:
            (code, budget, when), shocks = now
            dated = policy.on(when)
            date = Date(dated.model, budget)

            def at(stages: Stages) -> Field:
                choice = dated.choose(date, dated.value(code, shocks, stages), stages)
                next_age = jnp.take(later, 1 + stage_indices(stages, ages), axis=1, mode="fill", fill_value=0.0)
                return _step_back(date, next_age, choice, take_stages(dated.top_ratio, stages), stages)

            scale = by_windows(at, ages, later[:, 0].size)
            return scale, scale[0, 0]

        nothing = jnp.zeros((nodes, ages, incomes, decisions[1].shape[-1]), policy.precision)
        return jax.lax.scan(step_back, nothing, decisions, reverse=True)

    return devices.on_each(run, policy, decisions)


@compiled_quickly
def _over_a_stretch(stretch: Stretch, later: Field) -> tuple[Field, Array]:
    def step_back(later: Field, index: Array) -> tuple[Field, Array]:
        date, next_age = stretch.date(index), jnp.pad(later[:, 1:], ((0, 0), (0, 1), (0, 0), (0, 0)))
        scale = _step_back(date, next_age, stretch.choice(date, index), stretch.top_ratios[index], None)
        return scale, scale[:, 0, :, 0]

    return jax.lax.scan(step_back, later, jnp.arange(DATES), reverse=True)


@compiled_quickly
def _over_a_life(found: Equilibrium) -> Field:
    date = found.date()

    def step_back(later: Field, age: Window) -> tuple[Field, Field]:
        plan = jax.tree.map(lambda field: take_stages(field, age), found.plan)
        scale = _step_back(date, later, plan.choice, plan.top_ratio, age)
        return scale, scale

    return scan_stages(step_back, jnp.zeros_like(found.plan.value[:, :1]), found.model.age_steps, reverse=True)


def _step_back(date: Date, later: Field, choice: Choice, top_ratio: Row, stages: Stages) -> Field:
    """The Bellman step of a given policy, with c·u′(c) in place of utility, and no bequests."""
    bellman = date.bellman(date.expected(later, stages), 0.0, top_ratio, stages)
    return bellman.evaluate(date.household(stages).scale(choice), choice.saving)

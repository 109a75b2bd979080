"""From a scenario's course without aggregate risk to a timeline: its reference at every date."""

import dataclasses
import itertools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.grids import Field, rows, slopes
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.calendar import Calendar
from olgjax.olg.date import at_next_age
from olgjax.olg.encoders.encoder import Encoder
from olgjax.olg.state import State
from olgjax.solver.courses import Course
from olgjax.solver.passes import DATES, Stretch
from olgjax.solver.policy import encode
from olgjax.solver.steady import equilibrium_of
from olgjax.solver.timeline import NoRisk


def traced(course: Course, encoder: Encoder, kind: str, kept: int = 0) -> tuple[Calendar, NoRisk, list[State]]:
    """On the host, with arrays of this `kind`. The states are the path's at the first `kept` dates."""
    path, end, states = course.path, equilibrium_of(course.end), []
    stretches, resting = path.passes.moving(kept + 1), path.passes.resting
    with precision("float64"):
        still = jax.tree.map(lambda array: np.repeat(array[None], DATES, axis=0), end.state)
        last = jax.tree.map(
            lambda array: array[0], on_host(_rows(resting, resting.values[0], on_device(still), encoder))
        )
        whole = jax.tree.map(lambda row: np.repeat(row[None].astype(kind), DATES * len(stretches) + 1, axis=0), last)
        pairs = itertools.pairwise([*stretches, resting])
        for first, (stretch, following), followed in zip(
            itertools.count(0, DATES), pairs, path.passes.follow(course.scenario.first)
        ):
            found = on_host(_rows(stretch, following.values[0], on_device(followed.states), encoder))
            for array, part in zip(jax.tree.leaves(whole), jax.tree.leaves(found), strict=True):
                array[first : first + DATES] = part
            for row in range(min(kept - first, DATES)):
                states.append(jax.tree.map(lambda array, row=row: array[row].astype(kind), followed.states))
    calendar = _anchored(course, len(whole.offset))
    return (
        dataclasses.replace(calendar, models=tuple(model.at_risk() for model in calendar.models)),
        dataclasses.replace(whole, offset=whole.offset - whole.offset[-1]),
        states,
    )


def _anchored(course: Course, dates: int) -> Calendar:
    """Anchors that follow the path without risk get its values."""
    calendar = course.path.calendar
    if not calendar.follow:
        return calendar
    calendar, series = calendar.during(np.arange(dates)), course.path.series
    wage, output, labour = (series[name].take(range(dates), mode="clip") for name in ("wage", "output", "labour"))

    def anchored(model: Any) -> Any:
        anchors, workforce = model.anchors, model.workforce
        at_work = model.population.mass * (1 - workforce.retired)
        hours = labour / np.einsum("ta,tae,tae->t", at_work, workforce.efficiency, workforce.composition)
        debt = model.government.budget.debt * output if model.government.borrows else anchors.debt
        markets = anchors.markets | ({"hours": hours} if "hours" in anchors.markets else {})
        return eqx.tree_at(lambda m: (m.anchors.wage, m.anchors.debt, m.anchors.markets), model, (wage, debt, markets))

    return dataclasses.replace(calendar, models=tuple(map(anchored, calendar.models)), follow=False)


@compiled_quickly
def _rows(stretch: Stretch, after: Field, states: State, encoder: Encoder) -> NoRisk:
    """`after` is the value at the date after the stretch. The offsets are from a code of zero."""

    def row(later: Field, now: tuple[Array, Field, Array, State]) -> tuple[Field, NoRisk]:
        index, value, top_ratio, state = now
        date = stretch.date(index)
        model, bellman = (
            date.model,
            date.bellman(date.expected(at_next_age(date.model, later)), date.bequests(), top_ratio),
        )
        hamiltonian = bellman.discount * value - bellman.source
        return value, NoRisk(
            rows(value, 0, 1), slopes(value, model.nodes), top_ratio, hamiltonian, -encode(model, encoder, state)
        )

    return jax.lax.scan(row, after, (jnp.arange(DATES), stretch.values, stretch.top_ratios, states), reverse=True)[1]

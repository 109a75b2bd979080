"""From a scenario's course without aggregate risk to a timeline: its reference at every date, and its knots."""

import dataclasses
import itertools
from collections.abc import Collection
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

# How much a change in each of these alters the economy's response to shocks, beside one in the share of retirees.
_WEIGHTS = {
    **dict.fromkeys(("contribution_rate", "labour_tax", "consumption_tax"), 0.3),
    **{"replacement_rate": 0.1, "interest_rate": 1.0, "capital_income_tax": 0.05, "debt_to_output": 0.02},
}
_PYRAMID = 0.2  # the same for the pyramid, whose waves move capital and estates
_LARGE_CHANGE = 0.1  # from here on, every knot is used. Two years on the retirement age are about 0.04.
_SETTLED = 0.001  # what may be left of the change at the last knot
_FEWEST_STRETCHES = 4


def traced(
    course: Course, encoder: Encoder, kind: str, kept: Collection[int] = ()
) -> tuple[Calendar, NoRisk, dict[int, State]]:
    """On the host, with arrays of this `kind`. The states are the path's at the dates `kept`."""
    path, end, states = course.path, equilibrium_of(course.end), {}
    stretches, resting = path.passes.moving(max(kept, default=0) + 1), path.passes.resting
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
            for date in set(kept).intersection(range(first, first + DATES)):
                states[date] = jax.tree.map(lambda array, row=date - first: array[row].copy(), followed.states)
    return (
        _anchored(course, len(whole.offset)),
        dataclasses.replace(whole, offset=whole.offset - whole.offset[-1]),
        states,
    )


def knots_of(course: Course, most: int) -> np.ndarray:
    """Up to about `most` dates from 0, at the corners of timetables and wherever the economy changes most."""
    series, economy = course.path.series, course.scenario.economy
    dates, life = len(series["capital"]), economy.grid.age_steps
    model = course.path.calendar.during(np.arange(dates)).models[-1]
    shares = model.population.mass / model.population.mass[0].sum()
    moved = np.sum(shares[1:] * np.abs(np.diff(model.workforce.retired, axis=0)), axis=1)
    moved += _PYRAMID * np.abs(np.diff(shares, axis=0)).sum(axis=1)
    moved += sum(weight * np.abs(np.diff(series[name])) for name, weight in _WEIGHTS.items())
    moved = np.r_[0, np.cumsum(moved + 1e-12)]
    corners = {round(time / economy.age_step) for time in course.scenario.corners}
    last = max(int(np.searchsorted(moved, moved[-1] - _SETTLED)), max(corners, default=0) + life // 4)
    count = max(round(most * min(moved[-1] / _LARGE_CHANGE, 1.0) ** 0.5), min(most, _FEWEST_STRETCHES + 1))
    fixed = sorted({0, min(last, dates - 1), *(corners if len(corners) <= most // 2 else ())})
    # A little of time itself, so that a calm stretch before a change gets its share.
    progress = moved / moved[-1] + 0.3 * np.arange(dates) / last
    pieces, sizes = np.ones(len(fixed) - 1, int), np.diff(progress[fixed])
    for _ in range(count - len(fixed)):
        pieces[np.argmax(sizes / pieces * (pieces < np.diff(fixed)))] += 1
    levels = [
        np.linspace(progress[low], progress[high], each + 1)
        for (low, high), each in zip(itertools.pairwise(fixed), pieces, strict=True)
    ]
    return np.unique(np.interp(np.concatenate(levels), progress, np.arange(dates)).round().astype(np.int32))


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

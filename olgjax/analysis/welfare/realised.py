"""What cohorts without income risk really get on a path without aggregate risk, beside what their values promise.

The implicit upwind step spreads wealth as if saving were risky, so a value errs at first order, and more for those who
save more. The utility of a cohort's own path has no such risk and meets its budget exactly, so it errs at second order.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.grids import Field, lottery, sum_rows
from olgjax.numerics.precision import on_device, on_host
from olgjax.olg.state import State
from olgjax.solver.passes import DATES, Passes, Stretch


def unpromised(passes: Passes, first: State, count: int) -> np.ndarray:
    """Realised utility less the value, as (cohort, type), for the oldest `count` cohorts and with the youngest first.

    Those who outlive the path get the last whole life's.
    """
    cohorts, parts = on_device(first.cohorts), []
    for stretch in passes.stretches:
        cohorts, lived = _lived(stretch, cohorts)
        parts.append(on_host(lived))
    promised, flow, kept, bequest = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
    realised = promised.copy()
    for date in reversed(range(len(promised) - 1)):
        realised[date] = flow[date] + kept[date] * np.vstack([realised[date + 1, 1:], bequest[date, -1:]])
    gaps, whole_lives = realised - promised, max(len(promised) - promised.shape[1], 1)
    return np.vstack([gaps[0, :0:-1], gaps[:whole_lives, 0]]).take(range(count), 0, mode="clip")[::-1]


@compiled_quickly
def _lived(stretch: Stretch, first: Field) -> tuple[Field, tuple[Array, ...]]:
    def step(cohorts: Field, index: Array) -> tuple[Field, tuple[Array, ...]]:
        date = stretch.date(index)
        model, choice = date.model, stretch.choice(date, index)
        aged = model.distribution.age(cohorts)
        moved = model.distribution.move(aged, model.step * choice.saving)

        def at(wealth: Field, field: Any) -> Field:
            return sum_rows(lottery(wealth, model.nodes) * field)

        chosen = jax.tree.map(lambda field: at(moved, field), choice)
        bellman = date.bellman(jnp.zeros_like(moved), at(moved, date.bequests()), stretch.top_ratios[index])
        flow = (date.household().utility(chosen) + bellman.source) / bellman.discount
        kept = jnp.ones_like(flow) / (model.step * bellman.discount)
        found = at(aged, stretch.values[index]), flow, kept, at(moved, model.bequest_utility)
        return moved, tuple(each[0, ..., 0] for each in found)

    return jax.lax.scan(step, first, jnp.arange(DATES))

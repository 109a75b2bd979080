"""The master equation at one date of calendar time."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.engine import Operator, Reference, Sample, Value, devices
from olgjax.engine.problem import Later
from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.grids import Field
from olgjax.numerics.precision import on_device
from olgjax.numerics.stages import Stages, stage_indices
from olgjax.olg.calendar import Calendar
from olgjax.olg.household import Choice
from olgjax.olg.state import State
from olgjax.solver.master import Context, MasterEquation
from olgjax.solver.policy import Policy
from olgjax.solver.timeline import NoRisk


class DatedEquation(MasterEquation):
    """Its continuation is the next date's. States are at this date, or one step on."""

    date: Array = eqx.field(kw_only=True)
    offset: Array = eqx.field(kw_only=True)
    following: Policy = eqx.field(kw_only=True)  # the next date's
    share: Array = eqx.field(kw_only=True)  # as in `Later`; a residual needs 1

    def policy(self, operator: Operator) -> Policy:
        return dataclasses.replace(super().policy(operator), offset=self.offset)

    def encode(self, states: State) -> Float[Array, "code sample"]:
        return jnp.where(states.date > self.date, self.following.encode(states), super().encode(states) + self.offset)

    def context(self, operator: Operator, states: State) -> Context:
        """Capital's drift leaves out that of the path without risk, so the goods for it are left out too."""
        found, later = super().context(operator, states), self.following.offset
        assert later is not None
        return dataclasses.replace(found, available=found.available + (later[0] - self.offset[0]) / self.step)

    def residual_and_choice(self, operator: Operator, sample: Sample, stages: Stages = None) -> tuple[Field, Choice]:
        every = stage_indices(None, self.model.age_steps)
        return super().residual_and_choice(operator, sample, every if stages is None else stages)

    def at_next_age(self, operator: Operator, sample: Sample, stages: Stages) -> tuple[Value, ...]:
        return super().at_next_age(self.following.operator, sample, stages)

    def _later_reference(self) -> Reference:
        return self.following.operator.reference

    def _later(self) -> Later:
        return Later(self.following.operator, self.share)


def equation_on(
    long_run: tuple[MasterEquation, Operator], timeline: Any, date: int, later: tuple[Any, float] | None = None
) -> tuple[DatedEquation, Operator]:
    """With that date's operator, both copied to every device.

    While the timeline's weights are sought, `later` has those of the next knot, and one over the steps until then.
    """
    dates = np.array([date, date + 1])
    calendar = jax.tree.map(np.asarray, timeline.calendar).during(dates)
    path = jax.tree.map(lambda array: np.asarray(array).take(dates, 0, mode="clip"), timeline.path)
    weights = (later[0], later[0]) if later else tuple(map(timeline.weights_on, dates.tolist()))
    given = on_device((calendar, path, weights, np.asarray(date), np.asarray(later[1] if later else 1.0)))
    return devices.copied(_dated(*devices.copied((*long_run, *given))))


@compiled_quickly
def _dated(
    problem: MasterEquation,
    operator: Operator,
    calendar: Calendar,
    path: NoRisk,
    weights: Any,
    date: Array,
    share: Array,
) -> tuple[DatedEquation, Operator]:
    def policy(index: int) -> Policy:
        row = path.on(index)
        own = dataclasses.replace(operator, reference=row.reference(problem.model.nodes), _weights=weights[index])
        return Policy(calendar.on(index), problem.encoder, own, row.top_ratio, problem.start(), row.offset)

    now: Any = policy(0)
    fields: Any = now.operator.reference, path.on(0).hamiltonian, now.top_ratio, problem.starts, problem.exploration
    extra = {"date": date, "offset": now.offset, "following": policy(1), "share": share}
    return DatedEquation(now.model, problem.encoder, *fields, exact_steps=problem.exact_steps, **extra), now.operator  # pyright: ignore

"""A solved economy's behaviour, as a pytree with pure methods: its decisions, one step, and a rollout."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from olgjax.engine import Operator, Value
from olgjax.engine.operator import whitened
from olgjax.numerics.grids import Row
from olgjax.numerics.stages import Stages, Window, take_stages
from olgjax.olg.date import Date
from olgjax.olg.encoders.encoder import Encoder
from olgjax.olg.household import Choice
from olgjax.olg.model import Model
from olgjax.olg.state import State

Shocks = Int[Array, " #sample"]  # each sample's shock state, or one for them all
Record = dict[str, Any]  # by name, with samples last


def encode(model: Model, encoder: Encoder, state: State) -> Float[Array, "code sample"]:
    """All that the operator sees of a state: the distribution's code, and then the stocks."""
    return jnp.vstack([encoder.encode(model.distribution, state.cohorts), *jax.tree.leaves(state.stocks)])


class Policy(eqx.Module):
    model: Model
    encoder: Encoder
    operator: Operator
    top_ratio: Row
    steady: State

    @property
    def precision(self) -> str:
        return self.model.nodes.dtype.name

    def encode(self, state: State) -> Float[Array, "code sample"]:
        return encode(self.model, self.encoder, state)

    def value(self, code: Array, shocks: Shocks | None = None, stages: Stages = None) -> Value:
        """Less the steady state's. Without `shocks` it has a leading axis, for every shock state."""
        if shocks is None:
            return self.operator(code, stages)
        return jax.tree.map(lambda field: field[0], self.operator.at(code, shocks, stages))

    def choose(self, date: Date, value: Value, stages: Stages = None) -> Choice:
        slope = self.operator.reference.at(stages).slope + value.slope
        return date.choose(slope, take_stages(self.top_ratio, stages), stages)

    def decide(self, state: State, shocks: Shocks | None = None) -> "Decision":
        """The date at which markets clear, in these shock states or else in each."""
        code, states = self.encode(state), jnp.eye(self.operator.shape[0], dtype=state.cohorts.dtype)
        probabilities = states[..., None] if shocks is None else states[:, shocks]

        def slope() -> Array:
            return self.operator.reference.slope + self.value(code, shocks).slope

        date, gap = Date.cleared(self.model, state, probabilities, slope, self.top_ratio)
        return Decision(self, code, shocks, date, gap)

    def step(self, state: State, shocks: Shocks, keep: tuple[str, ...] = ()) -> tuple[State, Record]:
        """The next state, and this date's record.

        `keep` names larger records: `state`, `newborn_value`, or `decision` (the code and the budget).
        """
        decision = self.decide(state, shocks)
        moved, flows = decision.date.step_forward(state, decision.choice, measure=True)
        record: Record = decision.date.record(flows) | {"inputs": whitened(self.operator, decision.code)}
        if decision.gap is not None:
            record["clearing_gap"] = decision.gap
        if "state" in keep:
            record["state"] = state
        if "newborn_value" in keep:
            record["newborn_value"] = self.value(decision.code, shocks, Window(jnp.int32(0), 1)).level[:, 0]
        if "decision" in keep:
            record["decision"] = decision.code, decision.date.budget
        return moved, record

    def rollout(
        self, state: State, paths: Int[Array, "step sample"], keep: tuple[str, ...] = ()
    ) -> tuple[State, Record]:
        """The state after the last step, and the record of each, with time first.

        A step whose shock states are -1 is skipped, so that paths of many lengths can share compiled code.
        """
        take = jax.jit(lambda state, shocks: self.step(state, shocks, keep))  # traced once, for its shape and the scan
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(take, state, paths[0])[1])

        def step(state: State, shocks: Array) -> tuple[State, Record]:
            return jax.lax.cond(shocks[0] < 0, lambda: (state, blank), lambda: take(state, shocks))

        return jax.lax.scan(step, state, paths)


class Decision(eqx.Module):
    """Households at one date. Their choices are computed when asked for, so that a few ages can be taken at a time."""

    policy: Policy
    code: Float[Array, "code sample"]
    shocks: Shocks | None
    date: Date
    gap: Array | None = None  # left in the date's markets, if it has any

    def choice(self, stages: Stages = None) -> Choice:
        return self.policy.choose(self.date, self.policy.value(self.code, self.shocks, stages), stages)

    def advance(self, state: State) -> State:
        return self.date.step_forward(state, self.choice)[0]

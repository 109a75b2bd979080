"""A solved economy's behaviour, as a pytree with pure methods: its decisions, one step, and a rollout."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from olgjax.engine import Operator, Value
from olgjax.engine.operator import whitened
from olgjax.numerics.control import either
from olgjax.numerics.grids import Row, Slopes
from olgjax.numerics.precision import halved
from olgjax.numerics.stages import Stages, Window, by_windows, take_stages
from olgjax.olg.clearing import cleared
from olgjax.olg.date import Aggregates, Date
from olgjax.olg.encoders.encoder import Encoder
from olgjax.olg.household import Choice
from olgjax.olg.jumping import landed
from olgjax.olg.model import Model
from olgjax.olg.portfolios import BondMarket, Portfolios, at_knots, ease, knots_of
from olgjax.olg.state import State
from olgjax.solver.timeline import Timeline

Shocks = Int[Array, " #sample"]  # each sample's shock state, or one for them all
Events = Shocks  # with the jump that ends the step, as `markov.draw_paths` numbers them
Record = dict[str, Any]  # by name, with samples last
_LEANEST = 0.1  # consumption, over the steady state's at the same age and wealth


def encode(model: Model, encoder: Encoder, state: State) -> Float[Array, "code sample"]:
    """All that the operator sees of a state: capital, the stocks, and then the rest of the distribution's code."""
    code = encoder.encode(model.distribution, state.cohorts)  # it starts with all wealth
    return jnp.vstack([code[0] - model.debt(state.stocks), *jax.tree.leaves(state.stocks), code[1:]])


class Policy(eqx.Module):
    model: Model
    encoder: Encoder
    operator: Operator
    top_ratio: Row
    steady: State  # in calendar time, the state at time 0
    offset: Array | None = None  # added to the code, at one date of calendar time
    timeline: Timeline | None = None  # then the operator is the long run's, and the model that of time 0

    def on(self, date: Int[Array, " #sample"] | None) -> "Policy":
        """At the date of a batch of states."""
        if self.timeline is None or date is None:
            return self
        model, row = self.timeline.calendar.on(date[0]), self.timeline.path.on(date[0])
        operator = self.timeline.operator(self.operator, date[0])
        return Policy(model, self.encoder, operator, row.top_ratio, self.steady, row.offset)

    @property
    def precision(self) -> str:
        return self.model.nodes.dtype.name

    def encode(self, state: State) -> Float[Array, "code sample"]:
        now = self.on(state.date)
        code = encode(now.model, now.encoder, state)
        return code if now.offset is None else code + now.offset

    def value(self, code: Array, shocks: Shocks | None = None, stages: Stages = None) -> Value:
        """Less the reference's. Without `shocks` it has a leading axis, for every shock state."""
        if shocks is None:
            return self.operator(code, stages)
        return jax.tree.map(lambda field: field[0], self.operator.at(code, shocks, stages))

    def values(self, code: Array, shocks: Shocks | None) -> Callable[[Stages], Value]:
        """`value`, for a caller that goes through all the ages."""
        if shocks is None:
            return functools.partial(self.operator, code)
        value_at = self.operator._at_every_stage(code, shocks)
        return lambda stages: jax.tree.map(lambda field: field[0], value_at(stages))

    def choose(self, date: Date, value: Value, stages: Stages = None) -> Choice:
        slope = self.operator.reference.at(stages).slope + value.slope
        return date.choose(slope, take_stages(self.top_ratio, stages), stages)

    def decide(self, state: State, shocks: Shocks | None = None) -> "Decision":
        """The date at which markets clear, in these shock states or else in each."""
        if self.timeline is not None:
            return self.on(state.date).decide(state, shocks)
        code, states = self.encode(state), jnp.eye(self.operator.shape[0], dtype=state.cohorts.dtype)
        aggregates = Aggregates.of(self.model, state, states[..., None] if shocks is None else states[:, shocks], {})
        if self.model.has_portfolios:
            choose = functools.partial(self._portfolios, state, code, aggregates.capital)
            chosen = jax.lax.map(choose, jnp.arange(len(states))[:, None]) if shocks is None else choose(shocks)
            aggregates = dataclasses.replace(aggregates, portfolios=chosen)

        if not self.model.markets_to_clear:
            return Decision(self, code, shocks, Date.given(self.model, aggregates))

        value_at = self.values(code, shocks)

        def slope_at(stages: Stages) -> Slopes:
            """A rough operator may extrapolate wildly at a few points, and hours would follow it without bound."""
            steady = self.operator.reference.at(stages).slope
            steepest = steady * _LEANEST ** -jnp.maximum(self.model.consumption_preferences.risk_aversion, 1.0)
            return jnp.minimum(steady + value_at(stages).slope, steepest)

        points = state.cohorts[0, 0].size * len(self.model.nodes) * (len(states) if shocks is None else 1)
        slope = by_windows(slope_at, self.model.age_steps, points)
        return Decision(self, code, shocks, cleared(self.model, state, aggregates, slope, self.top_ratio), slope)

    def _is_costly(self) -> bool:
        return self.model.is_costly

    def _portfolios(self, state: State, code: Array, capital: Array, shocks: Shocks) -> Portfolios:
        """The distribution after a jump is followed on their knots alone, which costs an eighth."""
        model, chain = self.model, self.model.shocks
        assert chain.jumps is not None and model.most_leverage is not None
        to_states, coarse = chain.jumps.to_states[:, shocks], dataclasses.replace(model, nodes=knots_of(model))
        cohorts, points = model.distribution.on_fewer_nodes(state.cohorts, len(coarse.nodes)), state.cohorts[0, 0].size

        def code_of(cohorts: Array) -> Array:
            return encode(coarse, self.encoder, State(cohorts, state.stocks))

        def ease_at(code: Array, shocks: Shocks) -> Array:
            value_at = self.values(code, shocks)

            def within(stages: Stages) -> Any:
                value, steady = value_at(stages), self.operator.reference.at(stages)
                return at_knots(model, steady.level + value.level, steady.slope + value.slope)

            return ease(model, *by_windows(within, model.age_steps, points * len(model.nodes)))

        def ease_after(held: Array) -> Array:
            def of(jump: tuple[Array, Shocks]) -> Array:
                return ease_at(offset + code_of(coarse.distribution.displaced(cohorts, jump[0] * held)), jump[1])

            return jax.lax.map(of, (chain.sizes, to_states))

        offset, households = code - code_of(cohorts), coarse.distribution.households(cohorts)
        terms = chain.sizes, chain.rates[:, shocks], model.risk_aversion, model.most_leverage
        return BondMarket(coarse.nodes, households, capital, *terms).cleared(ease_at(code, shocks), ease_after)

    def split(self, events: Events) -> tuple[Shocks, Shocks | None]:
        """The shock states, and the jumps if the economy has any."""
        count = self.operator.shape[0]
        return (events % count, events // count) if self.model.shocks.at_risk else (events, None)

    def advance(self, state: State, events: Events) -> State:
        shocks, jumps = self.split(events)
        return self.decide(state, shocks).advance(state, jumps)

    def step(self, state: State, events: Events, keep: tuple[str, ...] = ()) -> tuple[State, Record]:
        """The next state, and this date's record.

        `keep` names larger records: `state`, `newborn_value`, or `decision` (the code, the budget, the date, and
        the bonds held, which are `halved`).
        """
        shocks, jumps = self.split(events)
        decision = self.decide(state, shocks)
        moved, flows = decision.date.step_forward(state, decision.choices(), measure=True)
        record: Record = decision.date.record(flows) | {"inputs": whitened(self.operator, decision.code)}
        if flows is not None and self.model.markets_to_clear:
            record["clearing_gap"] = decision.date.clearing_gap(flows.means)
        if (portfolios := decision.date.aggregates.portfolios) is not None:
            record["bond_market_gap"] = portfolios.gap
        if "state" in keep:
            record["state"] = state
        if "newborn_value" in keep:
            record["newborn_value"] = decision.policy.value(decision.code, shocks, Window(jnp.int32(0), 1)).level[:, 0]
        if "decision" in keep:
            budget = decision.date.budget
            plain = dataclasses.replace(budget, bonds=None)
            record["decision"] = (
                decision.code,
                plain,
                state.date,
                None if budget.bonds is None else halved(budget.bonds),
            )
        return decision.ended(moved, jumps), record

    def rollout(
        self, state: State, paths: Int[Array, "step sample"], keep: tuple[str, ...] = ()
    ) -> tuple[State, Record]:
        """The state after the last step, and the record of each, with time first.

        A step whose events are -1 is skipped, so that paths of many lengths can share compiled code.
        """
        take = jax.jit(lambda state, shocks: self.step(state, shocks, keep))  # traced once, for its shape and the scan
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(take, state, paths[0])[1])

        def step(state: State, shocks: Array) -> tuple[State, Record]:
            return either(shocks[0] < 0, lambda: (state, blank), lambda: take(state, shocks))

        return jax.lax.scan(step, state, paths)


class Decision(eqx.Module):
    """Households at one date. Their choices are computed when asked for, so that a few ages can be taken at a time."""

    policy: Policy
    code: Float[Array, "code sample"]
    shocks: Shocks | None
    date: Date
    slope: Slopes | None = None  # of the value, if clearing the date's markets has computed it already

    def choice(self, stages: Stages = None) -> Choice:
        if self.slope is not None:
            return self.date.choose(take_stages(self.slope, stages), take_stages(self.policy.top_ratio, stages), stages)
        return self.policy.choose(self.date, self.policy.value(self.code, self.shocks, stages), stages)

    def choices(self) -> Callable[[Stages], Choice]:
        """`choice`, for a caller that goes through all the ages."""
        if self.slope is not None:
            return self.choice
        value_at = self.policy.values(self.code, self.shocks)
        return lambda stages: self.policy.choose(self.date, value_at(stages), stages)

    def advance(self, state: State, jumps: Shocks | None = None) -> State:
        """Through a step that ends in these jumps."""
        return self.ended(self.date.step_forward(state, self.choices())[0], jumps)

    def ended(self, moved: State, jumps: Shocks | None) -> State:
        return moved if jumps is None else landed(self.date.model.one_step_on(), moved, self.date.budget.bonds, jumps)

"""The optional part of the protocol: jumps that move the distribution at once."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from olgjax.engine.operator import Operator
from olgjax.engine.problem import Problem, Sample, States
from olgjax.engine.values import Value
from olgjax.numerics.markov import Jumps
from olgjax.numerics.stages import Stages


class JumpingProblem(Problem):
    """A problem in which a step may end in a jump. `shock_transition` then holds for the steps that do not.

    Its samples have a `landing`: the code just after each jump, in each shock state. If it is a `MarchingProblem` too,
    `step_back` gets one more argument, which is `after_jumps` of the next stage.
    """

    jumps: eqx.AbstractVar[Jumps]

    @abc.abstractmethod
    def land(
        self, operator: Operator, states: States, shocks: Int[Array, " #sample"], jumps: Int[Array, " #sample"]
    ) -> States:
        """Each distribution just after the jump of this number, counted from 1. With 0 it stays as it is."""

    def after_jumps(self, operator: Operator, sample: Sample, stages: Stages = None) -> Value:
        """The value at each landing, in the shock state that follows it: fields with a leading axis for the jump."""

        def value(code: Array, shock: Array) -> Value:
            return jax.tree.map(lambda field: field[0], operator.at(code, shock[None], stages))

        return jax.vmap(jax.vmap(value))(jnp.asarray(sample.landing), self.jumps.to_states)

    def _jumps(self) -> Jumps | None:
        return self.jumps

    def _through(self, operator: Operator, states: States, events: Int[Array, " #sample"]) -> States:
        jumps, shocks = jnp.divmod(events, len(self.shock_transition))
        return self.land(operator, self.advance(operator, states, shocks), shocks, jumps)

    def _surroundings(self, operator: Operator, states: States) -> tuple[Any, Any]:
        landing = self.jumps._for_each(lambda shock, jump: self.encode(self.land(operator, states, shock, jump)))
        return self.context(operator, states), landing

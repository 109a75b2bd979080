"""The two protocols that a model meets to be solved by the engine."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Num, PRNGKeyArray, PyTree

from olgjax.engine.operator import Operator
from olgjax.engine.values import Reference, Value
from olgjax.numerics.compiling import fusion_barrier
from olgjax.numerics.grids import Field
from olgjax.numerics.markov import Jumps
from olgjax.numerics.precision import full_products
from olgjax.numerics.stages import Stages

States = PyTree[Num[Array | np.ndarray, "..."]]  # in the model's own form: any tree of arrays with samples last


class Sample(eqx.Module):
    """All that the residual needs to know about some distributions. Every array has samples last.

    It has their `code`, its `drift` over one step in each shock state, and the `context` that the problem returned.
    That of a `JumpingProblem` also has the `landing` of each jump.
    """

    code: Float[Array | np.ndarray, "code sample"]
    drift: Float[Array | np.ndarray, "shock code sample"]
    context: Any
    landing: Float[Array | np.ndarray, "jump shock code sample"] | None = None


class Later(NamedTuple):
    """Where time matters, the next step has a reference of its own, and weights this `share` of the way to these."""

    operator: Operator
    share: Any


def exact_change(
    value_at: Callable[[Array], Value], now: Array, after: Array, transition: Array
) -> tuple[Value, Value]:
    """The value now, and its change to each shock state's row of `after`, in the shock states that may follow."""
    value = value_at(now)

    def change(step: tuple[Array, Array]) -> Value:
        later, probabilities = step
        return jax.tree.map(lambda new, old: jnp.tensordot(probabilities, new - old, 1), value_at(later), value)

    return value, jax.lax.map(change, (after, transition))


class Problem(eqx.Module):
    """A model with aggregate shocks and a distribution. It is all that gradient descent needs.

    Methods are traced under jit, and treat each sample on its own.
    """

    reference: eqx.AbstractVar[Reference]
    shock_transition: eqx.AbstractVar[Float[Array, "shock shock"]]  # probabilities over one step
    step: eqx.AbstractVar[ArrayLike]  # years

    @abc.abstractmethod
    def start(self) -> States:
        """The distribution from which simulations start: one sample."""

    @abc.abstractmethod
    def encode(self, states: States) -> Float[Array, "code sample"]:
        """A short vector for each distribution. Put first the entry that matters most, such as capital."""

    @abc.abstractmethod
    def advance(self, operator: Operator, states: States, shocks: Int[Array, " #sample"]) -> States:
        """The law of motion: each distribution one step later, in its own shock state or in one for them all."""

    @abc.abstractmethod
    def context(self, operator: Operator, states: States) -> Any:
        """What the residual needs beside the code and its drift, such as prices: arrays with samples last."""

    @abc.abstractmethod
    def residual(self, operator: Operator, sample: Sample, stages: Stages = None) -> Field:
        """What is left of the master equation, with axes (shock, node, stage, group, sample)."""

    @full_products()
    def observe(self, operator: Operator, states: States) -> Sample:
        """What `residual` takes, at these distributions. Training finds the same by its own route."""

        def code_after(shock: Array) -> Array:
            return self.encode(self.advance(operator, states, shock[None]))

        code, after = self.encode(states), jax.lax.map(code_after, jnp.arange(len(self.shock_transition)))
        return Sample(code, after - code, *self._surroundings(operator, states))

    def anchors(self) -> States:
        """Distributions whose convex combinations serve as artificial training data."""
        return self.start()

    def perturb(self, states: States, key: PRNGKeyArray, size: ArrayLike) -> States:
        """Distributions near these, off by about `size` relatively. By default there is no noise."""
        return states

    def explore(self, states: States, key: PRNGKeyArray) -> States:
        """A move that training chains make before each sample, to reach where the shocks alone would not take them."""
        return states

    def _jumps(self) -> Jumps | None:
        return None

    def _through(self, operator: Operator, states: States, events: Int[Array, " #sample"]) -> States:
        """`advance`, and any jump that ends the step. Events are as `markov.draw_paths` numbers them."""
        return self.advance(operator, states, events)

    def _surroundings(self, operator: Operator, states: States) -> tuple[Any, Any]:
        """A sample's context and landing."""
        return self.context(operator, states), None

    def _stretched(self, states: States, factors: np.ndarray) -> States:
        """Distributions that are these many times as far from the start, on the host. By default they stay."""
        return states

    def _explores(self) -> bool:
        """If not, `explore` need not be compiled."""
        return type(self).explore is not Problem.explore

    def _first_elasticity(self) -> float:
        """A guess of the elasticity of the value's slope to the code's first entry, from which training starts."""
        return 0.0

    def _is_costly(self) -> bool:
        """Whether a step takes so many logarithms that running it matters more than compiling it."""
        return False

    def _leading_entries(self) -> int:
        """How many of the code's first entries get an input of their own."""
        return 1

    def _takes_exact_steps(self) -> bool:
        """Whether the distribution term is the value's expected change over a step, in place of its derivative."""
        return False

    def _varies_widely(self) -> bool:
        """Whether the code's first entry does, so that its logarithm makes the better input."""
        return False

    def _distribution_term(self, operator: Operator, sample: Sample, stages: Stages) -> tuple[Value, Value]:
        """The value, and what the distribution's drift adds to it over a step."""
        code, drift = jnp.asarray(sample.code), jnp.asarray(sample.drift)
        if not self._takes_exact_steps():
            return operator.jvp(code, drift, stages)
        return exact_change(lambda code: operator(code, stages), code, code + drift, self.shock_transition)

    def _size_and_measures(
        self, operator: Operator, states: States, sample: Sample, stages: Stages
    ) -> tuple[Field, tuple[Field, ...]]:
        """The absolute residual, and any other fields that the model wants summed over the grid."""
        return fusion_barrier(jnp.abs(self.residual(operator, sample, stages))), ()


class MarchingProblem(Problem):
    """A problem in which each stage depends on the next alone, which allows sweeps.

    After the last stage the value is the reference's, whatever the distribution.
    """

    @abc.abstractmethod
    def step_back(
        self, stage: Stages, continuation: Value, distribution_term: Value, guess: Value, context: Any
    ) -> Value:
        """The value that makes one stage's residual zero, given the next stage's value and distribution term."""

    def _later(self) -> Later | None:
        return None

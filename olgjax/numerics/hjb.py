"""The upwind scheme for a Hamilton-Jacobi-Bellman equation in one continuous state, and its implicit step."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from olgjax.numerics import upwind
from olgjax.numerics.compiling import fusion_barrier
from olgjax.numerics.control import repeat_while
from olgjax.numerics.grids import Field, Nodes, Row, Rows, Slopes, column, rows, slopes, stack_rows

_LEAST_SLOPE = 1e-30  # keeps the action finite where a value function is not increasing
_MOST_NEWTON_STEPS = 40


class Agent(eqx.Module):
    """Someone who trades a flow of payoff against the drift of the state. An action is any tree of fields."""

    @abc.abstractmethod
    def choose(self, slope: Rows) -> tuple[Any, Rows | None]:
        """The action that maximises payoff + slope·drift, and its payoff if that comes at no cost."""

    @abc.abstractmethod
    def stay(self, up: Any, down: Any) -> Any:
        """The best action at each node among those with no drift, given those at its forward and backward slope."""

    @abc.abstractmethod
    def drift(self, action: Any) -> Field: ...

    @abc.abstractmethod
    def payoff(self, action: Any) -> Field: ...


class Upwind(eqx.Module):
    """An agent on a grid. The state cannot fall below the first node.

    It may rise past the last, where the value's slope is `top_ratio` times the last one. A hard ceiling would make a
    kink that moves with the drift.
    """

    agent: Agent
    nodes: Nodes
    top_ratio: Row

    def policy(self, slope: Slopes) -> tuple[Any, Field]:
        """The action and its drift, given the value's slopes between nodes."""
        action = self._action(self._extended(slope))
        return action, fusion_barrier(self.agent.drift(action))

    def hamiltonian(self, slope: Slopes) -> tuple[Field, Any, Field]:
        """The largest payoff + slope·drift, with its action and drift."""
        extended = self._extended(slope)
        # The action is optimal, so by the envelope theorem a gradient in the slopes need not pass through it.
        action = self._action(lax.stop_gradient(extended))
        drift = self.agent.drift(action)
        backward, forward = _sides(extended)
        gain = jnp.maximum(drift, 0.0) * forward + jnp.minimum(drift, 0.0) * backward
        return fusion_barrier(self.agent.payoff(action)) + gain, action, drift

    def _extended(self, slope: Slopes) -> Rows:
        """Row j is node j's backward slope, and row j + 1 its forward one. Row 0 is never used."""
        top = self.top_ratio * rows(slope, -1, None)
        return stack_rows(jnp.ones_like(top), slope, top)

    def _action(self, extended: Rows) -> Any:
        extended = jnp.maximum(extended, _LEAST_SLOPE)
        actions, payoffs = self.agent.choose(extended)
        slope_down, slope_up = _sides(extended)
        action_down, action_up = _sides(jax.tree.map(fusion_barrier, actions))
        drift_down, drift_up = self.agent.drift(action_down), self.agent.drift(action_up)
        rises = ~(drift_up <= 0)  # true for NaN, so that a broken value gives a broken policy, not a plausible one
        falls = (drift_down < 0) & (column(self.nodes) > self.nodes[0])
        if payoffs is None:  # the drift is the Hamiltonian's slope, so this is the trapezoid rule
            prefers_up = drift_up + drift_down >= 0
        else:
            payoff_down, payoff_up = _sides(fusion_barrier(payoffs))
            prefers_up = payoff_up + drift_up * slope_up >= payoff_down + drift_down * slope_down
        goes_up = rises & (~falls | prefers_up)

        def upwind_side(up: Field, down: Field, still: Field) -> Field:
            return fusion_barrier(jnp.where(goes_up, up, jnp.where(falls, down, still)))

        return jax.tree.map(upwind_side, action_up, action_down, self.agent.stay(action_up, action_down))


class ImplicitStep(eqx.Module):
    """The equation discount·V = H(V′) + source."""

    upwind: Upwind
    discount: Row
    source: Field

    def residual(self, level: Field, slope: Slopes) -> tuple[Field, Any, Field]:
        """What is left of it, with the action and the drift behind that."""
        hamiltonian, action, drift = self.upwind.hamiltonian(slope)
        return fusion_barrier(hamiltonian + fusion_barrier(self.source) - self.discount * level), action, drift

    def evaluate(self, payoff: Field, drift: Field) -> Field:
        """The V of a given policy."""
        return self._discounted(fusion_barrier(payoff + self.source), drift)

    def newton_step(self, level: Field, slope: Slopes) -> tuple[Field, Slopes]:
        """The changes to level and slope that remove the residual of the current policy."""
        residual, _, drift = self.residual(level, slope)
        change = self._discounted(residual, lax.stop_gradient(drift))
        return change, slopes(change, self.upwind.nodes)

    def solve(
        self, level: Field, slope: Slopes, base_slope: Slopes, tolerance: ArrayLike, enough: int | None = None
    ) -> tuple[Field, Slopes]:
        """By Newton's method, from a guess. The value's slope is `base_slope + slope`.

        Stops once a step changes the slopes by less than `tolerance`, relatively and in the root mean square; the
        error left is of the order of its square. `enough` is that of `repeat_while`.
        """

        def iterate(state: tuple[Field, Slopes, Array, Array]) -> tuple[Field, Slopes, Array, Array]:
            level, slope, _, count = state
            total = base_slope + slope
            level_change, slope_change = self.newton_step(level, total)
            size = jnp.sqrt(jnp.mean(fusion_barrier((slope_change / jnp.maximum(jnp.abs(total), _LEAST_SLOPE)) ** 2)))
            return level + level_change, slope + slope_change, size, count + 1

        start = (level, slope, jnp.full((), jnp.inf, level.dtype), jnp.zeros((), jnp.int32))
        found = repeat_while(
            lambda last: (last[2] > tolerance) & (last[3] < _MOST_NEWTON_STEPS), iterate, start, enough
        )
        return found[:2]

    def _discounted(self, flow: Field, drift: Field) -> Field:
        return upwind.discounted_sum(flow, self.discount, drift, self.upwind.top_ratio, self.upwind.nodes)


def _sides(extended: Any) -> tuple[Any, Any]:
    """Each node's backward and forward row, of a tree of extended fields."""
    backward = jax.tree.map(lambda field: rows(field, None, -1), extended)
    return backward, jax.tree.map(lambda field: rows(field, 1, None), extended)

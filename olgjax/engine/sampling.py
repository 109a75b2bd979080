"""Simulated chains of distributions, from which every trainer and every check draws its samples."""

import dataclasses
import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from olgjax.engine import devices
from olgjax.engine.operator import Operator
from olgjax.engine.problem import Problem, Sample, States
from olgjax.numerics import markov
from olgjax.numerics.compiling import compiled_to_suit
from olgjax.numerics.precision import on_device, on_host

CHAINS = 64  # a batch is one sample from each
SPACING = 4.0  # years between a chain's samples
_RETURN = 0.12  # the probability of a restart before each sample. One chain in three never restarts.
_RARE = 0.25  # a shock state is rare if it has less than this part of an equal share of the time
_VISITS = 0.05  # to the rare states, a year
_LANDED = 0.25  # the share of samples that are taken just after a jump
_MOST_OFTEN = 2.5  # times the true rate of jumps
_MOST_STEPS = 16  # in one call


class DivergenceError(ArithmeticError):
    """Training cannot go on. The message is the cause."""


@dataclasses.dataclass
class Chains:
    problem: Problem
    generator: np.random.Generator
    states: States
    shocks: np.ndarray  # the last step's events
    speed: np.ndarray
    exploring: bool
    restart: States | None = None
    visiting: np.ndarray | None = None  # the transition matrix of every other chain, if some shock states are rare
    landed: float = 0.0  # the share of samples to take just after a jump

    @staticmethod
    def start(
        problem: Problem,
        generator: np.random.Generator,
        *,
        slowest: float | None = None,
        restart: States | None = None,
        visit_rare: bool = False,
    ) -> "Chains":
        """Chains of the true shock process or, given `slowest`, training chains.

        Those switch at rates scaled from 1 down to `slowest`, and the slower jump more often. Both reach the rare
        distributions.
        Given `restart`, most chains return to that distribution now and then. With `visit_rare`, half of them
        enter each rare shock state far more often than the true process does, and some samples follow a jump,
        however rare it is: the equation reads the value there at every state.
        """
        transition, jumps = np.asarray(problem.shock_transition, float), problem._jumps()
        overall = transition if jumps is None else jumps._overall(transition)
        shares = np.linalg.matrix_power((overall + np.eye(len(transition))) / 2, 4096)[0]
        shocks = generator.choice(len(shares), CHAINS, p=shares / shares.sum()).astype(np.int32)
        states = devices.split(repeated(problem.start(), CHAINS))
        exploring = slowest is not None and problem._explores()
        visiting = _visiting(transition, shares, float(np.asarray(problem.step))) if visit_rare else None
        speed, landed = chain_speeds(slowest or 1.0), _LANDED * (visit_rare and jumps is not None)
        return Chains(problem, generator, states, shocks, speed, exploring, restart, visiting, landed)

    def run(self, operator: Operator, years: float) -> np.ndarray:
        """Move on by at least `years`. Returns the code's first entry along the way, as (step, chain)."""
        step, transition = float(np.asarray(self.problem.step)), np.asarray(self.problem.shock_transition)
        length = max(1, round(SPACING / step))
        trail, jumps = [np.empty((0, CHAINS))], on_host(self.problem._jumps())
        often = np.minimum(self.speed ** (-2 / 3), _MOST_OFTEN)
        for _ in range(math.ceil(years / (length * step) - 1e-6)):
            path = markov.draw_paths(self.generator, transition, self.shocks, length, self.speed, jumps, often)
            if self.visiting is not None:
                path[:, 1::2] = markov.draw_paths(self.generator, self.visiting, self.shocks[1::2], length, 1.0, jumps)
            for first in range(0, length, _MOST_STEPS):
                part = path[first : first + _MOST_STEPS]
                self.states, codes, _ = _simulated(self.problem, operator, self.states, part, branching=False)
                trail.append(codes[1:, 0])
            self.shocks = path[-1]
            if self.restart is not None:
                returns = (self.generator.random(CHAINS) < _RETURN) & (np.arange(CHAINS) % 3 > 0)
                both = devices.gathered((self.restart, self.states))
                self.states = devices.split(jax.tree.map(functools.partial(np.where, returns), *both))
            if not np.isfinite(trail[-1]).all():
                raise DivergenceError("a simulated distribution is no longer finite")
        return np.concatenate(trail)

    def draw(self, operator: Operator, count: int) -> list[States]:
        """At least `count` distributions, in batches."""
        batches = []
        for _ in range(math.ceil(count / CHAINS)):
            if self.exploring:
                self.states = devices.split(_explore(self.problem, self.states, random_key(self.generator)))
            self.run(operator, 1e-3)
            batches.append(self.branched(operator, self.landed)[0] if self.landed else self.states)
        return batches

    def branched(self, operator: Operator, share: float) -> tuple[States, np.ndarray]:
        """The states one step on, this share of them after a jump, and the shock states then. The chains stay put."""
        jumps: Any = on_host(self.problem._jumps())
        kinds, count = jumps.chances.shape
        shocks = self.shocks % count
        jump = self.generator.integers(kinds, size=CHAINS)
        forced = self.generator.random(CHAINS) < share
        events = (shocks + forced * count * (1 + jump)).astype(np.int32)
        states = _simulated(self.problem, operator, self.states, events[None], branching=False)[0]
        return states, np.where(forced, jumps.to_states[jump, shocks], shocks)


def _visiting(transition: np.ndarray, shares: np.ndarray, step: float) -> np.ndarray | None:
    rare = shares < _RARE / len(shares)
    if not rare.any():
        return None
    visit = -math.expm1(-step * _VISITS)
    return transition + visit * ~rare[:, None] * (rare / rare.sum() - transition)


def repeated(states: States, count: int) -> States:
    """One sample `count` times, on the host. That many samples stay as they are."""
    return jax.tree.map(lambda array: np.broadcast_to(array, (*array.shape[:-1], count)), devices.gathered(states))


def sample_count(states: States) -> int:
    return jax.tree.leaves(states)[0].shape[-1]


def chain_speeds(slowest: float) -> np.ndarray:
    return np.geomspace(1, slowest, CHAINS)


def observe(problem: Problem, operator: Operator, batches: list[States]) -> Sample:
    """The samples at these distributions, side by side on the host."""
    sample = devices.joined([observe_batch(problem, operator, batch) for batch in batches])
    if not np.isfinite(sample.drift).all():
        raise DivergenceError("the distribution's drift is no longer finite")
    return sample


def observe_batch(problem: Problem, operator: Operator, states: States) -> Sample:
    """`problem.observe`, by the compiled code of the simulations."""
    each_state = np.repeat(np.arange(len(problem.shock_transition), dtype=np.int32)[:, None], sample_count(states), 1)
    _, codes, surroundings = _simulated(problem, operator, states, each_state, branching=True)
    return devices.split(Sample(codes[0], codes[1:] - codes[0], *surroundings))


def codes_of(problem: Problem, operator: Operator, batches: list[States]) -> np.ndarray:
    no_steps = np.zeros((0, CHAINS), np.int32)
    return np.hstack([_simulated(problem, operator, batch, no_steps, branching=False)[1][0] for batch in batches])


def random_key(generator: np.random.Generator) -> PRNGKeyArray:
    return devices.copied(on_device(generator.integers(0, 2**32, 2, dtype=np.uint32)))


@eqx.filter_jit
def _explore(problem: Problem, states: States, key: PRNGKeyArray) -> States:
    return problem.explore(states, key)


def _simulated(
    problem: Problem, operator: Operator, states: States, shocks: np.ndarray, *, branching: bool
) -> tuple[States, np.ndarray, Any]:
    room = max(_MOST_STEPS, len(problem.shock_transition))
    padded = devices.split(np.pad(shocks, ((0, room - len(shocks)), (0, 0))))
    steps: tuple[Any, Any] = devices.copied((np.asarray(len(shocks), np.int32), np.asarray(branching)))
    states, codes, context = simulate_steps(problem, operator, states, padded, *steps)
    return devices.split(states), devices.gathered(codes)[: len(shocks) + 1], context


@compiled_to_suit
def simulate_steps(
    problem: Problem,
    operator: Operator,
    states: States,
    shocks: Int[Array, "step sample"],
    steps: Array,
    branching: Array,
) -> tuple[States, Float[Array, "step+1 code sample"], Any]:
    """Take the first `steps` rows of events in turn or, if `branching`, each from the same start.

    Returns the last states, the codes at the start and after each step, and if `branching` the start's context and
    landing. Compiling takes as long as a draft's simulations, so this one function serves paths, drifts and codes.
    """

    def simulate(shared: tuple[Problem, Operator, Array, Array], samples: tuple[States, Array]) -> tuple[Any, ...]:
        (problem, operator, steps, branching), (start, shocks) = shared, samples

        def step(done: Array, walk: tuple[States, Array]) -> tuple[States, Array]:
            states, codes = walk
            codes = codes.at[done].set(problem.encode(states))
            states = jax.lax.cond(branching, lambda: start, lambda: states)
            return jax.lax.cond(
                done < steps, lambda: problem._through(operator, states, shocks[done]), lambda: states
            ), codes

        code = jax.eval_shape(problem.encode, start)
        last, codes = jax.lax.fori_loop(
            0, steps + 1, step, (start, jnp.zeros((len(shocks) + 1, *code.shape), code.dtype))
        )
        context = jax.jit(lambda: problem._surroundings(operator, start))  # traced once, for its shape and the branch
        blank = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), jax.eval_shape(context))
        return last, codes, jax.lax.cond(branching, context, lambda: blank)

    return devices.on_each(simulate, (problem, operator, steps, branching), (states, shocks))

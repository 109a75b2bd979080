"""Simulated chains of distributions, from which every trainer and every check draws its samples."""

import dataclasses
import math

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from olgjax.engine import devices
from olgjax.engine.operator import Operator
from olgjax.engine.problem import Problem, Sample, States
from olgjax.numerics import markov
from olgjax.numerics.compiling import compiled
from olgjax.numerics.precision import on_device

CHAINS = 64  # a batch is one sample from each
SPACING = 4.0  # years between a chain's samples
_RETURN = 0.12  # the odds of a restart before each sample. One chain in three never restarts.


class DivergenceError(ArithmeticError):
    """Training cannot go on. The message is the cause."""


@dataclasses.dataclass
class Chains:
    problem: Problem
    generator: np.random.Generator
    states: States
    shocks: np.ndarray
    speed: np.ndarray
    exploring: bool
    restart: States | None = None

    @staticmethod
    def start(
        problem: Problem, generator: np.random.Generator, *, slowest: float | None = None, restart: States | None = None
    ) -> "Chains":
        """Chains of the true shock process or, given `slowest`, training chains.

        Those switch at rates scaled from 1 down to `slowest`. Longer spells reach the rare distributions.
        Given `restart`, most chains return to that distribution now and then.
        """
        transition = np.asarray(problem.shock_transition, float)
        shares = np.linalg.matrix_power((transition + np.eye(len(transition))) / 2, 4096)[0]
        shocks = generator.choice(len(shares), CHAINS, p=shares / shares.sum()).astype(np.int32)
        states = devices.split(np.repeat(np.asarray(problem.start()), CHAINS, axis=-1))
        return Chains(problem, generator, states, shocks, chain_speeds(slowest or 1.0), slowest is not None, restart)

    def run(self, operator: Operator, years: float) -> np.ndarray:
        """Move on by at least `years`. Returns the code's first entry along the way, as (step, chain)."""
        step = float(np.asarray(self.problem.step))
        length = max(1, round(SPACING / step))  # one length, so one compilation
        trail = [np.empty((0, CHAINS))]
        for _ in range(math.ceil(years / (length * step) - 1e-6)):
            path = markov.draw_paths(
                self.generator, np.asarray(self.problem.shock_transition), self.shocks, length, self.speed
            )
            states, leading = _roll_out(self.problem, operator, self.states, devices.split(path))
            if self.restart is not None:
                returns = (self.generator.random(CHAINS) < _RETURN) & (np.arange(CHAINS) % 3 > 0)
                states = np.where(returns, np.asarray(self.restart), np.asarray(states))
            self.states, self.shocks = devices.split(states), path[-1]
            trail.append(np.asarray(leading))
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
            batches.append(self.states)
        return batches


def chain_speeds(slowest: float) -> np.ndarray:
    return np.geomspace(1, slowest, CHAINS)


def observe(problem: Problem, operator: Operator, batches: list[States]) -> Sample:
    """The samples at these distributions, side by side on the host."""
    sample = devices.joined([jax.device_get(observe_batch(problem, operator, batch)) for batch in batches])
    if not np.isfinite(sample.drift).all():
        raise DivergenceError("the distribution's drift is no longer finite")
    return sample


def random_key(generator: np.random.Generator) -> PRNGKeyArray:
    return devices.copied(on_device(generator.integers(0, 2**32, 2, dtype=np.uint32)))


@eqx.filter_jit
def encode_batch(problem: Problem, states: States) -> Array:
    return problem.encode(states)


@compiled
def observe_batch(problem: Problem, operator: Operator, states: States) -> Sample:
    return devices.on_each(lambda shared, states: shared[0].observe(shared[1], states), (problem, operator), states)


@eqx.filter_jit
def _explore(problem: Problem, states: States, key: PRNGKeyArray) -> States:
    return problem.explore(states, key)


@compiled
def _roll_out(
    problem: Problem, operator: Operator, states: States, shocks: Int[Array, "step _sample"]
) -> tuple[States, Float[Array, "step _sample"]]:
    def roll_out(shared: tuple[Problem, Operator], start: tuple[States, Array]) -> tuple[States, Array]:
        problem, operator = shared
        return jax.lax.scan(lambda now, z: (problem.advance(operator, now, z), problem.encode(now)[0]), *start)

    return devices.on_each(roll_out, (problem, operator), (states, shocks))

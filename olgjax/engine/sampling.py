"""Simulated chains of distributions, from which every trainer and every check draws its samples."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from olgjax.engine import devices
from olgjax.engine.operator import Operator
from olgjax.engine.problem import Problem, Sample, States
from olgjax.numerics import markov
from olgjax.numerics.compiling import compiled_quickly, compiled_to_suit
from olgjax.numerics.control import either, setting
from olgjax.numerics.precision import on_device, on_host

CHAINS = 64  # a batch is one sample from each
SPACING = 4.0  # years between a chain's samples
_RETURN = 0.12  # the probability of a restart before each sample. One chain in three never restarts.
_RARE = 0.25  # a shock state is rare if it has less than this part of an equal share of the time
_VISITS = 0.05  # to the rare states, a year
_LANDED = 0.25  # the share of samples that are taken just after a jump
_MOST_OFTEN = 2.5  # times the true rate of jumps
_WIDER = 0.2  # a slow chain strays further than a true one, by about this power of its slowness
_MOST_STEPS = 16  # in one call


class DivergenceError(ArithmeticError):
    """Training cannot go on. The message is the cause."""


class Origins(NamedTuple):
    """Where chains of the true shock process stand, on the host. New chains may branch from there."""

    states: States
    shocks: np.ndarray
    years: float  # that they have run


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
    years: float = 0.0  # since the problem's start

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

    def from_origins(self, origins: Origins | None) -> "Chains":
        if origins is None:
            return self
        is_slow = self.speed.min() < 1
        states = self.problem._stretched(origins.states, self.speed**-_WIDER) if is_slow else origins.states
        states = devices.split(on_device(states))
        return dataclasses.replace(self, states=states, shocks=origins.shocks, years=origins.years)

    def origins(self) -> Origins:
        """Those that restart or visit rare states are replaced by others."""
        true = np.flatnonzero(~self._may_restart() & (np.arange(CHAINS) % 2 * (self.visiting is not None) == 0))
        chosen = np.resize(true, CHAINS)
        states = devices.gathered(self.states)
        states = states if len(true) == CHAINS else jax.tree.map(lambda array: array[..., chosen], states)
        return Origins(states, self.shocks[chosen], self.years)

    @property
    def is_plain(self) -> bool:
        """Whether its samples lie where the shocks alone lead."""
        return self.restart is None and self.visiting is None and not self.landed

    def run(self, operator: Operator, years: float) -> np.ndarray:
        """Move on by at least `years`. Returns the code's first entry along the way, as (step, chain)."""
        step = float(np.asarray(self.problem.step))
        legs = math.ceil(years / (max(1, round(SPACING / step)) * step) - 1e-6)
        return _checked_trail([part for _ in range(legs) for part in self._leg(operator)])

    def draw(self, operator: Operator, count: int) -> list[States]:
        """At least `count` distributions, in batches."""
        batches, parts = [], []
        for _ in range(math.ceil(count / CHAINS)):
            if self.exploring:
                self.states = devices.split(_explore(self.problem, self.states, random_key(self.generator)))
            parts += self._leg(operator)
            batches.append(self.branched(operator, self.landed)[0] if self.landed else self.states)
        _checked_trail(parts)
        return batches

    def _leg(self, operator: Operator) -> list[tuple[Array, int]]:
        """Sets off the steps to the next sample, and does not wait for them. Returns each call's codes and steps."""
        step, transition = float(np.asarray(self.problem.step)), np.asarray(self.problem.shock_transition)
        length, jumps, parts = max(1, round(SPACING / step)), on_host(self.problem._jumps()), []
        often = np.minimum(self.speed ** (-2 / 3), _MOST_OFTEN)
        path = markov.draw_paths(self.generator, transition, self.shocks, length, self.speed, jumps, often)
        if self.visiting is not None:
            path[:, 1::2] = markov.draw_paths(self.generator, self.visiting, self.shocks[1::2], length, 1.0, jumps)
        for part in np.split(path, range(_MOST_STEPS, length, _MOST_STEPS)):
            self.states, codes, _ = _simulated(self.problem, operator, self.states, part, branching=False)
            parts.append((codes, len(part)))
        self.shocks, self.years = path[-1], self.years + length * step
        if self.restart is not None:
            returns = devices.split((self.generator.random(CHAINS) < _RETURN) & self._may_restart())
            self.states = devices.split(_restarted(returns, devices.copied(self.restart), self.states))
        return parts

    def _may_restart(self) -> np.ndarray:
        return np.arange(CHAINS) % 3 * (self.restart is not None) > 0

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


def _checked_trail(parts: list[tuple[Array, int]]) -> np.ndarray:
    trail = np.concatenate([np.empty((0, CHAINS)), *(devices.gathered(codes)[1 : n + 1, 0] for codes, n in parts)])
    if not np.isfinite(trail).all():
        raise DivergenceError("a simulated distribution is no longer finite")
    return trail


@compiled_quickly
def _restarted(returns: Array, restart: States, states: States) -> States:
    return jax.tree.map(functools.partial(jnp.where, returns), restart, states)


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
    sample = devices.joined([_sample(*each) for each in [_branches(problem, operator, batch) for batch in batches]])
    if not np.isfinite(sample.drift).all():
        raise DivergenceError("the distribution's drift is no longer finite")
    return sample


def observe_batch(problem: Problem, operator: Operator, states: States) -> Sample:
    """`problem.observe`, by the compiled code of the simulations."""
    return devices.split(_sample(*_branches(problem, operator, states)))


def _branches(problem: Problem, operator: Operator, states: States) -> tuple[Array, Any, int]:
    count = len(problem.shock_transition)
    each_state = np.repeat(np.arange(count, dtype=np.int32)[:, None], sample_count(states), 1)
    return *_simulated(problem, operator, states, each_state, branching=True)[1:], count


def _sample(codes: Array, surroundings: Any, shocks: int) -> Sample:
    whole = devices.gathered(codes)
    return Sample(whole[0], whole[1 : shocks + 1] - whole[0], *surroundings)


def codes_of(problem: Problem, operator: Operator, batches: list[States]) -> np.ndarray:
    no_steps = np.zeros((0, CHAINS), np.int32)
    codes = [_simulated(problem, operator, each, no_steps, branching=False)[1] for each in batches]
    return np.asarray(devices.joined(codes)[0])


def random_key(generator: np.random.Generator) -> PRNGKeyArray:
    return devices.copied(on_device(generator.integers(0, 2**32, 2, dtype=np.uint32)))


@eqx.filter_jit
def _explore(problem: Problem, states: States, key: PRNGKeyArray) -> States:
    return problem.explore(states, key)


def _simulated(
    problem: Problem, operator: Operator, states: States, shocks: np.ndarray, *, branching: bool
) -> tuple[States, Array, Any]:
    room = max(_MOST_STEPS, len(problem.shock_transition))
    padded = devices.split(np.pad(shocks, ((0, room - len(shocks)), (0, 0))))
    steps: tuple[Any, Any] = devices.copied((setting(len(shocks)), setting(branching)))
    states, codes, context = simulate_steps(problem, operator, states, padded, *steps)
    return devices.split(states), codes, context


@compiled_to_suit
def simulate_steps(
    problem: Problem,
    operator: Operator,
    states: States,
    shocks: Int[Array, "step sample"],
    steps: Any,
    branching: Any,
) -> tuple[States, Float[Array, "step+1 code sample"], Any]:
    """Take the first `steps` rows of events in turn or, if `branching`, each from the same start.

    Returns the last states, the codes at the start and after each step, and if `branching` the start's context and
    landing. Compiling takes as long as a draft's simulations, so on a CPU one compilation serves paths, drifts and
    codes.
    """

    def simulate(shared: tuple[Problem, Operator, Any, Any], samples: tuple[States, Array]) -> tuple[Any, ...]:
        (problem, operator, steps, branching), (start, shocks) = shared, samples

        def step(done: Array, walk: tuple[States, Array]) -> tuple[States, Array]:
            last, codes = walk
            states = problem._through(operator, either(branching, lambda: start, lambda: last), shocks[done])
            return states, codes.at[done + 1].set(encode(states))

        encode = jax.jit(lambda states: problem.encode(states))  # traced once, for the start and the loop
        codes = jnp.pad(encode(start)[None], ((0, len(shocks)), (0, 0), (0, 0)))
        last, codes = jax.lax.fori_loop(0, steps, step, (start, codes))
        context = jax.jit(lambda: problem._surroundings(operator, start))  # traced once, for its shape and the branch
        blank = jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), jax.eval_shape(context))
        return last, codes, either(branching, context, lambda: blank)

    return devices.on_each(simulate, (problem, operator, steps, branching), (states, shocks))

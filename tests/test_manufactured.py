"""A master equation with a source term chosen so that a known function solves it, through the engine's public protocol.

    ρV_i = (P V_{i+1} + jvp(V_{i+1}, γ; γ′ - γ) - V_i)/Δ - μx·∂V_i + source,   V = log(1 + x) after the last stage.

The solution is V_i = a + e^b·log(1 + x), where a and b depend on the stage, the shock and γ, a vector of two numbers.
The source holds its derivatives in γ as worked out by hand. γ moves with V's slope, so the drift is a fixed point too.
"""

import dataclasses

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from olgjax import engine
from olgjax.engine.training import Trainer
from olgjax.storage.checkpoints import Checkpoints

STAGES, STEP, RHO, MU = 4, 0.5, 0.1, 0.3
NODES = np.linspace(0, 3, 9)
SHAPE = np.log1p(NODES).reshape(-1, 1, 1, 1)
TRANSITION = np.array([[0.8, 0.2], [0.3, 0.7]])
SIGNS = np.array([-1.0, 1.0])
FALL = (MU * NODES / NODES[1])[:, None] * (np.eye(len(NODES), k=-1) - np.eye(len(NODES)))  # -μx·∂, upwind


def coefficients(stage, sign, code):
    """a and b, and then their gradients in γ."""
    left, (first, second) = 1 - stage / STAGES, code
    a = left * (0.2 * sign + 0.5 * first + 0.3 * first * second - 0.2 * sign * second**2)
    b = left * (0.1 * sign + 0.3 * first - 0.2 * second)
    gradient_a = left * (0.5 + 0.3 * second), left * (0.3 * first - 0.4 * sign * second)
    return a, b, gradient_a, (0.3 * left, -0.2 * left)


def exact(code, stage):
    """The solution less the reference, with axes (shock, node, stage, group, sample)."""
    a, b, _, _ = coefficients(stage[:, None, None], SIGNS.reshape(-1, 1, 1, 1, 1), code)
    return a + jnp.expm1(b) * SHAPE


def velocity(code, sign, slope_ratio):
    return 0.3 * sign - 0.5 * code[0] - 0.2 * (slope_ratio - 1), 0.3 * (code[0] - code[1])


def source(code, stage):
    sign = SIGNS.reshape(-1, 1, 1, 1, 1)
    speed = velocity(code, sign, jnp.exp(coefficients(0, sign, code)[1]))
    _, b, gradient_a, gradient_b = coefficients(stage[:, None, None] + 1, sign, code)
    transport = sum((gradient_a[k] + gradient_b[k] * jnp.exp(b) * SHAPE) * speed[k] for k in range(2))
    value, continuation = exact(code, stage), jnp.tensordot(TRANSITION, exact(code, stage + 1), 1)
    return RHO * value - (continuation - value) / STEP - transport - along_nodes(FALL, value)


def along_nodes(matrix, field):
    return jnp.einsum("ij,zj...->zi...", matrix, field)


class Manufactured(engine.MarchingProblem):
    reference: engine.Reference
    shock_transition: jax.Array
    step: jax.Array
    jvp_weight: jax.Array  # 1, or 0 to remove the distribution term

    def start(self):
        return jnp.zeros((2, 1))

    def encode(self, states):
        return states

    def context(self, operator, states):
        return states

    def advance(self, operator, states, shocks):
        slope_ratio = 1 + (operator.at(states, shocks).slope[0] / self.reference.slope)[0, 0, 0]
        return states + STEP * jnp.stack(velocity(states, jnp.asarray(SIGNS)[shocks], slope_ratio))

    def known_terms(self, stage, continuation, distribution_term, code):
        ahead = jnp.tensordot(self.shock_transition, continuation.level, 1) + self.jvp_weight * distribution_term.level
        return (stage < STAGES - 1)[:, None, None] * ahead / STEP + source(code, stage)

    def residual(self, operator, sample, stages=None):
        stage = engine.stage_indices(stages, STAGES)
        value = operator(sample.code, stages).level
        continuation, distribution_term = operator.jvp(sample.code, sample.drift, jnp.minimum(stage + 1, STAGES - 1))
        known = self.known_terms(stage, continuation, distribution_term, sample.context)
        return known + along_nodes(FALL, value) - (RHO + 1 / STEP) * value

    def step_back(self, stage, continuation, distribution_term, guess, context):
        known = self.known_terms(engine.stage_indices(stage, STAGES), continuation, distribution_term, context)
        level = along_nodes(np.linalg.inv((RHO + 1 / STEP) * np.eye(len(NODES)) - FALL), known)
        return engine.Value(level, jnp.diff(level, axis=1) / NODES[1])


class InPieces(Manufactured):
    """The same problem. Its state holds γ in three arrays of different ranks, and the code needs every one."""

    def start(self):
        return in_pieces(super().start())

    def encode(self, states):
        return jnp.stack([states["first"], states["second"][0].sum(axis=(0, 1)) - states["second"][1][0]])

    def context(self, operator, states):
        return self.encode(states)

    def advance(self, operator, states, shocks):
        return in_pieces(super().advance(operator, self.encode(states), shocks))


class OneEntry(Manufactured):
    """γ's second entry is held at zero, and the term that its motion would give is supplied by hand."""

    def start(self):
        return super().start()[:1]

    def context(self, operator, states):
        return jnp.vstack([states, 0 * states])

    def advance(self, operator, states, shocks):
        slope_ratio = 1 + (operator.at(states, shocks).slope[0] / self.reference.slope)[0, 0, 0]
        return states + STEP * velocity([states[0], 0.0], jnp.asarray(SIGNS)[shocks], slope_ratio)[0]

    def known_terms(self, stage, continuation, distribution_term, code):
        _, b, gradient_a, gradient_b = coefficients(stage[:, None, None] + 1, SIGNS.reshape(-1, 1, 1, 1, 1), code)
        second = (gradient_a[1] + gradient_b[1] * jnp.exp(b) * SHAPE) * velocity(code, 0.0, 1.0)[1]
        return super().known_terms(stage, continuation, distribution_term, code) + second


def in_pieces(code):
    return {"first": code[0], "second": (jnp.broadcast_to(code[1] / 2, (2, 3, code.shape[1])), 2 * code[1:])}


def manufactured(jvp_weight, kind=Manufactured):
    reference = engine.Reference.from_values(NODES, np.repeat(SHAPE[..., 0], STAGES, axis=1))
    return kind(reference, *map(jnp.asarray, (TRANSITION, STEP, jvp_weight)))


@pytest.fixture(scope="module")
def fresh_codes():
    """Values of γ along a path of the exact law of motion."""
    generator, code, shock, path = np.random.default_rng(7), np.zeros(2), 0, []
    for _ in range(256):
        shock = generator.choice(2, p=TRANSITION[shock])
        code = code + STEP * np.asarray(velocity(code, SIGNS[shock], np.exp(coefficients(0, SIGNS[shock], code)[1])))
        path.append(code)
    return jnp.asarray(np.transpose(path))


@eqx.filter_jit
def largest_error(operator, codes):
    return jnp.abs(operator(codes).level - exact(codes, jnp.arange(STAGES))).max()


NETWORK = engine.NetworkShape(width=8, depth=1)
SWEEPS = engine.SweepPhase("sweeps", samples=256, features=10, ridge=1e-9)
DESCENT = engine.DescentPhase("descent", steps=3000, learning_rate=1e-2, samples=256, epochs=8, features=10)
TRAINERS = pytest.mark.parametrize(
    ("phases", "tolerance"),
    [([SWEEPS, dataclasses.replace(SWEEPS, name="again")], 1e-3), ([DESCENT], 1e-2)],
    ids=["sweeps", "descent"],
)


def train(phases, jvp_weight, kind=Manufactured):
    trained = engine.train_operator(manufactured(jvp_weight, kind), phases, network=NETWORK)
    assert trained.failure is None
    assert not trained.notes
    return trained


@TRAINERS
def test_the_engine_finds_the_manufactured_solution(phases, tolerance, fresh_codes):
    trained = train(phases, jvp_weight=1.0)
    assert largest_error(trained.operator, fresh_codes) < tolerance


@TRAINERS
def test_without_the_jvp_the_answer_is_wrong_although_its_residual_is_small(phases, tolerance, fresh_codes):
    trained = train(phases, jvp_weight=0.0)
    assert trained.residual < tolerance
    assert largest_error(trained.operator, fresh_codes) > 0.1


@pytest.mark.slow
@TRAINERS
def test_a_code_may_have_one_entry(phases, tolerance, fresh_codes):
    operator = train(phases, 1.0, OneEntry).operator
    wanted = exact(fresh_codes.at[1].set(0.0), jnp.arange(STAGES))
    np.testing.assert_allclose(operator(fresh_codes[:1]).level, wanted, atol=tolerance)


class Interrupting:
    """A store of checkpoints that stops training once it has written so many."""

    def __init__(self, store, writes):
        self.store, self.writes = store, writes
        self.interval, self.is_empty, self.read = store.interval, store.is_empty, store.read

    def write(self, snapshot):
        self.store.write(snapshot)
        self.writes -= 1
        if self.writes == 0:
            raise InterruptedError


def train_in_pieces(store=None, progress=lambda _: None):
    polish = dataclasses.replace(DESCENT, steps=600, learning_rate=1e-3)
    trainer = Trainer(engine.ConcaveHead(), NETWORK, slowest_chain=0.25, seed=0, progress=progress, restart=None)
    phases = [SWEEPS, dataclasses.replace(SWEEPS, name="again"), polish]
    return trainer.train(manufactured(1.0, InPieces), phases, None, store)


@pytest.fixture(scope="module")
def unbroken():
    return train_in_pieces()


def test_a_state_of_several_arrays_trains_to_the_manufactured_solution(unbroken, fresh_codes):
    assert unbroken.failure is None
    assert not unbroken.notes
    assert largest_error(unbroken.operator, fresh_codes) < 1e-3


@pytest.mark.parametrize("writes", [1, 3], ids=["between phases", "within descent"])
def test_a_state_of_several_arrays_resumes_from_a_checkpoint_as_if_unbroken(unbroken, writes, tmp_path):
    store, lines = Checkpoints(tmp_path, {}, interval=0.0).store(["training"]), []
    with pytest.raises(InterruptedError):
        train_in_pieces(Interrupting(store, writes))
    assert ("phase" in store.read().facts) == (writes == 3)
    resumed = train_in_pieces(store, lines.append)
    assert lines[0].startswith("resuming")
    assert [row["residual"] for row in resumed.history] == [row["residual"] for row in unbroken.history]
    chex.assert_trees_all_equal(resumed.operator, unbroken.operator)

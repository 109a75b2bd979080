"""The equation of test_manufactured.py, with two kinds of jump that move γ. One of them moves the shock state too.

ρV_i = ((1 - Σp)·P V_{i+1} + Σ p_j·V_{i+1}(γ_j) + jvp(V_{i+1}, γ; γ′ - γ) - V_i)/Δ - μx·∂V_i + source
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from test_manufactured import (
    FALL,
    NETWORK,
    NODES,
    RHO,
    SIGNS,
    STAGES,
    STEP,
    TRAINERS,
    TRANSITION,
    Manufactured,
    along_nodes,
    coefficients,
    exact,
    largest_error,
    manufactured,
    velocity,
)

from olgjax import engine

CHANCES, TO_STATES = np.array([[0.1, 0.2], [0.05, 0.0]]), np.array([[0, 1], [1, 1]])


def landed(code, jump):
    """Jump 1 takes from the first entry, and jump 2 adds that to the second."""
    return jnp.stack([code[0] - 0.6 * (jump == 1), code[1] + 0.5 * code[0] * (jump == 2)])


def jump_term(after, continuation):
    """What jumps add to the expected value at the next stage."""
    return jnp.einsum("kz,kz...->z...", CHANCES, after - jnp.tensordot(TRANSITION, continuation, 1))


class Jumping(Manufactured, engine.JumpingProblem):
    jumps: engine.Jumps
    jump_weight: jax.Array  # 1, or 0 to remove the jump term

    def land(self, operator, states, shocks, jumps):
        return landed(states, jumps)

    def of_jumps(self, stage, continuation, after_jumps, code):
        """The operator's jump term, less the solution's as worked out by hand."""
        by_hand = jnp.stack([exact(landed(code, jump + 1), stage + 1)[TO_STATES[jump]] for jump in range(2)])
        own = self.jump_weight * (stage < STAGES - 1)[:, None, None] * jump_term(after_jumps.level, continuation.level)
        return (own - jump_term(by_hand, exact(code, stage + 1))) / STEP

    def residual(self, operator, sample, stages=None):
        stage = engine.stage_indices(stages, STAGES)
        later = jnp.minimum(stage + 1, STAGES - 1)
        jumps = self.of_jumps(
            stage, operator(sample.code, later), self.after_jumps(operator, sample, later), sample.code
        )
        return super().residual(operator, sample, stages) + jumps

    def step_back(self, stage, continuation, distribution_term, guess, context, after_jumps):
        jumps = self.of_jumps(engine.stage_indices(stage, STAGES), continuation, after_jumps, context)
        level = super().step_back(stage, continuation, distribution_term, guess, context).level
        level += along_nodes(np.linalg.inv((RHO + 1 / STEP) * np.eye(len(NODES)) - FALL), jumps)
        return engine.Value(level, jnp.diff(level, axis=1) / NODES[1])


def problem(jump_weight):
    jumps = engine.Jumps(jnp.asarray(CHANCES), jnp.asarray(TO_STATES))
    return manufactured(1.0, lambda *fields: Jumping(*fields, jumps, jnp.asarray(jump_weight)))


@pytest.fixture(scope="module")
def fresh_codes():
    generator, code, shock, path = np.random.default_rng(7), np.zeros(2), 0, []
    for _ in range(256):
        code = code + STEP * np.asarray(velocity(code, SIGNS[shock], np.exp(coefficients(0, SIGNS[shock], code)[1])))
        jump = generator.choice(3, p=[1 - CHANCES[:, shock].sum(), *CHANCES[:, shock]])
        shock = TO_STATES[jump - 1, shock] if jump else generator.choice(2, p=TRANSITION[shock])
        path.append(code := np.asarray(landed(code, jump)))
    return jnp.asarray(np.transpose(path))


@TRAINERS
def test_the_engine_finds_the_solution_with_the_jump_term_and_only_with_it(phases, tolerance, fresh_codes):
    right, wrong = (engine.train_operator(problem(weight), phases, network=NETWORK) for weight in (1.0, 0.0))
    assert right.failure is None and wrong.failure is None
    assert largest_error(right.operator, fresh_codes) < 2 * tolerance  # γ ranges twice as far as without jumps
    assert wrong.residual < tolerance and largest_error(wrong.operator, fresh_codes) > 0.05


def test_a_sample_has_the_code_after_each_jump():
    given, code = problem(1.0), jnp.array([[0.2, -0.4], [0.1, 0.3]])
    operator = engine.Operator._blank(given.reference, engine.ConcaveHead(), 2, np.asarray(code), 1)
    wanted = [[[[-0.4, -1.0], [0.1, 0.3]]] * 2, [[[0.2, -0.4], [0.2, 0.1]]] * 2]
    np.testing.assert_allclose(given.observe(operator, code).landing, wanted, atol=1e-6)

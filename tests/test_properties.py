"""What must hold for any weights and any economy, jitted or not."""

import dataclasses
import functools

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import olgjax
from olgjax.engine import NetworkShape, Operator
from olgjax.engine.heads import HEADS
from olgjax.engine.network import Network
from olgjax.numerics.grids import column, rows, slopes
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.encoders.moments import Moments
from olgjax.solver.posing import master_equation

SEEDS = range(4)
SAMPLES = 4


def random_economy(seed):
    """Odd seeds have idiosyncratic risk."""
    draw = np.random.default_rng(seed).uniform
    return olgjax.economy(
        "agg_idio" if seed % 2 else "agg",
        grid={"age_steps": 30, "wealth_points": 40, "wealth_max": 120},
        preferences={"risk_aversion": draw(0.7, 3), "discount_rate": draw(0.02, 0.06), "bequest_strength": draw(1, 9)},
        demography={"population_growth": draw(-0.005, 0.015)},
        pension={"retirement_age": draw(60, 70), "contribution_rate": draw(0.08, 0.2)},
        firm={"capital_share": draw(0.28, 0.38), "productivity_growth": draw(0, 0.015)},
    )


@functools.cache
def random_case(seed):
    """A master equation, an operator with random weights, and some distributions, all in float64."""
    generator = np.random.default_rng(seed)
    problem = master_equation(olgjax.steady_state(random_economy(seed)), Moments())
    perturb = eqx.filter_jit(lambda problem, key: problem.perturb(jnp.repeat(problem.start(), 64, -1), key, 0.1))
    states = perturb(problem, jax.random.key(seed))
    operator = Operator._blank(problem.reference, HEADS["concave"], 4, np.asarray(problem.encode(states)), 8)
    shape = NetworkShape(width=8, depth=2, node_knots=5, stage_knots=4)
    network = Network.random(shape, len(operator._whitening.matrix), operator.shape, generator)
    noisy = jax.tree.map(lambda w: on_device(w + generator.normal(0, 0.1, w.shape)), (operator._weights, network))
    return problem, dataclasses.replace(operator, _weights=noisy[0], _network=noisy[1]), states[..., :SAMPLES]


@pytest.fixture(autouse=True)
def double_precision():
    with precision("float64"):
        yield


def value_of(problem, operator, states):
    value = operator(problem.encode(states))
    return operator.reference.level + value.level, operator.reference.slope + value.slope


def step_of(problem, operator, states):
    shocks = jnp.arange(SAMPLES)
    choice = problem.choose(operator.at(problem.encode(states), shocks), problem.budget(operator, states, shocks))
    return jax.tree.map(lambda field: field[0], choice), problem.advance(operator, states, shocks)


class Properties(chex.TestCase):
    def cases(self):
        # Without jit every operation compiles on its own, so one economy of each kind has to do.
        return [random_case(seed) for seed in (SEEDS if self.variant.type.name == "WITH_JIT" else SEEDS[:2])]

    @chex.variants(with_jit=True, without_jit=True)
    def test_value_is_increasing_and_concave(self):
        for problem, operator, states in self.cases():
            level, slope = self.variant(value_of)(problem, operator, states)
            chex.assert_trees_all_close(slopes(level, problem.model.nodes), slope, rtol=1e-7)
            assert slope.min() > 0
            assert np.diff(slope, axis=1).max() < 0

    @chex.variants(with_jit=True, without_jit=True)
    def test_nobody_borrows_and_mass_is_kept(self):
        for problem, operator, states in self.cases():
            choice, moved = self.variant(step_of)(problem, operator, states)
            assert choice.saving[0].min() >= 0
            assert choice.consumption.min() > 0
            masses = np.asarray(problem.distribution.masses(moved))
            assert min(masses.min(), moved.min()) >= 0
            np.testing.assert_allclose(masses.sum(axis=(0, 2)), 1.0, atol=1e-12)

    @chex.variants(with_jit=True, without_jit=True)
    def test_bequests_and_pensions_balance(self):
        def flows(problem, states):
            model, wealth = problem.model, problem.distribution.wealth(states)[:, 0]
            accounts = model.accounts(wealth, model.certain(1), 0.0)
            benefit = model.government.pension.mean_benefit(accounts.ledger)
            return wealth, accounts.inheritance, accounts.earnings - accounts.rebate, benefit, accounts.ledger

        for problem, _, states in self.cases():
            wealth, received, earnings, benefit, ledger = self.variant(flows)(problem, states)
            model = problem.model
            left = np.sum(model.death_rate * model.mass * wealth) + model.mass[-1] * wealth[-1] / model.step
            np.testing.assert_allclose(model.mass @ received, left)
            np.testing.assert_allclose(np.sum(ledger.mass * earnings), ledger.wage)  # L = 1
            np.testing.assert_allclose(
                benefit * (model.mass @ model.retired), model.government.pension.contribution_rate * ledger.wage
            )

    @chex.variants(with_jit=True, without_jit=True)
    def test_distribution_term_agrees_with_finite_differences(self):
        for seed, (problem, operator, states) in enumerate(self.cases()):
            code = problem.encode(states)
            drift = jnp.asarray(np.random.default_rng(seed).normal(0, 0.01, (4, *code.shape)))
            _, motion = self.variant(Operator.jvp)(operator, code, drift)
            up, down = (self.variant(Operator.__call__)(operator, code + sign * 1e-5 * drift) for sign in (1, -1))
            chex.assert_trees_all_close(motion.level, (up.level - down.level) / 2e-5, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_residual_is_the_master_equation_written_out(seed):
    """In plain NumPy, on levels, with V = U at the last age and the upwind choice found by trying each option."""
    problem, operator, states = random_case(seed)
    operator = dataclasses.replace(operator, _weights=0.1 * operator._weights)
    sample = eqx.filter_jit(type(problem).observe)(problem, operator, states)
    residual = eqx.filter_jit(type(problem).residual)
    deviation, motion = jax.jit(Operator.jvp)(operator, sample.code, sample.drift)
    model = jax.tree.map(np.asarray, problem.model)
    taste, x = model.preferences, model.nodes[:, None, None, None]
    sigma, value = taste.risk_aversion, np.asarray(problem.reference.level + deviation.level)

    def utility(c):
        return (c ** (1 - sigma) - 1) / (1 - sigma)

    bequest = taste.bequest_strength * utility(1 + x / taste.bequest_luxury)
    expected = np.einsum("zy,aef,yjafn->zjaen", model.shock_transition, model.income_transition, value)
    following = np.concatenate([(expected + motion.level)[:, :, 1:], bequest + 0 * value[:, :, :1]], axis=2)
    flow, slope = (
        np.asarray(sample.context.rate * x + sample.context.income),
        np.diff(value, axis=1) / np.diff(x, axis=0),
    )
    forward = np.concatenate([slope, np.asarray(problem.top_ratio) * slope[:, -1:]], axis=1)
    backward = np.concatenate([np.nan * slope[:, :1], slope], axis=1)
    options = [np.where(flow > 0, utility(np.abs(flow)), -np.inf)]
    for side, sign in ((forward, 1), (backward, -1)):
        saving = flow - side ** (-1 / sigma)
        options.append(np.where(sign * saving > 0, utility(flow - saving) + saving * side, -np.inf))
    deaths = model.death_rate[:, None, None]
    discount = taste.discount_rate - (1 - sigma) * model.firm.productivity_growth + deaths
    written_out = (following - value) / model.step + np.max(options, axis=0) + deaths * bequest - discount * value

    np.testing.assert_allclose(residual(problem, operator, sample), written_out, atol=1e-7)
    stages = jnp.array([29, 0, 17])
    np.testing.assert_allclose(residual(problem, operator, sample, stages), written_out[:, :, stages], atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_goods_market_clears_to_the_order_of_the_step(seed):
    problem, operator, states = random_case(seed)
    choice, moved = jax.jit(step_of)(problem, operator, states)
    model, distribution = problem.model, problem.distribution
    capital, later = (model.mass @ distribution.wealth(each) for each in (states, moved))
    output = model.productivity * capital**model.firm.capital_share
    consumption = np.sum(distribution.population(moved) * choice.consumption, axis=(0, 1, 2))
    wear = model.depreciation + model.population_growth + model.firm.productivity_growth
    gap = (later - capital) / model.step - (output - consumption - wear * capital)
    assert np.abs(gap / output).max() < 0.01 * model.step


@pytest.mark.parametrize("name", HEADS)
def test_heads_invert_and_keep_their_shape(name):
    head, reference = HEADS[name], random_case(1)[0].reference
    outputs = jnp.asarray(np.random.default_rng(0).normal(0, 0.5, (2, *reference.level.shape)))
    value = jax.jit(head)(outputs, reference)
    chex.assert_trees_all_close(head._invert(value, reference), outputs, atol=1e-7)
    chex.assert_trees_all_close(slopes(value.level, reference.nodes), value.slope, atol=1e-9)
    assert not jax.jit(head)(0 * outputs, reference).level.any()
    slope = reference.slope + value.slope
    concave = bool(jnp.all(rows(slope, 1, None) < rows(slope, None, -1)))
    assert concave == (name in ("concave", "paper"))
    assert bool(slope.min() > 0) == (name in ("concave", "monotone"))


def test_noise_scales_wealth_and_zero_noise_changes_nothing():
    problem, _, states = random_case(1)
    chex.assert_trees_all_close(problem.perturb(states, jax.random.key(0), 0.0), states)
    capital = jnp.sum(problem.distribution.population(states) * column(problem.model.nodes), axis=(0, 1, 2))
    chex.assert_trees_all_close(problem.encode(states)[0], capital)
    assert 0.02 < capital.std() / capital.mean() < 0.3

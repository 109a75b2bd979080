"""What must hold for any weights and any economy, jitted or not, and in training's float32 too."""

import dataclasses
import functools

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
import pytest

import olgjax
from olgjax.engine import NetworkShape, Operator, Reference
from olgjax.engine.heads import HEADS
from olgjax.engine.network import Network
from olgjax.engine.sampling import repeated
from olgjax.numerics.fixed_point import fixed_point
from olgjax.numerics.grids import column, rows, slopes
from olgjax.numerics.hjb import Upwind
from olgjax.numerics.precision import on_device, precision
from olgjax.olg import clearing
from olgjax.olg.date import Date
from olgjax.olg.distributions import Density, WealthCurve
from olgjax.olg.encoders.moments import Moments
from olgjax.olg.household import Budget
from olgjax.olg.model import on_grid
from olgjax.olg.parts.firm import CobbDouglas
from olgjax.olg.parts.government import Anchors
from olgjax.olg.parts.jumps import CapitalJumps
from olgjax.olg.parts.preferences import CRRA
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
    perturb = eqx.filter_jit(lambda problem, states, key: problem.perturb(states, key, 0.1))
    states = perturb(problem, on_device(repeated(problem.start(), 64)), jax.random.key(seed))
    operator = Operator._blank(problem.reference, HEADS["concave"], 4, np.asarray(problem.encode(states)), 8)
    shape = NetworkShape(width=8, depth=2, node_knots=5, stage_knots=4)
    network = Network.random(shape, len(operator._whitening.matrix), operator.shape, generator)
    noisy = jax.tree.map(lambda w: on_device(w + generator.normal(0, 0.1, w.shape)), (operator._weights, network))
    few = jax.tree.map(lambda array: array[..., :SAMPLES], states)
    return problem, dataclasses.replace(operator, _weights=noisy[0], _network=noisy[1]), few


@pytest.fixture(autouse=True)
def double_precision():
    with precision("float64"):
        yield


def rounding():
    return float(np.finfo(jnp.result_type(float)).eps)


def in_double(tree):
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), tree)


def assert_close(found, wanted, roundings=16, scale=None):
    """To so many roundings, in the current precision, of `scale` or else of each array's largest entry."""

    def in_units(leaf, like):
        return leaf / (scale if scale is not None else np.abs(like).max())

    found, wanted = in_double((found, wanted))
    chex.assert_tree_all_finite(wanted)
    errors = jax.tree.map(lambda found, wanted: in_units(found - wanted, wanted), found, wanted)
    chex.assert_trees_all_close(errors, jax.tree.map(np.zeros_like, errors), atol=roundings * rounding())


def value_of(problem, operator, states):
    value = operator(problem.encode(states))
    return operator.reference.level + value.level, operator.reference.slope + value.slope


def step_of(problem, operator, states):
    shocks = jnp.arange(SAMPLES)
    decision = problem.policy(operator).decide(states, shocks)
    return decision.choice(), decision.advance(states)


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
            masses = np.asarray(problem.model.distribution.masses(moved.cohorts))
            assert min(masses.min(), moved.cohorts.min()) >= 0
            np.testing.assert_allclose(masses.sum(axis=(0, 2)), 1.0, atol=1e-12)

    @chex.variants(with_jit=True, without_jit=True)
    def test_bequests_and_pensions_balance(self):
        def flows(problem, states):
            model, wealth = problem.model, problem.model.distribution.wealth(states.cohorts)[:, 0]
            accounts = model.accounts(model.ledger(model.capital(states)[0], jnp.eye(4)[1], {}, {}), wealth, {})
            benefit = model.government.pension.mean_benefit(accounts.ledger)
            return wealth, accounts.inheritance, accounts.income - accounts.rates["rebate"], benefit, accounts.ledger

        for problem, _, states in self.cases():
            wealth, received, earnings, benefit, ledger = self.variant(flows)(problem, states)
            model, mass = problem.model, problem.model.population.mass
            left = np.sum(model.population.death_rates[:, 0] * mass * wealth) + mass[-1] * wealth[-1] / model.step
            np.testing.assert_allclose(mass @ received, left)
            np.testing.assert_allclose(np.sum(ledger.mass * earnings), ledger.wage)  # L = 1
            np.testing.assert_allclose(
                benefit * (mass @ model.workforce.retired), model.government.pension.contribution_rate * ledger.wage
            )

    @chex.variants(with_jit=True, without_jit=True)
    def test_distribution_term_agrees_with_finite_differences(self):
        for seed, (problem, operator, states) in enumerate(self.cases()):
            code = problem.encode(states)
            drift = jnp.asarray(np.random.default_rng(seed).normal(0, 0.01, (4, *code.shape)))
            _, term = self.variant(Operator.jvp)(operator, code, drift)
            up, down = (self.variant(Operator.__call__)(operator, code + sign * 1e-5 * drift) for sign in (1, -1))
            chex.assert_trees_all_close(term.level, (up.level - down.level) / 2e-5, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_in_float32_values_keep_their_shape_and_a_step_is_float64s_to_rounding(seed):
    case = random_case(seed)
    wanted = jax.device_get(jax.jit(step_of)(*case))
    with precision("float32"):
        case = on_device(case)
        (_, slope), (choice, moved) = jax.device_get((jax.jit(value_of)(*case), jax.jit(step_of)(*case)))
        chex.assert_type([slope, choice.saving, moved.cohorts], np.float32)
        assert slope.min() > 0 > np.diff(slope, axis=1).max()
        assert min(choice.saving[0].min(), moved.cohorts.min()) >= 0
        # The operator's inputs are whitened, which magnifies the rounding of a code.
        assert_close((choice, moved), wanted, roundings=1000)


@pytest.mark.parametrize("seed", SEEDS)
def test_residual_is_the_master_equation_written_out(seed):
    """In plain NumPy, on levels, with V = U at the last age and the upwind choice found by trying each option."""
    problem, operator, states = random_case(seed)
    operator = dataclasses.replace(operator, _weights=0.1 * operator._weights)
    sample = eqx.filter_jit(type(problem).observe)(problem, operator, states)
    residual = eqx.filter_jit(type(problem).residual)
    deviation, term = jax.jit(Operator.jvp)(operator, sample.code, sample.drift)
    model = jax.tree.map(np.asarray, problem.model)
    taste, x = model.preferences, model.nodes[:, None, None, None]
    sigma, value = taste.risk_aversion, np.asarray(problem.reference.level + deviation.level)

    def utility(c):
        return (c ** (1 - sigma) - 1) / (1 - sigma)

    bequest = taste.bequest_strength * utility(1 + x / taste.bequest_luxury)
    expected = np.einsum("zy,aef,yjafn->zjaen", model.shocks.transition, model.workforce.transition, value)
    continuation = np.concatenate([(expected + term.level)[:, :, 1:], bequest + 0 * value[:, :, :1]], axis=2)
    flow, slope = (
        np.asarray(sample.context.budget.return_on_wealth * x + sample.context.budget.income),
        np.diff(value, axis=1) / np.diff(x, axis=0),
    )
    forward = np.concatenate([slope, np.asarray(problem.top_ratio) * slope[:, -1:]], axis=1)
    backward = np.concatenate([np.nan * slope[:, :1], slope], axis=1)
    options = [np.where(flow > 0, utility(np.abs(flow)), -np.inf)]
    for side, sign in ((forward, 1), (backward, -1)):
        saving = flow - side ** (-1 / sigma)
        options.append(np.where(sign * saving > 0, utility(flow - saving) + saving * side, -np.inf))
    deaths = model.population.death_rates[..., None]
    discount = taste.discount_rate - (1 - sigma) * model.firm.productivity_growth + deaths
    written_out = (continuation - value) / model.step + np.max(options, axis=0) + deaths * bequest - discount * value

    np.testing.assert_allclose(residual(problem, operator, sample), written_out, atol=1e-7)
    stages = jnp.array([29, 0, 17])
    np.testing.assert_allclose(residual(problem, operator, sample, stages), written_out[:, :, stages], atol=1e-7)


@pytest.mark.parametrize("seed", SEEDS)
def test_goods_market_clears_to_the_order_of_the_step(seed):
    problem, operator, states = random_case(seed)
    choice, moved = jax.jit(step_of)(problem, operator, states)
    model = problem.model
    capital, later = (model.capital(each) for each in (states, moved))
    output = model.shocks.productivity * capital**model.firm.capital_share
    consumption = np.sum(model.distribution.households(moved.cohorts) * choice.consumption, axis=(0, 1, 2))
    wear = model.shocks.depreciation + model.population.growth + model.firm.productivity_growth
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
    households = problem.model.distribution.households(states.cohorts)
    capital = jnp.sum(households * column(problem.model.nodes), axis=(0, 1, 2))
    chex.assert_trees_all_close(problem.encode(states)[0], capital)
    assert 0.02 < capital.std() / capital.mean() < 0.3


class Levy(olgjax.Rule):
    """It does not balance by itself."""

    grant: list
    on_wealth: float

    def transfers(self, ledger):
        return jnp.where(ledger.age < 30, ledger.in_state(self.grant), -0.01 * ledger.income_level)

    def wealth_tax(self, ledger):
        return self.on_wealth


def switching_rates(generator, count):
    """From once in a thousand years to ten times a year."""
    rates = 10 ** generator.uniform(-3, 1, (count, count))
    return (rates - np.diag(rates.sum(axis=1))).tolist()


@functools.cache
def rich_economy(seed):
    """Every seed has the same shapes, and a government that uses each of its instruments."""
    generator = np.random.default_rng([1, seed])
    draw = generator.uniform
    pension = {name: draw(0, 1) for name in ("defined_benefit", "earnings_link")}
    return random_economy(2 * seed + 1).replace(
        demography={"last_age": draw(85, 100)},
        income={"levels": draw(0.3, 3, 3).tolist(), "switching_rates": switching_rates(generator, 3)},
        pension=pension | {"contribution_rate": draw(0.05, 0.2, 4).tolist(), "income_floor": draw(0, 0.5)},
        taxes={name: draw(0.05, 0.3) for name in ("labour", "capital_income", "consumption", "bequests")},
        rules=[Levy(draw(0, 0.2, 4).tolist(), draw(0, 0.01))],
    )


def curved_reference():
    nodes = 50 * np.linspace(0, 1, 40) ** 2
    return Reference.from_values(nodes, -(np.add.outer(nodes, [0.5, 1.0, 2.0])[..., None] ** -0.5))


def tridiagonal_solutions(diagonal, lower, upper, right):
    """By lineax's own operator and solver, in float64, for each system along the first axis of `right`."""
    with precision("float64"):
        operator = lx.TridiagonalLinearOperator(*map(jnp.asarray, (diagonal, lower, upper)))
        solve = jax.vmap(lambda vector: lx.linear_solve(operator, vector, lx.Tridiagonal()).value, 1, 1)
        return np.asarray(solve(right.reshape(len(right), -1))).reshape(right.shape)


COUPLING = np.array([[0.3, -0.4, 0.1], [0.2, 0.1, -0.3], [-0.2, 0.3, 0.4]])


def outcome(unknowns):
    """Three markets, each of which responds to all, for unknowns with axes (date, market)."""
    return unknowns.__array_namespace__().log1p(unknowns**2) @ COUPLING.T.astype(unknowns.dtype)


def clear(gaps, guess):
    """With rough gaps that are a hundredth off, in their level and their slope."""
    return clearing.clear(gaps, lambda unknowns: 1.01 * gaps(unknowns) + 0.01, guess)


def clear_with_root(root):
    return clear(lambda unknowns: outcome(unknowns) - outcome(root) + root - unknowns, jnp.ones_like(root))


def search(root):
    def respond(point, _):
        gap = outcome(point) - outcome(root) + root - point
        return gap, abs(gap).max(axis=-1), 2 * point

    settings = {"tolerance": 8 * rounding(), "most_steps": 40, "memory": 3, "damping": 0.5}
    return fixed_point(respond, 0 * root + 1, result=0 * root, **settings)


class Parts(chex.TestCase):
    """Each part alone. Tolerances are counted in roundings, so the same tests serve both precisions.

    Without jit every operation compiles on its own, so the longer computations are tested jitted only.
    """

    precision = "float64"

    def setUp(self):
        super().setUp()
        self.enter_context(precision(self.precision))
        self.generator = np.random.default_rng(0)

    def draw(self, low, high, *shape):
        return on_device(np.asarray(self.generator.uniform(low, high, shape)))

    def models(self):
        return [on_grid(rich_economy(seed)) for seed in SEEDS]

    def call(self, function, *arguments):
        """The results as NumPy's float64, so that a test's own arithmetic adds no rounding."""
        found = self.variant(function)(*arguments)
        chex.assert_type(jax.tree.leaves(found), np.dtype(self.precision))
        return in_double(found)

    def tastes(self):
        """Near 1 utility is a series, and these lie on both sides of where that ends."""
        aversions = (0.3, 0.97, 0.99, 1 - 1e-6, 1.0, 1.001, 1.019, 1.021, 1.5, 5.0)
        return [CRRA(*on_device(tuple(np.array([sigma, 0.03, 4.0, 5.0])))) for sigma in aversions]

    @chex.variants(with_jit=True, without_jit=True)
    def test_demand_inverts_marginal_utility(self):
        def round_trip(tastes, consumption):
            marginal = tastes.marginal_utility(consumption)
            return tastes.demand(marginal), tastes.demand_and_utility(marginal)[1], tastes.utility(consumption)

        consumption = on_device(np.geomspace(0.05, 20, 41))
        for tastes in self.tastes():
            demand, its_utility, utility = self.call(round_trip, tastes, consumption)
            assert_close(demand, consumption, scale=in_double(consumption))
            assert_close(its_utility, utility, roundings=200, scale=1 + np.abs(utility))  # 1/(1 - σ) reaches 50

    @chex.variants(with_jit=True, without_jit=True)
    def test_utility_is_increasing_and_concave_with_marginal_utility_as_its_slope(self):
        def curves(tastes, amounts):
            by_differentiation = olgjax.Preferences.marginal_utility(tastes, amounts)
            return tastes.bequest_utility(amounts), tastes.marginal_utility(amounts), by_differentiation

        amounts = on_device(np.geomspace(0.5, 2, 9))
        for tastes in self.tastes():
            bequest_utility, marginal, by_differentiation = self.call(curves, tastes, amounts)
            assert_close(by_differentiation, marginal, scale=marginal)
            for slope in (marginal, np.diff(bequest_utility) / np.diff(amounts)):
                assert slope.min() > 0 > np.diff(slope).max()

    @chex.variants(with_jit=True, without_jit=True)
    def test_utility_loses_no_digits_on_the_way_to_the_logarithm(self):
        consumption = on_device(np.geomspace(0.2, 5, 41))
        log = np.log(in_double(consumption))
        for tastes in self.tastes():
            exponent = 1 - float(tastes.risk_aversion)
            exact = np.expm1(exponent * log) / exponent if exponent else log
            assert_close(self.call(CRRA.utility, tastes, consumption), exact, roundings=64)

    @chex.variants(with_jit=True, without_jit=True)
    def test_factor_payments_exhaust_output_and_returns_are_constant(self):
        def produce(firm, *inputs):
            return firm.output(*inputs), *firm.prices(*inputs)

        for _ in range(8):
            firm = CobbDouglas(self.draw(0.2, 0.6), self.draw(0, 0.02))
            productivity, capital, labour = self.draw(0.5, 2), self.draw(0.1, 50), self.draw(0.2, 3)
            output, rent, wage = self.call(produce, firm, productivity, capital, labour)
            assert_close(rent * float(capital) + wage * float(labour), output)
            assert_close(rent * float(capital) / output, firm.capital_share)
            assert_close(self.call(produce, firm, productivity, 8 * capital, 8 * labour), (8 * output, rent, wage))

    @chex.variants(with_jit=True, without_jit=True)
    def test_births_replace_deaths_and_all_bequests_reach_heirs(self):
        def flows(population, wealth):
            return population.deaths[:, 0], population.inheritance(wealth)

        for model in self.models():
            wealth, population = self.draw(0, 20, 30), in_double(model.population)
            deaths, inheritance = self.call(flows, model.population, wealth)
            assert min(population.mass.min(), population.heirs.min(), inheritance.min()) >= 0
            births = 1 / (30 * population.step)
            assert_close(deaths.sum() + population.growth * population.mass.sum(), births)
            assert_close(population.heirs.sum(axis=0), np.ones(30))
            assert_close(population.mass @ inheritance, deaths @ in_double(wealth))

    @chex.variants(with_jit=True)
    def test_transitions_of_incomes_and_shocks_keep_the_stationary_law(self):
        def chains(income, shocks, population):
            workforce, chain = (
                income.on_grid(population, 63.1),
                shocks.on_grid(population.step, CapitalJumps(None, None, None)),
            )
            return (workforce.shares, workforce.transition), (chain.shares, chain.transition)

        for seed, model in zip(SEEDS, self.models(), strict=True):
            economy = rich_economy(seed)
            shocks = dataclasses.replace(economy.shocks, switching_rates=np.array(switching_rates(self.generator, 4)))
            for shares, transition in self.call(chains, *on_device((economy.income, shocks)), model.population):
                assert min(shares.min(), transition.min()) >= 0
                # Rates times the step reach 50, and the rows of rates sum to zero only to rounding.
                for ones in (shares.sum(), transition.sum(axis=-1)):
                    assert_close(ones, 1.0, roundings=100)
                assert_close(shares @ transition, shares, roundings=100)

    @chex.variants(with_jit=True)
    def test_the_pension_balances_alone_and_all_rules_do_with_the_rebate(self):
        def books(model, wealth, probabilities, consumption):
            markets, government = {"consumption": consumption}, model.government
            ledger = model.ledger(model.population.mass @ wealth, probabilities, markets, {})
            contributions = government.pension.rate_paid(ledger) * ledger.wage * ledger.labour
            pension = government.pension.benefits(ledger) * ledger.retired - contributions
            bequests = model.population.deaths[:, 0] @ wealth
            return model.accounts(ledger, wealth, markets), pension, government.payments(ledger, None), bequests

        for seed, model in zip(SEEDS, self.models(), strict=True):
            promise = self.draw(0.2, 0.6) if seed % 2 else None
            anchors = Anchors(self.draw(0.8, 1.4), *[self.draw(0, 0)] * 4, {})
            where = lambda model: (model.anchors, model.government.pension.replacement_rate)  # noqa: E731
            model = eqx.tree_at(where, model, (anchors, promise), is_leaf=lambda leaf: leaf is None)
            wealth, consumption, probabilities = self.draw(0, 20, 30), self.draw(0.8, 1.5), on_device(np.eye(4)[seed])
            accounts, pension, payments, bequests = self.call(books, model, wealth, probabilities, consumption)
            ledger, taxes, capital = accounts.ledger, in_double(model.government.taxes), accounts.ledger.capital
            assert np.sum(ledger.mass * np.abs(pension)) > 0.05
            assert_close(np.sum(ledger.mass * pension), 0.0, scale=ledger.output)

            wages = ledger.wage * np.sum(ledger.mass * ledger.labour)
            bases = wages, ledger.interest_rate * capital, float(consumption), bequests
            revenue = np.dot([taxes.labour, taxes.capital_income, taxes.consumption, taxes.bequests], bases)
            surplus = revenue + payments["collected_by_Levy"] - payments["paid_by_Levy"]
            assert_close(accounts.rates["rebate"] * ledger.mass.sum(), surplus, scale=ledger.output)

            # So households have, between them, all of net output and all that the dead leave.
            incomes = accounts.take_home + accounts.transfers + accounts.benefits + accounts.inheritance[:, None]
            incomes = np.sum(ledger.mass * incomes)
            incomes += accounts.return_on_wealth * capital - taxes.consumption * float(consumption)
            net_output = ledger.output - float(model.shocks.depreciation[seed]) * capital
            assert_close(incomes, net_output + bequests, scale=ledger.output)

    def cohorts(self, model):
        """Each kind of distribution, with cohorts of that kind."""
        masses = self.generator.random((40, 30, 3, SAMPLES)) ** 8
        masses *= in_double(model.workforce.shares)[:, None] / masses.sum(axis=0)
        parts = model.nodes, model.population
        density, curve = Density(*parts, model.workforce), WealthCurve(*parts, on_grid(random_economy(0)).workforce)
        return (density, on_device(masses)), (curve, self.draw(0, 120, 1, 30, 1, SAMPLES))

    @chex.variants(with_jit=True)
    def test_any_move_keeps_mass_and_sign_and_a_linear_one_moves_mean_wealth_as_it_says(self):
        def move(distribution, cohorts, displacement):
            moved = distribution.move(cohorts, displacement)
            return distribution.masses(moved), distribution.wealth(cohorts), distribution.wealth(moved)

        for model in self.models():
            nodes = in_double(model.nodes)
            for distribution, cohorts in self.cohorts(model):
                shape = (40, *cohorts.shape[1:])
                masses, _, wealth = self.call(move, distribution, cohorts, self.draw(-2, 2, *shape))
                assert masses.min() >= 0
                # The system's largest entry is the displacement over the first spacing: 25.
                assert_close(masses.sum(axis=(0, 2)), 1.0, roundings=50)
                assert_close(wealth, np.einsum("j,jaen->an", nodes, masses))
                inwards = np.broadcast_to((2 - 0.05 * nodes)[:, None, None, None], shape)
                _, before, after = self.call(move, distribution, cohorts, on_device(inwards))
                assert_close(after, (before + 2) / 1.05, roundings=50)

    @chex.variants(with_jit=True)
    def test_ageing_shifts_wealth_and_keeps_the_shares_of_income_states(self):
        def age(distribution, cohorts):
            aged = distribution.age(cohorts)
            return distribution.masses(aged), distribution.wealth(cohorts), distribution.wealth(aged)

        for model in self.models():
            for distribution, cohorts in self.cohorts(model):
                masses, before, after = self.call(age, distribution, cohorts)
                shares = in_double(model.workforce.shares)[:, None] if isinstance(distribution, Density) else 1.0
                assert masses.min() >= 0
                assert_close(masses.sum(axis=0), shares, roundings=100)
                assert_close(after, np.vstack([np.zeros(SAMPLES), before[:-1]]), roundings=100)

    def date(self, model):
        price = 1 + model.government.taxes.consumption.reshape(1, 1, 1, 1)
        return Date(model, Budget(self.draw(0, 0.08, 1, 1, 1, SAMPLES), self.draw(0.2, 3, 1, 30, 3, SAMPLES), price))

    @chex.variants(with_jit=True)
    def test_the_upwind_choice_is_affordable_optimal_and_never_borrows(self):
        def choose(date, slope, top_ratio):
            hamiltonian = Upwind(date.household(), date.model.nodes, top_ratio).hamiltonian(slope)[0]
            return date.choose(slope, top_ratio), hamiltonian

        for model in self.models():
            # Slopes in no order, so that at many nodes both saving and dissaving beat staying.
            given = self.date(model), self.draw(0.02, 2, 39, 30, 3, SAMPLES), self.draw(0.8, 1, 1, 30, 3, SAMPLES)
            choice, hamiltonian = self.call(choose, *given)
            (date, slope, top_ratio), consumption, saving = in_double(given), choice.consumption, choice.saving
            sigma, price = date.model.preferences.risk_aversion, 1 + date.model.government.taxes.consumption
            income = date.budget.return_on_wealth * date.model.nodes[:, None, None, None] + date.budget.income
            assert saving[0].min() >= 0 and consumption.min() > 0
            assert_close(price * consumption + saving, income, scale=income + price * consumption)

            forward = np.concatenate([slope, top_ratio * slope[-1:]])
            backward = np.concatenate([np.full_like(top_ratio, 1e30), slope])
            moves = np.abs(saving) > 16 * rounding() * income
            for side, among in ((forward, moves & (saving > 0)), (backward, moves & (saving < 0))):
                assert among.mean() > 0.02
                assert_close(consumption[among] ** -sigma / (price * side[among]), 1.0, roundings=32)

            options = np.stack([(price * forward) ** (-1 / sigma), income / price, (price * backward) ** (-1 / sigma)])
            options[0], options[2] = np.minimum(options[0], options[1]), np.maximum(options[2], options[1])
            gains = (income - price * options) * np.stack([forward, 0 * forward, backward])
            gains[2, 0] = 0.0
            best = np.max((options ** (1 - sigma) - 1) / (1 - sigma) + gains, axis=0)
            assert_close(hamiltonian, best, roundings=32)

    @chex.variants(with_jit=True)
    def test_a_step_back_solves_its_equation_and_keeps_the_value_increasing_and_concave(self):
        def step_back(date, later):
            plan = date.step_back(later, differentiable=True)
            bellman = date.bellman(date.expected(later), date.bequests(), plan.top_ratio)
            return plan, bellman.evaluate(date.household().payoff(plan.choice.consumption), plan.choice.saving)

        for model in self.models():
            nodes = in_double(model.nodes)[:, None, None, None]
            later = on_device(5 * np.log(nodes + self.generator.uniform(1, 5, (30, 3, SAMPLES))))
            plan, value_of_choice = self.call(step_back, self.date(model), later)
            slope = np.diff(plan.value, axis=0) / np.diff(nodes, axis=0)
            assert slope.min() > 0 > np.diff(slope, axis=0).max()
            assert_close(value_of_choice, plan.value, roundings=200)  # saving over the first spacing reaches 30

    @chex.variants(with_jit=True)
    def test_heads_keep_their_shape_for_any_outputs(self):
        reference = curved_reference()
        widths, shape = np.diff(in_double(reference.nodes))[:, None, None, None], (40, 3, 1, 16)
        extremes = [self.draw(-size, size, *shape) for size in (1, 10, 1000)] + [self.draw(-1000, -100, *shape)]
        for name, head in HEADS.items():
            for outputs in extremes:
                value = self.call(type(head).__call__, head, outputs, reference)
                chex.assert_shape([value.level, value.slope], (None, *shape[1:]))
                largest = np.abs(value.level).max(axis=0)
                assert_close(np.diff(value.level, axis=0), value.slope * widths, scale=largest)
                slope = in_double(reference.slope) + value.slope
                if name in ("concave", "monotone"):
                    assert slope.min() > 0
                if name in ("concave", "paper"):
                    size = np.abs(value.slope).max(axis=0) + in_double(reference.slope[0])
                    assert_close(np.maximum(np.diff(slope, axis=0), 0), 0.0, scale=size)

    @chex.variants(with_jit=True)
    def test_the_concave_and_the_papers_head_solve_the_papers_tridiagonal_system(self):
        """V″ = reference V″·e^y inside. The paper gives V at both ends; the concave head its top slope and its mean."""
        reference = curved_reference()
        with precision("float64"):
            exact = in_double(curved_reference())
        inverse = 1 / np.diff(exact.nodes)
        for samples in (1, 16):  # our solver takes a system at a time, or a row at a time
            outputs = self.draw(-1, 1, 40, 3, 1, samples)
            free = in_double(outputs)
            inside = np.diff(np.diff(exact.level, axis=0) * inverse[:, None, None, None], axis=0) * np.exp(free[1:-1])
            diagonal = np.r_[1, -inverse[:-1] - inverse[1:], 1]
            lower, upper = np.r_[inverse[:-1], 0], np.r_[0, inverse[1:]]

            ends = exact.level + free
            papers = tridiagonal_solutions(diagonal, lower, upper, np.concatenate([ends[:1], inside, ends[-1:]]))

            diagonal[-1], lower[-1] = inverse[-1], -inverse[-1]
            right = np.concatenate([0 * free[:1], inside, exact.slope[-1:] * np.exp(free[-1:])])
            concave = tridiagonal_solutions(diagonal, lower, upper, right)
            concave = concave + (exact.level - concave).mean(axis=0) + free[0]

            for name, wanted in (("paper", papers), ("concave", concave)):
                value = self.call(type(HEADS[name]).__call__, HEADS[name], outputs, reference)
                assert_close(exact.level + value.level, wanted, roundings=40**2)  # the system's condition

    @chex.variants(with_jit=True)
    def test_several_markets_clear_at_their_known_root(self):
        root = self.draw(0.7, 1.4, 2, 5, 3)
        found = self.call(clear_with_root, root)
        # The last correction is followed by a search that leaves a hundredth of it.
        chex.assert_trees_all_close(
            found, in_double(root), atol=0.04 * clearing._LAST_CORRECTION[self.precision], rtol=0
        )

    @chex.variants(with_jit=True)
    def test_cleared_markets_have_the_derivative_that_differences_give(self):
        def cleared(supply):
            return clear(lambda unknowns: outcome(unknowns) + supply - unknowns, jnp.ones_like(supply))

        def derivatives(supply, direction, weights):
            gradient = jax.grad(lambda supply: jnp.sum(weights * cleared(supply)))(supply)
            return jax.jvp(cleared, (supply,), (direction,))[1], jnp.sum(gradient * direction)

        supply, direction, weights = self.draw(0.8, 1.2, 5, 3), self.draw(-1, 1, 5, 3), self.draw(0, 1, 5, 3)
        step = clearing._TOLERANCE[self.precision] ** (1 / 3)  # which balances the roots' errors against the curvature
        above, below = (self.call(cleared, supply + sign * step * direction) for sign in (1, -1))
        differences = (above - below) / (2 * step)
        forward, reverse = self.call(derivatives, supply, direction, weights)
        chex.assert_trees_all_close(forward, differences, atol=4 * step**2, rtol=0)
        assert_close(reverse, np.sum(in_double(weights) * forward), scale=np.abs(forward).sum())

    @chex.variants(with_jit=True)
    def test_a_market_with_no_root_spoils_no_other_date(self):
        def cleared(least):
            return clear(lambda unknowns: least + 0.2 * (unknowns - 3) ** 2, jnp.full_like(least, 1.5))

        found = self.call(cleared, on_device(np.array([[0.3], [-0.8], [np.nan]])))
        assert np.isfinite(found[0, 0])
        assert abs(found[1, 0] - 3) == pytest.approx(2, abs=4 * clearing._TOLERANCE[self.precision])

    @chex.variants(with_jit=True)
    def test_a_fixed_point_is_the_same_on_the_host_and_in_a_batch(self):
        roots = self.draw(0.5, 2, 4, 3)
        together, steps = self.call(search, roots)
        on_the_host, steps_there = search(np.asarray(roots))
        assert isinstance(on_the_host.point, np.ndarray) and on_the_host.point.dtype == self.precision
        alone = [search(root) for root in np.asarray(roots)]
        stacked = jax.tree.map(lambda *parts: np.stack(parts), *(trial for trial, _ in alone))
        for found in (together, on_the_host, stacked):
            assert found.size.max() <= 8 * rounding()
            assert_close(found.point, roots, roundings=32)
            chex.assert_trees_all_equal(found.result, 2 * found.point)
        assert steps_there == max(count for _, count in alone) < 40
        assert abs(steps - steps_there) <= 2  # rounding may decide the last


class PartsInFloat32(Parts):
    precision = "float32"

"""The portfolio and the master equation's step, at fixed prices, against Merton's closed form with jumps."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import olgjax
from olgjax.engine import Reference, Value
from olgjax.numerics.grids import column, slopes
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.numerics.stages import scan_stages, take_stages
from olgjax.olg import portfolios
from olgjax.olg.date import Date, at_next_age
from olgjax.olg.encoders.moments import Moments
from olgjax.olg.household import Budget
from olgjax.olg.model import on_grid
from olgjax.olg.state import State
from olgjax.solver.life_cycle import plan_life
from olgjax.solver.master import Context, MasterEquation

GRIDS = [(75, 161), (150, 321), (300, 641)]  # both spacings halve, and so does that of the portfolios' knots
SIZES, RATES, SAFE, RHO = np.array([-0.3, -0.1, 0.15]), np.array([0.03, 0.1, 0.05]), 0.01, 0.05
AGES, WEALTH = np.array([25, 45, 65]), np.array([5.0, 10.0, 20.0])
INCOME = 1e-6  # Merton has none


def merton(gamma, sigma, spread):
    share = scipy.optimize.brentq(lambda s: spread + RATES @ (SIZES * (1 + s * SIZES) ** -gamma), 0, 2)
    rate = SAFE + share * spread + RATES @ ((1 + share * SIZES) ** (1 - gamma) - 1) / (1 - gamma)
    nu = (RHO - (1 - sigma) * rate) / sigma
    return share, nu / -np.expm1(-nu * (95.0 - AGES[:, None]))


def budget_of(model, spread):
    return Budget(jnp.full((1, 1, 1, 1), SAFE + spread), jnp.full((1, model.age_steps, 1, 1), INCOME))


@eqx.filter_jit
def without_jumps(model, spread):
    date = Date(model, budget_of(model, spread))
    plan = plan_life(date)
    bellman = date.bellman(at_next_age(model, plan.value), 0.0, plan.top_ratio)
    return plan, bellman.discount * plan.value - bellman.source


@eqx.filter_jit
def improved(problem, deviation, spread, share):
    """Portfolios that hold this share of all wealth, and then one sweep with them. No jump moves prices."""
    model, reference = problem.model, problem.reference
    knots, level = portfolios.knots_of(model), reference.level + deviation
    ease = portfolios.ease(model, *portfolios.at_knots(model, level, slopes(level, model.nodes)))
    households = 1.0 * (jnp.abs(column(knots) - 16) < 14) * (model.population.ages < 80)[:, None, None]
    capital = share * jnp.sum(households * column(knots))[None]
    terms = model.shocks.sizes, model.shocks.rates, model.risk_aversion, model.most_leverage
    chosen = portfolios.BondMarket(knots, households, capital, *terms).cleared(ease, lambda _: jnp.stack([ease] * 3))
    plain = budget_of(model, spread)
    budget = Budget(plain.return_on_wealth, plain.income, spread=jnp.full((1, 1, 1, 1), spread), bonds=chosen.bonds)

    def as_value(level):
        return Value(level, slopes(level, model.nodes))

    def step_back(later, age):
        context, found = Context(budget, jnp.ones((1, 1)), jnp.ones((1, 1))), take_stages(deviation, age)[None]
        for _ in range(3):
            values = map(as_value, (later, 0 * later, found))
            found = problem.step_back(age, *values, context, as_value(jnp.stack([later] * 3))).level
        return found, found[0]

    deviation = scan_stages(step_back, jnp.zeros_like(deviation[None, :, :1]), model.age_steps, reverse=True)
    choice = Date(model, budget).choose(slopes(reference.level + deviation, model.nodes), problem.top_ratio)
    return deviation, (knots, chosen, choice.consumption)


def solved(grid, gamma, sigma, spread, share):
    """The spread, and the risky shares and c/x by age and wealth."""
    economy = olgjax.economy(
        "agg",
        grid={"age_steps": grid[0], "wealth_points": grid[1], "wealth_max": 100},
        demography={"life_table": {"ages": [0, 120], "death_rates": [0, 0]}},
        preferences={
            "risk_aversion": gamma,
            "intertemporal_elasticity": 1 / sigma,
            "discount_rate": RHO,
            "bequest_strength": 0,
        },
        shocks={"productivity": [1], "depreciation": [0.1], "switching_rates": [[0]]},
        jumps={"sizes": SIZES, "rates": RATES},
        bonds={"traded": True},
    )
    with precision("float64"):
        model, prices = on_grid(economy).at_risk(), on_device((np.asarray(spread), np.asarray(share)))
        plan, hamiltonian = without_jumps(model, prices[0])
        reference = Reference.from_values(*on_host((model.nodes, plan.value[..., 0])))
        problem = MasterEquation(model, Moments(), reference, hamiltonian, plan.top_ratio, State(plan.value), prices[0])
        deviation = jax.tree.map(jnp.zeros_like, plan.value)
        for _ in range(3):
            deviation, found = improved(problem, deviation, *prices)
        nodes, (knots, chosen, consumption) = on_host((model.nodes, found))
    cells = (AGES - 20) * grid[0] // 75

    def read(points, field):
        return np.array([np.interp(WEALTH, points, field[:, cell, 0, 0]) for cell in cells]) / WEALTH

    return chosen.spread[0], 1 - read(knots, chosen.bonds), read(nodes, consumption)


@pytest.mark.parametrize(("gamma", "sigma", "spread"), [(2.0, 2.0, 0.03), (6.0, 1.5, 0.03), (4.0, 0.7, 0.02)])
def test_portfolios_and_consumption_converge_to_mertons(gamma, sigma, spread):
    share, propensity = merton(gamma, sigma, spread)
    found = [solved(grid, gamma, sigma, spread, share) for grid in GRIDS]
    spreads, shares, gaps = zip(*((a - spread, b - share, c / propensity - 1) for a, b, c in found), strict=True)
    # The value is singular at the last age, so the error is of the order h·log(1/h): about 0.8 here, and rising.
    for errors in (np.abs(spreads), *(np.abs(each).max(axis=(1, 2)) for each in (shares, gaps))):
        orders = np.log2(errors[:-1] / errors[1:])
        assert orders[0] > 0.6 and 0.8 < orders[1] < 1.1
    assert np.abs(2 * gaps[2] - gaps[1]).max() < np.abs(gaps[2]).max() / 4  # so the limit is Merton's
    assert abs(spreads[1]) < 0.01 * spread and np.abs(shares[1]).max() < 0.01

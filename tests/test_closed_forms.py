"""The household against Merton's closed form and against the Euler equation, each with its order of convergence."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import olgjax
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.date import Date
from olgjax.olg.household import Budget
from olgjax.olg.model import discretise
from olgjax.olg.parameters import without_labels
from olgjax.solver.life_cycle import plan_life

GRIDS = [(75, 78), (150, 155), (300, 309)]  # both spacings halve
RATE, INCOME = 0.04, 1.5  # so high that even those with nothing save, and the borrowing limit never binds
AGES, WEALTH = np.array([20, 40, 60, 80]), np.array([0.0, 0.5, 2.0, 5.0, 10.0])


def on_grid(grid, **changes):
    return olgjax.economy("agg", grid={"age_steps": grid[0], "wealth_points": grid[1]}, **changes)


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


@eqx.filter_jit
def life_at_fixed_prices(economy):
    model = discretise(economy)
    income = jnp.full((1, model.age_steps, 1, 1), INCOME)
    return model.nodes, plan_life(Date(model, Budget(jnp.full((1, 1, 1, 1), RATE), income))).choice


def solved_consumption(grid, preferences):
    immortal = {"life_table": {"ages": [0, 120], "death_rates": [0, 0]}}
    economy = on_grid(grid, demography=immortal, preferences=preferences)
    with precision("float64"):
        nodes, life = on_host(life_at_fixed_prices(on_device(without_labels(economy))))
    cells = (AGES - 20) * grid[0] // 75
    return np.array([np.interp(WEALTH, nodes, life.consumption[:, cell, 0, 0]) for cell in cells])


def merton_consumption(risk_aversion, discount_rate, bequest_strength, bequest_luxury):
    left = 95.0 - AGES[:, None]
    human_wealth = INCOME * -np.expm1(-RATE * left) / RATE + bequest_luxury * np.exp(-RATE * left)
    nu = (discount_rate - (1 - risk_aversion) * RATE) / risk_aversion
    bequest = (bequest_strength * bequest_luxury ** (risk_aversion - 1)) ** (1 / risk_aversion)
    return (WEALTH + human_wealth) / (-np.expm1(-nu * left) / nu + bequest * np.exp(-nu * left))


@pytest.mark.parametrize(("risk_aversion", "bequest_strength"), [(1.5, 3.7), (1.0, 5.0), (3.0, 4.0)])
def test_consumption_converges_to_mertons_at_first_order(risk_aversion, bequest_strength):
    preferences = {
        "risk_aversion": risk_aversion,
        "discount_rate": 0.0241,
        "bequest_strength": bequest_strength,
        "bequest_luxury": 5.0,
    }
    exact = merton_consumption(**preferences)
    assert exact[:, 0].max() < INCOME
    gaps = [solved_consumption(grid, preferences) / exact - 1 for grid in GRIDS]
    errors = [np.abs(gap).max() for gap in gaps]
    assert errors[1] < 0.012
    assert orders(errors)[0] > 0.8
    assert orders(errors)[1] == pytest.approx(1.0, abs=0.05)
    assert np.abs(2 * gaps[2] - gaps[1]).max() < errors[2] / 8  # extrapolation removes most of the error


def euler_error(steady, bequest_weight=1.0):
    """The mean of |σċ/c - (r - ρ - π + πU′(x)/u′(c))| over five-year spans of a life, off the borrowing limit."""
    tastes, life = steady.economy.preferences, steady.profiles()
    sigma, consumption, wealth = tastes.risk_aversion, life["consumption"], life["wealth"]
    warm_glow = tastes.bequest_strength / tastes.bequest_luxury * (1 + wealth / tastes.bequest_luxury) ** -sigma
    regret = 1 - bequest_weight * warm_glow * consumption**sigma
    wanted = steady.interest_rate - tastes.discount_rate - life["death_rate"] * regret
    ends = np.arange(35, 91, 5)
    assert np.interp(ends, life["age"], wealth).min() > 0.1
    step = life["age"][1] - life["age"][0]
    implied = np.interp(ends, life["age"], step * (np.cumsum(wanted) - wanted / 2))
    actual = np.interp(ends, life["age"], sigma * np.log(consumption))
    return np.abs(np.diff(actual - implied)).mean() / 5


def test_a_cohort_meets_the_euler_equation_at_first_order():
    steadies = [olgjax.steady_state(on_grid(grid)) for grid in GRIDS]
    errors = [euler_error(steady) for steady in steadies]
    assert errors[1] < 2e-3
    np.testing.assert_allclose(orders(errors), 1.0, atol=0.1)
    # It can tell a wrong equation from the right one.
    assert euler_error(steadies[-1], bequest_weight=0.8) > 3 * errors[-1]

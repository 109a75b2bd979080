"""Epstein-Zin preferences, against an independent solver's steady state, their limits, and exact properties."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest

import olgjax
from olgjax.analysis.accuracy.value_error import value_error
from olgjax.analysis.welfare.scale import steady_scale
from olgjax.engine.sampling import repeated
from olgjax.solver.scenarios import baseline_scenario

HIGHER = {"pension": {"contribution_rate": 0.14}}
LONGER_LIVES = {"mortality": {"years": [0, 40], "values": [1, 0.5]}}


def recursive(gamma, sigma=1.5, name="agg_idio", grid="small", more=(), **changes):
    preferences = {"risk_aversion": gamma, "intertemporal_elasticity": 1 / sigma, **dict(more)}
    return olgjax.economy(name, grid=grid, preferences=preferences, **changes)


@pytest.fixture(scope="module")
def averse():
    return olgjax.solve(recursive(4.0), accuracy="draft")


def test_the_steady_state_is_an_independent_solvers():
    """It used endogenous grid points in discrete time, extrapolated to a step of zero."""
    found = olgjax.grid_error(recursive(4.0, grid=None)).steady_state
    assert found["interest_rate"].on_grid == pytest.approx(0.0122, abs=5e-4)
    assert found["interest_rate"].extrapolated == pytest.approx(0.0122, abs=1e-4)
    assert found["capital"].extrapolated == pytest.approx(6.18, abs=0.01)


@pytest.mark.parametrize("sigma", [1.5, 1.0, 0.7])
def test_at_equal_curvatures_the_steady_state_is_that_of_expected_utility(sigma):
    plain = olgjax.steady_state(olgjax.economy("agg_idio", grid="small", preferences={"risk_aversion": sigma}))
    found = olgjax.steady_state(recursive(sigma, sigma))
    assert found.capital == pytest.approx(plain.capital, rel=1e-7)
    np.testing.assert_allclose(found.value, plain.value, atol=1e-6)


@pytest.mark.parametrize(("gamma", "sigma"), [(4.0, 1.0), (1.0, 2.0)])
def test_a_curvature_of_one_is_the_limit_of_its_neighbours(gamma, sigma):
    nudge = np.array([gamma == 1, sigma == 1]) * 1e-4
    low, middle, high = (
        olgjax.steady_state(recursive(*(side * nudge + [gamma, sigma]))).capital for side in (-1, 0, 1)
    )
    assert abs(high - low) > 1e-5 and middle == pytest.approx((low + high) / 2, abs=1e-6)


def test_without_risk_only_the_elasticity_matters():
    types = {"types": {"levels": [0.5, 2.0], "mortality": [1.5, 0.7]}}
    plain = olgjax.steady_state(olgjax.economy("agg", grid="small", income=types))
    assert olgjax.steady_state(recursive(9.0, name="agg", income=types)).capital == pytest.approx(
        plain.capital, rel=1e-9
    )


@pytest.mark.parametrize("more", [{}, {"labour": {"kind": "leisure"}, "firm": {"productivity_growth": 0.02}}])
def test_without_bequests_scaling_consumption_scales_the_value_in_goods(more):
    """So the derivative that welfare carries through every certainty equivalent must be D + (1 - σ)V, times 1 - η."""
    steady = olgjax.steady_state(recursive(5.0, more={"bequest_strength": 0.0}, **more))
    weight = 1 - 0.58 * bool(more)
    rates = 0.068 + 0.5 * weight * 0.02 * bool(more) + steady.profiles()["death_rate"]
    left = np.cumprod(1 / (1 + 2.5 * rates))
    horizon = 2.5 * np.cumsum(left[::-1])[::-1] / np.r_[1, left[:-1]]
    wanted = weight * (horizon[:, None, None] - 0.5 * steady.value)
    np.testing.assert_allclose(steady_scale(steady)[..., 0].swapaxes(0, 1), wanted, rtol=1e-6)


def test_a_cohorts_horizon_follows_the_death_rates_that_it_will_meet():
    scenario, end = baseline_scenario(recursive(4.0, demography=LONGER_LIVES))
    model, cells = scenario.calendar(end).models[0], np.arange(30)
    deaths = model.population.death_rates[cells + 3, cells, 0]
    left = np.cumprod(1 / (1 + 2.5 * (0.068 + deaths)))
    assert model.aversion.horizon[3, 0, 0] == pytest.approx(2.5 * left @ (1 + 13 * deaths) + 13 * left[-1])
    np.testing.assert_allclose(model.aversion.later_horizon[:-1, :-1], model.aversion.horizon[1:, 1:])


def test_at_equal_curvatures_a_foreseen_reform_is_that_of_expected_utility():
    plain, found = (
        olgjax.perfect_foresight(economy, HIGHER)
        for economy in (olgjax.economy("agg_idio", grid="small"), recursive(1.5))
    )
    for name in ("consumption_equivalent", "wealth_equivalent_by_wealth", "long_run_total"):
        np.testing.assert_allclose(found[name], plain[name], atol=1e-5)


def test_at_equal_curvatures_the_global_solution_is_that_of_expected_utility(idio_solution):
    plain, found = (
        olgjax.simulate(each, years=200) for each in (idio_solution, olgjax.solve(recursive(1.5), accuracy="draft"))
    )
    np.testing.assert_allclose(found.capital, plain.capital, rtol=2e-4)


def test_the_value_test_finds_the_grids_error_and_catches_a_value_of_another_risk_aversion(averse):
    indifferent = eqx.tree_at(lambda policy: policy.model.aversion.risk_aversion, averse.policy, np.float32(1.5))
    errors = [
        value_error(averse.economy, policy, repeated(policy.steady, 64), np.random.default_rng(0))
        for policy in (averse.policy, indifferent)
    ]
    grid = olgjax.grid_error(averse.economy).steady_state["newborn_welfare"].relative_error
    assert 0.5 < -errors[0]["mean"] / grid < 3  # both are of first order, with steps of 2.5 years
    assert errors[1]["mean"] > 0.1


@pytest.mark.slow
def test_with_tiny_shocks_a_reform_is_the_foreseen_one():
    shocks = {"productivity": [0.999, 0.999, 1.001, 1.001], "depreciation": [0.1004, 0.0996, 0.1004, 0.0996]}
    economy = recursive(4.0, shocks=shocks, demography=LONGER_LIVES)
    found = olgjax.reform(olgjax.solve(economy, accuracy="draft"), HIGHER)
    foreseen = olgjax.perfect_foresight(economy, HIGHER)
    np.testing.assert_allclose(found.consumption_equivalent, foreseen.consumption_equivalent, atol=2e-4)
    assert abs(found.long_run_insurance) < 1e-4


def test_preferences_of_ones_own_refuse_an_elasticity():
    class Logs(olgjax.Preferences):
        def utility(self, consumption):
            return jnp.log(consumption)

        def demand(self, marginal_utility):
            return 1 / marginal_utility

    economy = olgjax.economy("agg", grid="small", preferences=Logs(1.0, 0.03, 1.0, 5.0))
    with pytest.raises(olgjax.InputError, match=r"intertemporal_elasticity is for the paper's utility"):
        economy.replace(preferences={"intertemporal_elasticity": 0.5})

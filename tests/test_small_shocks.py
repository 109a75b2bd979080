"""The perfect-foresight path, and the global solution against it as the shocks vanish."""

import numpy as np
import pytest
from foreseen import path_to
from scipy.linalg import expm

import olgjax
from olgjax.olg.state import State

DATES = 120  # of 2.5 years, on the small grid
STEP = 2.5


def capital_along(steady, *technology, start=None):
    path = path_to(steady, DATES, *technology, start=start)
    assert path.gap < 1e-8
    return path.series["capital"]


@pytest.fixture(scope="module", params=["agg", "agg_idio"])
def steady(request):
    return olgjax.steady_state(olgjax.economy(request.param, grid="small"))


def test_without_news_the_steady_state_persists(steady):
    path = path_to(steady, DATES)
    np.testing.assert_allclose(path.series["capital"], steady.capital, rtol=1e-7)
    np.testing.assert_allclose(path.series["consumption"], steady.consumption, rtol=1e-7)
    np.testing.assert_allclose(path.passes.first_value[..., 0].swapaxes(0, 1), steady.value, atol=1e-6)


def test_a_reform_leads_from_one_steady_state_to_the_other(steady):
    reformed = olgjax.steady_state(steady.economy.replace(pension={"contribution_rate": 0.25}))
    path = path_to(reformed, DATES, start=State(steady._states))
    assert reformed.capital < 0.95 * steady.capital
    assert path.series["capital"][0] == pytest.approx(steady.capital, rel=1e-10)
    assert path.series["capital"][-1] == pytest.approx(reformed.capital, rel=1e-4)
    assert path.end_gap < 1e-4
    np.testing.assert_allclose(path.passes.newborn_value[-1], reformed.value[0], atol=1e-3)


def test_the_path_recovers_from_the_loss_of_most_wealth():
    steady = olgjax.steady_state(olgjax.economy("agg", grid="small"))
    capital = capital_along(steady, start=State(0.2 * steady._states))
    assert capital[0] == pytest.approx(0.2 * steady.capital)
    assert np.all(np.diff(capital[:10]) > 0)
    assert capital[-1] == pytest.approx(steady.capital, rel=1e-4)


def scaled(economy, scale):
    shocks = economy.shocks
    return economy.replace(
        shocks={
            "productivity": 1.0 + scale * (shocks.productivity - 1.0),
            "depreciation": 0.1 + scale * (shocks.depreciation - 0.1),
        }
    )


def first_order_capital(steady, history, speed=1.0):
    """Capital less its steady value, to first order in the shocks.

    Certainty equivalence holds there, so each surprise adds the perfect-foresight response to the change that it
    makes in the expected path of technology.
    """
    shocks, tiny = steady.economy.shocks, 1e-3
    transition = expm(STEP * speed * shocks.switching_rates)
    laws = np.stack([np.linalg.matrix_power(transition, date) for date in range(DATES)], axis=1)
    expected = [(tiny * law @ (shocks.productivity - 1.0), tiny * law @ (shocks.depreciation - 0.1)) for law in laws]
    responses = [(capital_along(steady, *paths) - steady.capital) / tiny for paths in expected]
    surprises = np.eye(4)[history] - np.vstack([np.full(4, 0.25), transition[history[:-1]]])
    return sum(np.convolve(surprises[:, state], responses[state])[: len(history)] for state in range(4))


def relative_gap(solution, speed=1.0):
    paths = olgjax.simulate(solution, years=250, seed=3)
    deviation = paths.capital.values - solution.steady_state.capital
    linear = first_order_capital(solution.steady_state, paths.state.values, speed)
    return np.sqrt(np.mean((deviation - linear) ** 2) / np.mean(linear**2))


@pytest.mark.parametrize("fixture", ["agg_solution", "idio_solution"])
@pytest.mark.slow
def test_small_shocks_move_capital_as_perfect_foresight_predicts(fixture, request):
    full = request.getfixturevalue(fixture)
    quiet = olgjax.solve(scaled(full.economy, 0.1), accuracy="draft")
    gap = relative_gap(quiet)
    assert gap < 0.02
    # What first order leaves out is of second order, so relative to the response it shrinks with the shocks.
    assert gap < relative_gap(full) / 5
    # The comparison can fail: households who expect shocks to last twice as long save differently.
    assert relative_gap(quiet, speed=0.5) > 3 * gap

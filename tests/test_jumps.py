"""Jumps in capital and the safe bond: an independent solver's economy, limits, exact accounts, and refusals."""

import json

import jax
import numpy as np
import pandas
import pytest
import xarray

import olgjax
from olgjax.analysis.simulation.averaging import Histories
from olgjax.cli.main import main
from olgjax.olg.model import shock_chain

ONE_STATE = {"productivity": [1.0], "depreciation": [0.1], "switching_rates": [[0.0]]}
TWO_JUMPS = {"sizes": [-0.3, 0.1], "rates": [[0.03, 0.015], 0.05], "to_states": [0, None]}
DEBT = {"debt": 0.4, "closure": "labour", "adjustment": 0.15}
HIGHER = {"pension": {"contribution_rate": 0.14}}
GRID = {"age_steps": 50, "wealth_points": 60}


@pytest.fixture(scope="module")
def density():
    economy = olgjax.economy("crashes", grid=GRID, jumps=TWO_JUMPS, budget=DEBT, taxes={"capital_income": 0.2})
    return olgjax.solve(economy, accuracy="draft")


@pytest.fixture(scope="module")
def curve():
    """Expected utility, and no income risk."""
    changes = {"jumps": {"sizes": -0.25, "rates": 0.03}, "bonds": {"traded": True}, "shocks": ONE_STATE}
    return olgjax.solve(olgjax.economy("agg", grid=GRID, preferences={"risk_aversion": 3}, **changes), accuracy="draft")


@pytest.fixture(params=["density", "curve"])
def solution(request):
    return request.getfixturevalue(request.param)


def total(solution, by_age):
    return np.asarray(by_age, float) @ solution.steady_state.profiles()["mass"]


def with_and_without(solution, jump, steps=12):
    """Histories in the last shock state, of which one ends in this jump."""
    shocks = [solution.economy.shape[0] - 1] * steps
    return [olgjax.simulate(solution, shocks=shocks, jumps=[0] * (steps - 1) + [each]) for each in (jump, 0)]


def wealth_of(solution, simulation):
    table = simulation.distribution
    return total(solution, (table * table.wealth).sum(["wealth", "income_state"]) if "wealth" in table.dims else table)


def test_the_bond_market_clears_along_a_simulation(solution):
    paths = olgjax.simulate(solution, years=400, seed=1)
    assert paths.status == "converged" and (paths.jump > 0).sum() > 5
    bonds = total(solution, paths.wealth_by_age * (1 - paths.risky_share_by_age))
    assert np.abs((bonds - paths.debt) / (paths.capital + paths.debt)).max() < 1e-4
    assert -1e-5 < paths.risky_share_by_age.min() < paths.risky_share_by_age.max() < 2 + 1e-5
    np.testing.assert_allclose(paths.safe_rate, paths.interest_rate - paths.spread, atol=1e-7)
    assert (paths.equity_premium > 0).all()
    assert np.abs(paths.goods_market_gap).mean() < 1.5 / 50  # which nothing imposes


def test_a_jump_changes_wealth_by_exactly_what_capital_loses(solution):
    for jump, size in enumerate(solution.economy.jumps.sizes, 1):
        after, before = with_and_without(solution, jump)
        wealth, debt = wealth_of(solution, before), float(before.get("debt_with_distribution", 0.0))
        assert wealth_of(solution, after) - wealth == pytest.approx(size * (wealth - debt), abs=5e-6 * wealth)
        assert float(after.get("debt_with_distribution", 0.0)) == debt


def test_debt_pays_the_safe_rate(density):
    paths = olgjax.simulate(density, years=100)
    deficit = paths.safe_rate * paths.debt + paths.spending - paths.tax_revenue
    np.testing.assert_allclose(np.diff(paths.debt), 1.5 * deficit[:-1], atol=2e-6)
    interest = paths.interest_rate * paths.capital + paths.safe_rate * paths.debt
    np.testing.assert_allclose(paths.tax_revenue, paths.labour_tax * paths.wage + 0.2 * interest, atol=2e-6)


def test_portfolios_meet_their_condition_at_the_distribution_that_a_crash_really_leaves(curve):
    """With u′(c) for ∂V/∂x: spread = -λ·J·(c after/c before)^-σ, for every cohort that is off its bounds."""
    after, before = (each.distribution for each in with_and_without(curve, 1, steps=40))
    spread = curve.rollout([0], before)["spread"][0]
    ages = np.array([45.5, 54.5, 63.5, 72.5])
    wealth = np.interp(ages, before.age, before)
    share = curve.risky_share(ages, wealth, distribution=before)
    assert share.min() > 0.05 and share.max() < 1.95
    later = ages + 0.75
    fall = curve.consumption(later, wealth * (1 - 0.25 * share), distribution=after)
    fall /= curve.consumption(later, wealth, distribution=before)
    np.testing.assert_allclose(0.03 * 0.25 * fall**-3, spread, rtol=0.02)


@pytest.mark.parametrize("traded", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_as_jumps_shrink_to_nothing_the_economy_becomes_the_papers(idio_solution, traded):
    plain, gaps = olgjax.simulate(idio_solution, years=300), []
    for size in (-0.04, -0.01, -1e-6):
        economy = idio_solution.economy.replace(jumps={"sizes": [size], "rates": [0.05]}, bonds={"traded": traded})
        paths = olgjax.simulate(
            olgjax.solve(economy, accuracy="draft"), shocks=plain.state, jumps=np.arange(120) % 8 // 7
        )
        gaps.append(float(np.abs(paths.capital / plain.capital - 1).max()))
    assert gaps[0] / gaps[1] == pytest.approx(4, rel=0.15) and gaps[2] < 1e-3  # the error of a draft


def test_a_steady_state_adds_the_mean_loss_to_depreciation():
    economy = olgjax.economy("agg_idio", grid="small")
    jumps = {"sizes": [-0.2, 0.1], "rates": [[0.1, 0.1, 0.0, 0.0], 0.04]}
    found = olgjax.steady_state(economy.replace(jumps=jumps))
    wanted = olgjax.steady_state(economy.replace(shocks={"depreciation": [0.106] * 4}))
    assert found.capital == pytest.approx(wanted.capital, rel=1e-8)
    assert found.interest_rate == pytest.approx(wanted.interest_rate, abs=1e-9)


def test_jumps_come_at_their_rates_and_may_be_the_only_way_into_a_state():
    shocks = {"productivity": [1.0, 0.9], "depreciation": [0.1, 0.1], "switching_rates": [[0, 0], [0.2, -0.2]]}
    economy = olgjax.economy("agg", shocks=shocks, jumps={"sizes": [-0.2], "rates": [[0.05, 0.1]], "to_states": [1]})
    shares = shock_chain(economy).shares
    np.testing.assert_allclose(shares, [0.8, 0.2])
    drawn = Histories.draw(economy, shares, 1000, 512, 0)
    jumps, states = np.divmod(drawn.paths, 2)
    assert (states[1:][jumps[:-1] > 0] == 1).all() and states.mean() == pytest.approx(0.2, rel=0.2 * 0.5)
    np.testing.assert_allclose([jumps[states == each].mean() / 0.5 for each in (0, 1)], [0.05, 0.1], rtol=0.04)
    assert np.all(np.abs(drawn.past.mean(axis=(0, 2))) < 4 * drawn.past.mean(axis=0).std(axis=-1) / 512**0.5 + 1e-12)


def test_a_saved_run_is_the_same(density, tmp_path):
    loaded = olgjax.load(olgjax.save(density, tmp_path / "run"))
    assert loaded.summary()["relative_residual"] == density.summary()["relative_residual"]
    assert loaded.summary()["relative_residual"]["after_jumps"] < 2e-3
    assert loaded.economy.settings()["jumps"] == TWO_JUMPS | {"rates": [[0.03, 0.015], [0.05, 0.05]]}
    xarray.testing.assert_allclose(*(olgjax.simulate(each, years=60) for each in (loaded, density)), atol=1e-5)


def test_a_simulation_goes_on_from_the_state_that_a_jump_leads_to(density):
    crashed = with_and_without(density, 1)[0]
    assert all(olgjax.simulate(density, years=3, start=crashed, seed=seed).state[0] == 0 for seed in range(3))
    drawn = olgjax.simulate(density, jumps=[0, 1] * 4 + [0] * 40)
    assert (drawn.state[2:9:2] == 0).all() and drawn.jump.sum() == 4


def test_households_lose_in_a_jump_what_they_hold_in_capital(density):
    history = {"shocks": [1] * 50, "jumps": np.eye(50, dtype=int)[19], "ages": [50 - 1e-6, 50]}
    lives = olgjax.simulate_households(density, households=64, **history).dropna("household")
    held = (lives.wealth - lives.bonds)[:, 0]
    assert held.max() > 1
    np.testing.assert_allclose(lives.wealth.diff("age")[:, 0], -0.3 * held, atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The grid's error")
def test_every_check_passes_with_jumps(solution):
    found = olgjax.check(solution, samples=64, years=400)
    grid = olgjax.grid_error(solution.economy).steady_state["newborn_welfare"].relative_error
    assert found["status"] == "converged" and found["bond_market_gap"] < 1e-4
    assert found["forecast_error"]["max"] < 0.005 and found["consumption_error"]["weighted_mean"] < 1e-3
    assert 0.5 < -found["value_error"]["mean"] / grid < 3  # both are of first order in a step of 1.5 years


@pytest.mark.slow
def test_who_bears_risk_adds_up_and_agrees_with_the_response_to_a_crash(curve):
    found, response = olgjax.exposure(curve).sel(jump=1), olgjax.impulse(curve, jump=1, histories=64)
    before, after = (response.sel(case=case, statistic="mean").isel(time=0) for case in ("baseline", "changed"))
    assert float(after.capital / before.capital) == pytest.approx(0.75, abs=1e-5)
    assert total(curve, found.wealth_loss * before.wealth_by_age) == pytest.approx(
        0.25 * float(before.capital), rel=1e-4
    )
    np.testing.assert_allclose(found.wealth_loss, 0.25 * found.risky_share, atol=1e-3)
    fall = after.consumption_by_age / before.consumption_by_age
    np.testing.assert_allclose(found.consumption_loss, 1 - fall, atol=1e-4)
    np.testing.assert_allclose(found.consumption_volatility, -np.log(fall) * 0.03**0.5, atol=1e-4)
    # Consumption recovers, so the young lose less in welfare than at once. The old have no time for that.
    assert 0 < found.welfare_loss[0] < found.consumption_loss[0]
    table = olgjax.moments(curve)["mean"]
    premium = float(table.sel(series="spread") - 0.25 * 0.03)
    assert table.sel(series=["equity_premium", "sharpe_ratio"]).values == pytest.approx(
        [premium, premium / (0.25 * 0.03**0.5)], rel=1e-3
    )


@pytest.mark.slow
def test_a_reform_of_nothing_gains_nothing_and_smaller_crashes_insure(curve):
    np.testing.assert_allclose(olgjax.reform(curve, {}, seed=1).consumption_equivalent, 0, atol=2e-4)
    found = olgjax.reform(curve, {"jumps": {"sizes": [-0.125], "rates": [0.06]}}, histories=256)
    assert abs(found.long_run_direct) + abs(found.long_run_crowding_out) < 1e-6  # the mean loss is the same
    assert found.long_run_insurance > 5 * found.long_run_insurance_error
    assert found.long_run_means < 0  # less precautionary capital
    assert found.long_run_means + found.long_run_insurance == pytest.approx(float(found.long_run_aggregate_risk))


@pytest.mark.slow
def test_the_optax_phase_trains_on_jumps(solution):
    polished = olgjax.solve(solution.economy, accuracy={"name": "draft", "polish_steps": 480}, init=solution)
    assert polished.history[-1]["phase"] == "polish" and polished.history[-1]["phase_gain"] > 0.03
    assert polished.converged


@pytest.mark.slow
def test_a_rollout_through_a_jump_has_derivatives(curve):
    start = olgjax.simulate(curve, shocks=[0] * 4).distribution.values

    def spread(factor):
        return curve.rollout([0] * 4, factor * start, jumps=[0, 1, 0, 0])["spread"][-1]

    assert jax.grad(spread)(1.0) == pytest.approx((spread(1.02) - spread(0.98)) / 0.04, rel=0.05)


@pytest.mark.slow
def test_the_economy_with_crashes_is_an_independent_solvers():
    economy = olgjax.economy(
        "crashes",
        preferences={"risk_aversion": 6, "discount_rate": 0.1},
        shocks=ONE_STATE,
        jumps={"sizes": [-0.25], "rates": [0.03]},
    )
    paths = olgjax.simulate(olgjax.solve(economy, accuracy="draft"), jumps=np.eye(222, dtype=int)[200])
    calm, crashed, later = 200, 201, 221
    np.testing.assert_allclose(paths.capital[[calm, crashed, later]], [5.41, 4.06, 5.02], rtol=0.01)
    np.testing.assert_allclose(paths.spread[[calm, crashed, later]], [0.0153, 0.0148, 0.0151], atol=6e-4)
    shares = np.interp([30, 50, 70], paths.age, paths.risky_share_by_age[calm])
    np.testing.assert_allclose(shares, [1.11, 0.97, 0.95], atol=0.05)


@pytest.mark.slow
def test_the_commands_read_and_write_jumps(curve, tmp_path):
    run = olgjax.save(curve, tmp_path / "run")
    (tmp_path / "shocks.csv").write_text("state,jump\n0,\n0,1\n0,0\n0,0\n")
    assert main(["simulate", f"run={run}", f"shocks={tmp_path / 'shocks.csv'}", f"out={tmp_path / 'path'}"]) == 0
    table = pandas.read_csv(tmp_path / "path/aggregates.csv")
    assert table.jump.tolist() == [0, 1, 0, 0] and table.capital[2] < 0.8 * table.capital[1]
    assert {"safe_rate", "spread"} < set(table)
    assert main(["simulate", f"run={run}", f"shocks={tmp_path / 'path/aggregates.csv'}", f"out={tmp_path / 'b'}"]) == 0
    pandas.testing.assert_frame_equal(pandas.read_csv(tmp_path / "b/aggregates.csv"), table)
    assert main(["impulse", f"run={run}", "histories=64", f"out={tmp_path / 'crash'}"]) == 0
    assert {"risky_share", "welfare_loss"} < set(pandas.read_csv(tmp_path / "crash/exposure.csv"))
    page = (tmp_path / "crash/report.html").read_text(encoding="utf-8")
    assert "Who bears risk" in page and "Sharpe ratio" in page and "capital falls by 25%" in page


def test_a_path_on_which_no_spread_clears_the_market_says_so(density):
    with pytest.warns(olgjax.OlgjaxWarning):
        start = olgjax.simulate(density, shocks=[0]).distribution.assign_coords(debt_with_distribution=-6.0)
        paths = olgjax.simulate(density, shocks=[0], start=start)
    assert json.loads(paths.accuracy)["bond_market_gap"] > 0.1 and "no spread clears" in paths.status


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bonds": {"most_leverage": 2.9}}, r"bonds.most_leverage=2.9.*wipe out.*below 2.86"),
        ({"bonds": {"most_leverage": 0.9}}, r"No one spread clears.*bonds.most_leverage"),
        ({"bonds": {"traded": False}, "budget": {"debt": 0.5}}, r"budget.debt needs a safe bond.*bonds.traded"),
        ({"bonds": {"traded": False}, "budget": {"adjustment": 0.1}}, r"budget.adjustment needs a safe bond"),
        (
            {"bonds": {"traded": False}, "budget": {"debt": {"years": [0, 9], "values": [0, 1]}}},
            r"budget.debt needs a",
        ),
        ({"jumps": {"sizes": None, "rates": None}}, r"bonds.traded needs model.jumps"),
        ({"jumps": {"sizes": None}}, r"both model.jumps.sizes and model.jumps.rates"),
        ({"jumps": {"sizes": [-25]}}, r"jumps.sizes\[0\].*-0.25"),
        ({"jumps": {"rates": [0.01, 0.05]}}, r"jumps.rates has 2 entries.*\[\[0.01, 0.05\]\]"),
        ({"jumps": {"rates": [[0.01] * 3]}}, r"jumps.rates\[0\] has 3 entries"),
        ({"jumps": {"rates": [-0.01]}}, r"jumps.rates\[0\]"),
        ({"jumps": {"rates": [3]}}, r"too often.*grid.age_steps"),
        ({"jumps": {"to_states": [2]}}, r"jumps.to_states\[0\].*0 to 1"),
        ({"jumps": {"rates": {"years": [0, 9], "values": [0, 1]}}}, r"jumps.rates cannot follow a timetable"),
        ({"preferences": {"intertemporal_elasticity": 0}}, r"intertemporal_elasticity"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_key(changes, message):
    with pytest.raises(olgjax.InputError, match=message):
        olgjax.economy("crashes", **changes)


def test_requests_that_cannot_work_are_refused(density, idio_solution):
    refusals = {
        "No spread clears.*most_leverage": lambda: olgjax.solve(density.economy.replace(bonds={"most_leverage": 0.5})),
        "jumps.sizes can only change at once": lambda: olgjax.reform(density, {"jumps": {"sizes": [0, 0]}}, phase_in=5),
        "jumps must be .* up to 2": lambda: olgjax.simulate(density, jumps=[0, 3]),
        "jumps has 1 entries, but shocks has 2": lambda: olgjax.simulate(density, shocks=[0, 0], jumps=[0]),
        "jumps must be 0 without": lambda: olgjax.simulate(idio_solution, jumps=[1]),
        "this economy has none": lambda: olgjax.impulse(idio_solution, jump=1),
        "jump must be .* from 1 to 2": lambda: olgjax.impulse(density, jump=0),
    }
    for message, request in refusals.items():
        with pytest.raises(olgjax.InputError, match=message):
            request()

"""The steady state far from the paper's, its derivatives, the automatic top, and calibration."""

import json
import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import olgjax
from olgjax.cli.main import main
from olgjax.solver.wealth_top import chosen_top

DRAWS = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "economy_draws.py"))
SMALL = {"age_steps": 30, "wealth_points": 40}
# These would each compile a new shape.
CORNERS = sorted(set(DRAWS["corner_economies"]()) - {"steps of a quarter", "five income states", "disaster"})
SHARES = ("interest_rate", "transfer_wealth_share", "small_bequest_share")


def small(name="agg_idio", **changes):
    return olgjax.economy(name, grid="small", **changes)


def with_chosen_top(keywords):
    return olgjax.economy(**{**keywords, "grid": {**SMALL, "wealth_max": "auto"}})


def assert_is_an_equilibrium(steady):
    economy, profiles = steady.economy, steady.profiles()
    growth = economy.demography.population_growth
    upkeep = (np.mean(economy.shocks.depreciation) + growth + economy.firm.productivity_growth) * steady.capital
    # The scheme counts a step's saving for those who leave during it: its one error in the goods market.
    leaving = (steady.ages[1] - steady.ages[0]) * (profiles["death_rate"] + growth) * profiles["mass"]
    assert steady.consumption + upkeep - leaving @ profiles["saving"] == pytest.approx(steady.output, rel=1e-5)
    slopes = np.diff(steady.value, axis=1) / np.diff(steady.wealth_nodes)[:, None]
    assert slopes.min() > 0
    assert np.diff(slopes, axis=1).max() < 0


@pytest.mark.parametrize("name", ["agg", "agg_idio"])
@pytest.mark.parametrize("corner", CORNERS)
def test_corners_clear_the_goods_market_with_concave_values(name, corner):
    steady = olgjax.steady_state(with_chosen_top(DRAWS["corner_economies"](name)[corner]))
    assert_is_an_equilibrium(steady)
    assert steady.interest_rate < 0 or corner != "negative interest rate"


def test_drawn_economies_clear_the_goods_market_with_concave_values():
    draws = [draw for draw in DRAWS["draw_economies"](40, 0) if draw["income"]["ar1"]["states"] <= 2]
    assert len(draws) >= 10
    for draw in draws:
        assert_is_an_equilibrium(olgjax.steady_state(with_chosen_top(draw)))


@pytest.mark.parametrize("name", ["agg", "agg_idio"])
def test_a_poor_guess_finds_the_same_steady_state(name):
    rates = [olgjax.steady_state(small(name), interest_rate_guess=g).interest_rate for g in DRAWS["POOR_GUESSES"]]
    np.testing.assert_allclose(rates, olgjax.steady_state(small(name)).interest_rate, atol=1e-8)


def test_a_failure_names_its_cause():
    with pytest.raises(olgjax.ConvergenceError, match=r"top of the grid. Raise grid.wealth_max"):
        olgjax.steady_state(small("agg", firm={"capital_share": 0.9}).replace(grid={"wealth_max": 55}))


@pytest.mark.parametrize("preferences", [{}, {"bequest_strength": 1000}, {"discount_rate": 0.4}])
def test_the_chosen_top_follows_wealth_and_ignores_the_given_top(preferences):
    economy = small("agg", preferences=preferences)
    top = chosen_top(economy)
    richest = olgjax.steady_state(economy.replace(grid={"wealth_max": top})).profiles()["wealth"].max()
    assert 1.4 <= top / richest <= 3
    assert chosen_top(economy.replace(grid={"wealth_max": 2.0})) == top


def capital_at(economy, values):
    changed = economy.replace(
        preferences={"risk_aversion": values[0], "discount_rate": values[1], "bequest_strength": values[2]},
        pension={"contribution_rate": values[3], "retirement_age": values[4]},
        demography={"population_growth": values[5]},
    )
    steady = olgjax.steady_state(changed)
    return steady.capital + steady.value[0, 0].mean() + steady.small_bequest_share


VALUES = np.array([1.5, 0.04, 5.0, 0.12, 66.3, 0.005])


@pytest.mark.slow
def test_the_gradient_matches_finite_differences():
    economy = small("agg")
    with jax.enable_x64(True):
        gradient = np.asarray(jax.grad(lambda values: capital_at(economy, values))(jnp.asarray(VALUES)))
    steps = np.diag(1e-5 * VALUES)
    differences = [(capital_at(economy, VALUES + h) - capital_at(economy, VALUES - h)) / (2 * h.sum()) for h in steps]
    np.testing.assert_allclose(gradient, differences, rtol=2e-3)


@pytest.mark.slow
def test_a_batch_matches_a_loop():
    def solve(rate):
        return olgjax.steady_state(small().replace(pension={"contribution_rate": rate}))

    rates = [0.05, 0.12, 0.25]
    with jax.enable_x64(True):
        batch = jax.vmap(solve)(jnp.array(rates))
    assert batch.converged.all()
    assert batch.status == "converged"
    np.testing.assert_allclose(batch.capital, [solve(rate).capital for rate in rates], rtol=1e-8)


def test_transformations_that_would_be_wrong_are_refused():
    def capital(rate):
        return olgjax.steady_state(small().replace(preferences={"discount_rate": rate})).capital

    with pytest.raises(olgjax.InputError, match="enable_x64"):
        jax.grad(capital)(0.06)
    with jax.enable_x64(True), pytest.raises(olgjax.InputError, match="first derivatives only"):
        jax.grad(jax.grad(capital))(0.06)


def test_known_parameters_are_recovered():
    truth = {"discount_rate": 0.055, "bequest_strength": 7.0, "bequest_luxury": 4.0}
    steady = olgjax.steady_state(small(preferences=truth))
    found = olgjax.calibrate(small(), **{name: getattr(steady, name) for name in SHARES})
    assert {name: getattr(found.economy.preferences, name) for name in truth} == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize(
    ("target", "value", "freed"),
    [
        ("interest_rate", 0.01, "discount_rate"),
        ("capital_output_ratio", 3.0, "discount_rate"),
        ("transfer_wealth_share", 0.8, "bequest_strength"),
        ("small_bequest_share", 0.35, "bequest_luxury"),
    ],
)
def test_one_target_frees_one_parameter(target, value, freed):
    before, found = small().settings(), olgjax.calibrate(small(), **{target: value})
    assert getattr(olgjax.steady_state(found.economy), target) == pytest.approx(value, abs=1e-4)
    before["preferences"][freed] = float(getattr(found.economy.preferences, freed))
    assert found.economy.settings() == before


def test_calibration_can_start_from_no_bequest_motive():
    found = olgjax.calibrate(small(preferences={"bequest_strength": 0}))
    assert found.reached == pytest.approx(dict(zip(SHARES, (0.03, 0.6, 0.3), strict=True)), abs=1e-4)


def test_a_target_out_of_reach_leaves_the_others_met():
    with pytest.raises(olgjax.ConvergenceError, match="transfer_wealth_share") as raised:
        olgjax.calibrate(small(), interest_rate=0.03, transfer_wealth_share=0.01)
    nearest = raised.value.result
    # Bequests are least with no motive for them.
    least = olgjax.calibrate(small(preferences={"bequest_strength": 0}), interest_rate=0.03).steady_state
    assert nearest.economy.preferences.bequest_strength == 0
    assert nearest.reached["interest_rate"] == pytest.approx(0.03, abs=1e-6)
    assert nearest.reached["transfer_wealth_share"] == pytest.approx(least.transfer_wealth_share, abs=1e-4)


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({"interest_rate": 0.03, "capital_output_ratio": 3}, "not both"),
        ({"small_bequest_share": 30}, "targets.small_bequest_share must be"),
        ({"interest_rate": float("nan")}, "targets.interest_rate must be"),
        ({"interest_rate": 0.0, "transfer_wealth_share": 0.6}, "undefined"),
    ],
)
def test_bad_targets_are_refused(targets, message):
    with pytest.raises(olgjax.InputError, match=message):
        olgjax.calibrate(small(), **targets)


def test_the_command_writes_a_model_that_meets_the_papers_targets(tmp_path, capsys):
    assert main(["calibrate", "model=agg_idio", "grid=small", f"out={tmp_path / 'a'}"]) == 0
    assert "reached" in capsys.readouterr().out
    assert main(["steady", f"model_file={tmp_path / 'a' / 'model.yaml'}", f"out={tmp_path / 'b'}"]) == 0
    calibrated, again = (json.loads((tmp_path / name / "summary.json").read_text()) for name in "ab")
    assert [again["steady_state"][name] for name in SHARES] == pytest.approx([0.03, 0.6, 0.3], abs=1e-4)
    assert calibrated["targets"]["interest_rate"] == pytest.approx({"target": 0.03, "reached": 0.03}, abs=1e-6)
    assert calibrated["preferences"]["risk_aversion"] == 1.5


def test_the_command_saves_the_nearest_result_and_exits_with_3(tmp_path, capsys):
    assert main(["calibrate", "model=agg_idio", "grid=small", "targets.small_bequest_share=1", f"out={tmp_path}"]) == 3
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["status"].startswith("out of reach")
    assert olgjax.steady_state(small()).small_bequest_share < summary["targets"]["small_bequest_share"]["reached"] < 1
    assert "nearest small_bequest_share" in capsys.readouterr().err
    assert (tmp_path / "model.yaml").exists()


def test_a_bequest_tax_does_not_move_the_target():
    economy = olgjax.economy("agg_idio", grid="small", taxes={"bequests": 0.2})
    found = olgjax.calibrate(economy, transfer_wealth_share=0.55)
    assert found.steady_state.transfer_wealth_share == pytest.approx(0.55, abs=1e-4)

"""Every measure of accuracy passes a good solution, and fails one that is wrong in the way that it looks for."""

import dataclasses
import json

import equinox as eqx
import numpy as np
import pytest
from altered import in_economy, with_policy, with_steady_state

import olgjax
from olgjax.analysis.accuracy.forecast_error import fitting_sample, forecast_error
from olgjax.analysis.simulation.cohort import follow_histories
from olgjax.analysis.simulation.events import draw_events
from olgjax.analysis.simulation.lives import integrate_lives
from olgjax.analysis.simulation.path_accuracy import run_one
from olgjax.cli.main import main
from olgjax.engine import Sample, devices, marching
from olgjax.engine.operator import whiten_on_host
from olgjax.engine.sampling import observe, repeated
from olgjax.numerics import markov
from olgjax.solver.assessment import fresh_states
from olgjax.solver.solution import equation_of

QUICK = {"samples": 64, "years": 300}
GRID_ERROR = 0.02  # of a newborn's welfare: 0.4% of consumption with steps of half a year, and these are 2.5 years


@pytest.fixture(scope="module")
def good(agg_solution):
    return olgjax.check(agg_solution, **QUICK)


def without_distribution_term(solution):
    """Solved again as if the distribution never moved."""
    problem, operator = devices.copied((equation_of(solution), solution.policy.operator))
    sample = observe(problem, operator, fresh_states(problem, operator, np.random.default_rng(0), 256)[0])
    features = operator._polynomial.on_host(whiten_on_host(operator._whitening, sample.code))
    fit = marching.projector(features, 1e-6).astype(np.float32)
    weights, _ = marching.sweep(problem, operator, Sample(sample.code, 0 * sample.drift, sample.context), fit)
    return with_policy(solution, lambda policy: policy.operator._weights, lambda _: weights)


def assert_accurate(found):
    assert found["status"] == "converged"
    assert found["consumption_error"]["mean"] < 2e-4
    assert found["forecast_error"]["max"] < 1e-3
    assert abs(found["value_error"]["mean"]) < 3 * found["value_error"]["standard_error"] + GRID_ERROR
    assert found["value_error"]["standard_error"] < 5e-4
    assert found["goods_market_gap"]["mean"] < 0.01
    assert found["mass_at_top"] < 1e-3


def test_a_good_solution_passes(good, agg_solution):
    assert_accurate(good)
    reported = agg_solution.summary()["residual"]["mean"]
    assert good["residual"]["mean"] == pytest.approx(reported, rel=0.3)
    for name in ("residual", "consumption_error"):
        assert 0 < good[name]["mean"] < good[name]["p999"] < good[name]["max"]


def test_a_growing_economy_passes():
    growing = olgjax.economy(
        "agg", grid="small", firm={"productivity_growth": 0.01}, demography={"population_growth": 0.005}
    )
    assert_accurate(olgjax.check(olgjax.solve(growing, accuracy="draft"), **QUICK))


def test_the_map_averages_to_the_residual(good):
    found = good["residual_map"]
    assert np.shape(found["mean"]) == (len(found["age"]), len(found["wealth"])) == (30, 40)
    assert np.mean(found["mean"]) == pytest.approx(good["residual"]["mean"])


def test_a_missing_distribution_term_is_caught(good, agg_solution):
    found = olgjax.check(without_distribution_term(agg_solution), **QUICK)
    assert found["residual"]["mean"] > 100 * good["residual"]["mean"]
    assert found["consumption_error"]["mean"] > 100 * good["consumption_error"]["mean"]
    assert found["value_error"]["root_mean_square"] > GRID_ERROR > good["value_error"]["root_mean_square"]
    assert found["value_error"]["standard_error"] > 5 * good["value_error"]["standard_error"]


def test_wrong_shock_rates_are_caught(good, agg_solution):
    rates = np.array(agg_solution.economy.shocks.switching_rates) * np.array([1, 1, 0.5, 0.5])[:, None]
    longer_booms = in_economy(agg_solution, shocks={"switching_rates": rates.tolist()})
    found = olgjax.check(longer_booms, **QUICK)
    assert found["residual"]["mean"] > 20 * good["residual"]["mean"]
    assert found["consumption_error"]["mean"] > 5 * good["consumption_error"]["mean"]
    assert found["value_error"]["mean"] > 3 * found["value_error"]["standard_error"] + GRID_ERROR


def test_the_value_error_does_not_trust_the_grids_wages(good, agg_solution, monkeypatch):
    # The equation that was solved pays 5% less than the economy does. Its own residual cannot see that.
    profile, solved = agg_solution.economy.income.wage_profile, equation_of(agg_solution)
    where = lambda steady: steady.economy.income.wage_profile.coefficients  # noqa: E731
    steady = eqx.tree_at(where, agg_solution.steady_state, 1.05 * profile.coefficients)
    monkeypatch.setattr("olgjax.solver.solution.master_equation", lambda *_, **__: solved)
    found = olgjax.check(dataclasses.replace(agg_solution, steady_state=steady), **QUICK)
    assert found["residual"] == good["residual"]
    assert found["value_error"]["mean"] > 3 * found["value_error"]["standard_error"] + GRID_ERROR


def test_the_forecast_fails_with_a_damaged_drift_or_a_code_that_drops_too_much(agg_solution):
    path, policy = draw_events(agg_solution, 1000, seed=1), agg_solution.policy
    sample = fitting_sample(*devices.copied((equation_of(agg_solution), policy.operator)), np.random.default_rng(1))
    capital = run_one(agg_solution, policy.steady, path)[0]["capital"]
    code = np.asarray(policy.encode(policy.steady), float)
    assert forecast_error(sample, code, path, capital)["max"] < 1e-3
    assert forecast_error(Sample(sample.code, 0.9 * sample.drift, None), code, path, capital)["max"] > 1e-2
    assert forecast_error(Sample(sample.code[:2], sample.drift[:, :2], None), code[:2], path, capital)["max"] > 2e-3


def test_lost_bequests_open_the_goods_market(good, agg_solution):
    leaking = with_policy(agg_solution, lambda policy: policy.model.population.heirs, lambda heirs: heirs / 2)
    assert olgjax.check(leaking, **QUICK)["goods_market_gap"]["mean"] > 3 * good["goods_market_gap"]["mean"]


def test_a_low_ceiling_shows_as_mass_at_the_top():
    cramped = olgjax.economy("agg", grid={"age_steps": 30, "wealth_points": 40, "wealth_max": 14.0})
    with pytest.warns(olgjax.OlgjaxWarning, match="wealth_max"):
        solution = olgjax.solve(cramped, accuracy="draft", throw=False)
    assert "past the top" in solution.status and olgjax.check(solution, **QUICK)["mass_at_top"] > 0.01


@pytest.mark.slow
def test_the_control_variate_removes_variance_and_has_no_mean_even_for_a_wrong_value(idio_solution):
    policy = idio_solution.policy
    transition = np.asarray(policy.model.shocks.transition, float)
    paths = markov.draw_paths(np.random.default_rng(0), transition, np.arange(64) % 4, 30)
    cohort = follow_histories(idio_solution.economy, policy, repeated(policy.steady, 64), paths)

    def lives_with(cohort):
        stops = np.empty((64, 16, 0))
        return integrate_lives([idio_solution.economy], policy.model, cohort, np.random.default_rng(1), stops)

    right = lives_with(cohort)
    wrong = lives_with(dataclasses.replace(cohort, value=np.square(cohort.value), surprise=-50 * cohort.surprise))
    np.testing.assert_allclose(wrong.utility, right.utility, atol=1e-3)
    for born_as in (0, 1):
        among = right.income_state[..., 0] == born_as
        assert np.std((right.utility - right.control_variate)[among]) < 0.2 * np.std(right.utility[among])
        by_history = np.sum(wrong.control_variate * among, axis=1)
        assert abs(by_history.mean()) < 3.5 * by_history.std() / 8


def test_the_command_writes_into_the_run_and_may_do_so_again(good, agg_solution, tmp_path, capsys):
    run = olgjax.save(agg_solution, tmp_path / "run")
    arguments = ["check", f"run={run}", "samples=64", "years=300"]
    assert main(arguments) == 0
    written = json.loads((run / "accuracy.json").read_text())
    assert {name: written[name] for name in good} == good
    assert "forecast error" in capsys.readouterr().out
    assert main([*arguments, "seed=1"]) == 0
    assert json.loads((run / "accuracy.json").read_text())["value_error"] != good["value_error"]

    elsewhere = [*arguments, f"out={tmp_path / 'other'}"]
    assert [main(elsewhere), main(elsewhere), main([*elsewhere, "overwrite=true"])] == [0, 2, 0]


def test_an_unconverged_run_is_measured_and_marked(agg_solution, tmp_path):
    run = olgjax.save(dataclasses.replace(agg_solution, status="not converged: a test"), tmp_path / "run")
    assert main(["check", f"run={run}", "samples=64", "years=10"]) == 3
    assert json.loads((run / "accuracy.json").read_text())["status"] == "not converged: a test"


def test_a_solution_that_cannot_be_simulated_says_so(agg_solution):
    broken = with_steady_state(agg_solution, lambda steady: steady._states, lambda cohorts: cohorts * np.nan)
    with pytest.raises(olgjax.ConvergenceError, match="Nothing can be measured"):
        olgjax.check(broken, **QUICK)


@pytest.mark.parametrize("bad", [{"seed": -1}, {"samples": 0}, {"years": 0}, {"years": "long"}])
def test_bad_settings_are_named(agg_solution, bad):
    with pytest.raises(olgjax.InputError, match=next(iter(bad))):
        olgjax.check(agg_solution, **bad)


def test_a_missing_run_is_bad_input(tmp_path):
    assert main(["check"]) == main(["check", f"run={tmp_path / 'nowhere'}"]) == 2
    with pytest.raises(olgjax.InputError, match="must be a solution"):
        olgjax.check("baseline")

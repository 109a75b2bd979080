"""The global solution in calendar time, against perfect foresight, the solution without it, and simulated lives."""

import json

import numpy as np
import pandas as pd
import populations
import pytest
from test_ageing import RICH, ageing

import olgjax
from olgjax.cli.main import main
from olgjax.engine.heads import HEADS

LATER = {"pension": {"retirement_age": 67}}
POINTS = 2e-4  # of consumption, for every cohort
FIFTIETH = {"productivity": [0.999, 0.999, 1.001, 1.001], "depreciation": [0.1004, 0.0996] * 2}


@pytest.fixture(scope="module")
def solution():
    return olgjax.solve(ageing(), accuracy="draft")


def test_the_residual_is_reported_by_date_and_the_worst_is_judged(solution):
    residual = solution.summary()["relative_residual"]
    times, means = residual["by_date"].values()
    assert (times[0], residual["worst"], residual["worst_year"]) == (0, max(means), times[np.argmax(means)])
    assert times[-1] > 100 and residual["mean"] < residual["worst"] < 1e-3


def test_a_simulation_starts_at_time_0_and_goes_on_from_another(solution):
    whole = olgjax.simulate(solution, years=100, seed=1)
    assert (whole.year[0], whole.status) == (populations.START, "converged")
    assert float(whole.capital[0]) == pytest.approx(solution.steady_state.capital, rel=1e-6)
    first = olgjax.simulate(solution, shocks=whole.state.values[:12])
    rest = olgjax.simulate(solution, shocks=whole.state.values[12:], start=first)
    np.testing.assert_allclose(np.c_[rest.year, rest.capital], np.c_[whole.year, whole.capital][12:], rtol=1e-5)
    np.testing.assert_allclose(whole.old_age_ratio, olgjax.transition(ageing()).old_age_ratio[:-1], rtol=1e-5)


@pytest.mark.slow
def test_it_is_as_accurate_where_the_young_all_sit_at_the_borrowing_limit():
    economy = olgjax.economy("agg", grid="small", demography={"last_age": 100, "projection": populations.projection()})
    solution = olgjax.solve(economy, accuracy="draft")  # its long run may need the fallback to another head
    residual = solution.summary()["relative_residual"]
    long_run = residual["by_date"]["mean"][-1]
    assert residual["worst"] < max(1e-3, 3 * long_run)  # knots are added only above that
    assert solution.policy.operator.head == HEADS[solution.method["head"]["name"]]


def test_what_has_no_meaning_in_calendar_time_is_refused(solution):
    for call, message in (
        (lambda: olgjax.reform(solution, LATER, start="slump"), "no meaning in calendar time"),
        (lambda: olgjax.reform(solution, {"pension": {"defined_benefit": 1}}, keep_mean_benefit=True), "at once"),
        (lambda: olgjax.solve(ageing(), trainer="adam"), "has no sweeps"),
        (lambda: olgjax.grid_error(ageing(), aggregate_risk=True), "no projection"),
        (lambda: solution.consumption(40, 1.0, time=10), "give a distribution too"),
        (lambda: solution.consumption(40, 1.0, time=2050), "not a calendar year"),
    ):
        with pytest.raises(olgjax.InputError, match=message):
            call()


@pytest.mark.slow
def test_a_saved_run_gives_the_same_policies_at_any_date(solution, tmp_path):
    loaded = olgjax.load(olgjax.save(solution, tmp_path / "run"))
    later = olgjax.simulate(solution, years=30).distribution
    assert loaded.summary() == solution.summary()
    for given in ({}, {"distribution": later}):
        both = [each.consumption([30, 60, 80], 3.0, 1, 2, **given) for each in (solution, loaded)]
        np.testing.assert_allclose(*both, rtol=1e-5)
    assert abs(solution.value(70, 1.0, distribution=later) - solution.value(70, 1.0, distribution=later, time=0)) > 0.01


@pytest.mark.slow
def test_the_first_cohort_realises_its_value_under_the_policy_and_death_rates_that_it_meets(idio_solution):
    timetables = {"retirement_age": {"years": [10, 30], "values": [65, 70]}}
    found = olgjax.check(olgjax.solve(ageing(pension=timetables), accuracy="draft"), years=100)
    plain = olgjax.check(idio_solution, years=100)["value_error"]  # the grid's error, which is the same in both
    assert found["status"] == "converged" and found["consumption_error"]["weighted_mean"] < 1e-3
    assert found["value_error"]["mean"] == pytest.approx(
        plain["mean"], abs=0.3 * abs(plain["mean"]) + 4 * plain["standard_error"]
    )


@pytest.mark.slow
def test_knots_are_added_before_a_large_jump_that_is_announced(idio_solution):
    change = {"pension": {"contribution_rate": 0.25, "defined_benefit": 1}}
    found = olgjax.reform(idio_solution, change, announced=10, start="slump")
    assert json.loads(found.accuracy)["relative_residual"]["worst"] < 1e-3
    rates = found.contribution_rate.sel(case="changed")
    np.testing.assert_allclose(rates.sel(statistic=["p05", "p95"], time=7.5), 0.12, rtol=1e-5)
    assert rates.sel(statistic="p05", time=10) < 0.25 < rates.sel(statistic="p95", time=10)


@pytest.mark.slow
def test_a_timetable_with_no_delay_is_the_reform_without_one(idio_solution):
    plain, timed = (
        olgjax.reform(idio_solution, {"pension": {"contribution_rate": rate}})
        for rate in (0.14, {"years": [0], "values": [0.14]})
    )
    assert "by_date" in json.loads(timed.accuracy)["relative_residual"]
    np.testing.assert_allclose(timed.consumption_equivalent, plain.consumption_equivalent, atol=POINTS)


@pytest.mark.slow
@pytest.mark.parametrize("parts", [{}, RICH], ids=["the paper's", "work, debt and types"])
def test_a_fiftieth_of_the_shocks_gives_perfect_foresight(parts):
    economy, timing = ageing(shocks=FIFTIETH, **parts), {"announced": 5, "phase_in": 12}
    found = olgjax.reform(olgjax.solve(economy, accuracy="draft"), LATER, **timing)
    foreseen = olgjax.perfect_foresight(economy, LATER, **timing)
    np.testing.assert_allclose(found.consumption_equivalent, foreseen.consumption_equivalent, atol=POINTS)
    assert abs(found.consumption_equivalent).max() > 50 * POINTS
    for name in ("capital", "debt", "contribution_rate"):
        both = [each[name].sel(statistic="mean", case=["baseline", "changed"]) for each in (found, foreseen)]
        np.testing.assert_allclose(*both, rtol=5e-4)


@pytest.mark.slow
def test_every_command_takes_a_run_in_calendar_time(solution, tmp_path):
    run = olgjax.save(solution, tmp_path / "run")
    assert main(["simulate", f"run={run}", "years=50", f"out={run}"]) == 0
    assert pd.read_csv(run / "aggregates.csv").year[1] == populations.START + 2.5
    assert main(["impulse", f"run={run}", "histories=64", f"out={run}"]) == 0
    assert pd.read_csv(run / "responses.csv").output[0] < 0
    assert {"pyramid", "outlook", "residual_by_date"} <= {each.stem for each in (run / "figures").iterdir()}
    out = tmp_path / "later"
    assert (
        main(["reform", f"run={run}", "+change.pension.retirement_age=67", "announced=5", "phase_in=12", f"out={out}"])
        == 0
    )
    assert pd.read_csv(out / "transition.csv").labour_change[1] == 0
    assert {"pyramid", "outlook", "welfare"} <= {each.stem for each in (out / "figures").iterdir()}

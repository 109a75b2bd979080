"""Reforms and their welfare, with and without aggregate risk."""

import json

import numpy as np
import pandas as pd
import pytest

import olgjax
from olgjax.analysis.welfare.changes import Reform
from olgjax.analysis.welfare.equivalents import Cohorts, Values, welfare
from olgjax.analysis.welfare.scale import steady_scale
from olgjax.cli.main import main
from olgjax.solver.scenarios import Scenario
from olgjax.solver.steady import equilibrium_of

HIGHER = {"pension": {"contribution_rate": 0.14}}


def small(name="agg_idio", **changes):
    return olgjax.economy(name, grid="small", **changes)


def reformed_economy(steady, change):
    return Reform.of(Scenario.of(steady), change).reformed.economy


def mean_of(found, name, case="changed"):
    return found[name].sel(case=case, statistic="mean").values


@pytest.fixture(scope="module")
def higher(idio_solution):
    return olgjax.reform(idio_solution, HIGHER)


@pytest.fixture(scope="module")
def foreseen():
    return olgjax.perfect_foresight(small(), HIGHER)


def test_a_reform_that_changes_nothing_changes_nothing(idio_solution):
    found = olgjax.reform(idio_solution, {}, seed=1)
    assert abs(found.consumption_equivalent).max() < 1e-4
    assert abs(found.capital.sel(case="difference")).max() < 2e-4 * mean_of(found, "capital").mean()
    assert json.loads(found.change) == {}


def test_the_old_gain_from_higher_contributions_and_the_unborn_lose(higher):
    gain = higher.consumption_equivalent
    np.testing.assert_allclose(higher.age_at_reform, np.arange(-80, 95, 2.5))
    assert gain.sel(age_at_reform=slice(50, None)).min() > 0 > gain.sel(age_at_reform=slice(None, 25)).max()
    assert (np.sign(higher.wealth_equivalent) == np.sign(gain)).all()
    # The same benefit for all is worth most to the poorest.
    assert np.all(np.diff(higher.consumption_equivalent_by_wealth.sel(age_at_reform=70)) < 0)
    assert np.all(np.diff(higher.consumption_equivalent_by_income.sel(age_at_reform=70)) < 0)
    older = higher.population.sel(age_at_reform=slice(45, None)).sum()
    assert older < higher.share_of_living_who_gain < 1 - higher.population.sel(age_at_reform=slice(None, 25)).sum()
    parts = higher.long_run_direct + higher.long_run_crowding_out + higher.long_run_aggregate_risk
    assert parts == pytest.approx(float(gain[0]), abs=2e-4)
    accuracy = json.loads(higher.accuracy)
    assert accuracy["transition_residual"]["mean"] < 2 * accuracy["residual"]["mean"]


def test_two_seeds_agree_as_their_errors_say(higher, idio_solution):
    other = olgjax.reform(idio_solution, HIGHER, seed=1)
    assert 0 < abs(other.consumption_equivalent - higher.consumption_equivalent).max() < 2e-4
    assert 0 < higher.consumption_equivalent_error.max() < 1e-4


@pytest.mark.slow
def test_a_small_reform_and_its_opposite_have_opposite_effects(agg_solution):
    up, down = (olgjax.reform(agg_solution, {"pension": {"contribution_rate": rate}}) for rate in (0.125, 0.115))
    for first, second in (
        (up.consumption_equivalent, down.consumption_equivalent),
        (up.wealth_equivalent, down.wealth_equivalent),
        (mean_of(up, "capital", "difference"), mean_of(down, "capital", "difference")),
    ):
        assert abs(first + second).max() < 0.05 * abs(first).max()


def test_with_little_risk_a_reform_is_the_perfect_foresight_one(foreseen):
    quiet = small(shocks={"productivity": [0.999, 0.999, 1.001, 1.001], "depreciation": [0.1004, 0.0996] * 2})
    found = olgjax.reform(olgjax.solve(quiet, accuracy="draft"), HIGHER)
    np.testing.assert_allclose(mean_of(found, "capital"), mean_of(foreseen, "capital"), rtol=1e-4)
    np.testing.assert_allclose(found.consumption_equivalent, foreseen.consumption_equivalent, atol=2e-4)
    # The poorest have the largest gains, and the draft's error with them.
    np.testing.assert_allclose(
        found.consumption_equivalent_by_wealth, foreseen.consumption_equivalent_by_wealth, atol=6e-4
    )
    np.testing.assert_allclose(found.wealth_equivalent, foreseen.wealth_equivalent, atol=3e-3)


@pytest.mark.slow
def test_newborns_gain_what_their_simulated_lives_gain(higher, idio_solution):
    reformed = olgjax.solve(reformed_economy(idio_solution.steady_state, HIGHER), accuracy="draft")
    gains, scales = [], []
    for seed in range(8):
        before, after = (
            olgjax.simulate_households(s, households=200, seed=seed, start=idio_solution.steady_state.population)
            for s in (idio_solution, reformed)
        )
        gains.append(float((after.lifetime_utility - before.lifetime_utility).mean()))
        scales.append(
            float((before.consumption**-0.5 * np.exp(-0.068 * before.time)).fillna(0).integrate("age").mean())
        )
    realised = idio_solution.economy.preferences.equivalent(np.array(gains), np.mean(scales))
    promised = float(higher.consumption_equivalent.sel(age_at_reform=20))
    grid_error = 0.05 * abs(promised)  # with steps of 2.5 years
    assert realised.mean() == pytest.approx(promised, abs=3 * realised.std(ddof=1) / np.sqrt(8) + grid_error)


@pytest.mark.parametrize("sigma", [0.5, 1.0, 3.0])
def test_one_per_cent_more_consumption_is_worth_one_per_cent(sigma):
    steady = olgjax.steady_state(small(preferences={"risk_aversion": sigma}))
    life, consumption = steady.profiles(), steady.consumption_policy
    utility = np.log if sigma == 1 else lambda c: c ** (1 - sigma) / (1 - sigma)
    # A cohort's own distribution gives its expected utility, with no value function.
    flow = np.sum(steady.population * (utility(1.01 * consumption) - utility(consumption)), axis=(1, 2)) / life["mass"]
    gain = 2.5 * flow @ np.cumprod(1 / (1 + 2.5 * (0.068 + life["death_rate"])))
    scale = steady_scale(steady)[0, 0, :, 0].mean()
    assert steady.economy.preferences.equivalent(gain, scale) == pytest.approx(0.01, rel=5e-3)


def test_an_economy_that_is_one_per_cent_richer_gains_one_per_cent():
    # With no bequest motive, higher productivity scales every quantity in the long run.
    economy = small(preferences={"bequest_strength": 0, "discount_rate": 0.05})
    found = olgjax.perfect_foresight(economy, {"shocks": {"productivity": 1.01**0.64 * economy.shocks.productivity}})
    assert found.consumption_equivalent[0] == pytest.approx(0.01, rel=0.02)
    assert found.long_run_direct == pytest.approx(0, abs=1e-9)


def test_the_wealth_equivalent_makes_a_household_indifferent(foreseen):
    steady = olgjax.steady_state(small())
    reformed = olgjax.steady_state(reformed_economy(steady, HIGHER))
    owed = -foreseen.wealth_equivalent_by_income.sel(age_at_reform=-80, income_state=1)
    compensated = np.interp(owed, reformed.wealth_nodes, reformed.value[0, :, 1])
    assert compensated == pytest.approx(steady.value[0, 0, 1], abs=1e-4)
    assert mean_of(foreseen, "capital")[[0, -1]] == pytest.approx([steady.capital, reformed.capital], rel=1e-4)


def test_an_announced_reform_comes_in_as_planned_and_is_anticipated():
    found = olgjax.perfect_foresight(small(), HIGHER, announced=10, phase_in=10)
    rates = mean_of(found, "contribution_rate")
    np.testing.assert_allclose(rates[:10], [0.12] * 4 + [0.1225, 0.1275, 0.1325, 0.1375, 0.14, 0.14])
    assert mean_of(found, "capital", "difference")[3] < -1e-3
    assert abs(found.consumption_equivalent.sel(age_at_reform=92.5)) < 1e-4  # dead by then


def test_later_retirement_raises_labour_and_recalls_retirees_unless_it_is_slow():
    later = {"pension": {"retirement_age": 67}}
    with pytest.warns(olgjax.OlgjaxWarning, match="lose their pension"):
        found = olgjax.perfect_foresight(small(), later)
    assert json.loads(found.steady_state)["labour"] == pytest.approx(1.039, abs=0.002)
    assert json.loads(olgjax.perfect_foresight(small(), later, phase_in=10).notes) == []


def test_a_cohort_is_valued_under_each_economys_own_switch_of_income_state():
    steady = olgjax.steady_state(small(pension={"earnings_link": 1}))
    before, value = equilibrium_of(steady), np.asarray(steady.value).swapaxes(0, 1)[..., None]
    same = Values(value, value, steady_scale(steady))
    unborn = Values(*(table[:, :1] for table in (value, value, same.scale)))
    # The values stay the same, but those who turn 65 work for one more step, so their income may switch once more.
    chance = (1 - np.exp(-0.066 * 2.5)) / 2
    switching = np.where(steady.ages[:, None, None] < 67.5, [[1 - chance, chance], [chance, 1 - chance]], np.eye(2))
    both = np.where(steady.ages[:, None, None] < 65, switching, np.eye(2)), switching
    gains = welfare(Cohorts.of(before.model, before.state, same, unborn, both)).consumption_equivalent_by_income
    low = steady.population[17, :, 0]  # the low earners who are about to turn 65
    gain = chance * low @ (value[:, 18, 1, 0] - value[:, 18, 0, 0])
    assert gains.sel(age_at_reform=65)[0] == pytest.approx(
        steady.economy.preferences.equivalent(gain, low @ same.scale[:, 18, 0, 0]), abs=1e-9
    )
    assert abs(gains.drop_sel(age_at_reform=65)).max() < 1e-9


def test_welfare_is_continuous_where_retirement_crosses_the_edge_of_a_cell():
    steady = olgjax.steady_state(small(pension={"earnings_link": 1}))
    up, down = (
        olgjax.perfect_foresight(steady, {"pension": {"retirement_age": age}}, phase_in=0.1).consumption_equivalent
        for age in (65.01, 64.99)
    )
    assert max(abs(up).max(), abs(down).max()) < 2e-3


def test_inputs_without_units_keep_the_baselines_labour():
    steady = olgjax.steady_state(small())
    in_dollars = {"wage_profile": {"ages": [20, 45, 70], "wages": [21000, 44000, 30000]}}
    for income in (in_dollars, {"ar1": {"persistence": 0.936, "variance": 0.13, "states": 2}}):
        assert olgjax.steady_state(reformed_economy(steady, {"income": income})).labour == pytest.approx(1)
    doubled = reformed_economy(steady, {"income": {"levels": [0.708, 5.658]}})
    assert olgjax.steady_state(doubled, throw=False).labour == pytest.approx(2)


def test_later_retirement_lowers_contributions_under_defined_benefits():
    steady = olgjax.steady_state(small(pension={"defined_benefit": 1}))
    later = olgjax.steady_state(reformed_economy(steady, {"pension": {"retirement_age": 67.5}}))

    def replacement(each, age):
        return each.pension * each.profiles()["mass"][each.ages < age].sum() / (each.wage * each.labour)

    assert replacement(later, 67.5) == pytest.approx(replacement(steady, 65))


def test_nobody_gains_from_rounding():
    found = olgjax.perfect_foresight(small(), {"pension": {"defined_benefit": 1}})
    assert found.share_of_living_who_gain == 0


def test_a_gain_that_no_consumption_can_match_is_named():
    economy = small(preferences={"risk_aversion": 5}).replace(grid={"wealth_max": 150})
    with pytest.warns(olgjax.OlgjaxWarning, match="equivalents are undefined"):
        found = olgjax.perfect_foresight(economy, {"pension": {"contribution_rate": 0.18}})
    oldest = found.sel(age_at_reform=90)
    assert np.isnan([oldest.consumption_equivalent, oldest.consumption_equivalent_error]).all()
    assert oldest.wealth_equivalent > 0


def test_a_start_from_another_grid_is_refused(idio_solution):
    paths = olgjax.simulate(idio_solution, years=5)
    with pytest.raises(olgjax.InputError, match="another grid"):
        olgjax.reform(idio_solution, HIGHER, start=paths.assign_coords(wealth=1.3 * paths.wealth))


def test_a_users_own_figures_survive(idio_solution, tmp_path, capsys):
    base, paper = olgjax.save(idio_solution, tmp_path / "base"), tmp_path / "paper"
    (paper / "figures").mkdir(parents=True)
    (paper / "figures" / "welfare.png").write_text("mine")
    assert main(["impulse", f"run={base}", f"out={paper}"]) == 2
    command = ["reform", f"run={base}", "aggregate_risk=false", "+change.taxes.labour=0.1", f"out={paper}"]
    assert main(command) == 2
    assert main([*command, "report=false"]) == 0
    assert (paper / "figures" / "welfare.png").read_text() == "mine"
    assert main(["impulse", f"run={base}", "report=false", f"out={paper}"]) == 2
    assert "holds a run of `olgjax reform`" in capsys.readouterr().err
    assert main([*command, "model.taxes.labour=0.1"]) == 2
    assert "Did you mean +change.taxes.labour?" in capsys.readouterr().err


def test_a_new_tax_is_rebated_along_the_whole_path():
    found = olgjax.perfect_foresight(small(), {"taxes": {"consumption": 0.1}}, announced=5)
    revenue = 0.1 * (found.time >= 5) * mean_of(found, "consumption")
    mass = olgjax.steady_state(small()).population.sum()
    np.testing.assert_allclose(mean_of(found, "rebate") * mass, revenue, atol=1e-6)
    before, after = mean_of(found, "consumption", "difference")[1:3]
    assert before > 0 > after  # people buy before the price rises


def test_a_short_horizon_is_named():
    with pytest.raises(olgjax.ConvergenceError, match="horizon is too short") as caught:
        olgjax.perfect_foresight(small(), HIGHER, years=10, horizon=15)
    gaps = json.loads(caught.value.result.accuracy)
    assert gaps["market_gap"] < 1e-6 < 1e-3 < gaps["end_gap"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"preferences": {"risk_aversion": 2}}, "preferences.risk_aversion: utilities"),
        ({"firm": {"productivity_growth": 0.01}}, "other preferences"),
        ({"demography": {"last_age": 100}}, "age grid"),
        ({"demography": {"mortality": 0.9}}, "different death rates"),
        ({"grid": {"wealth_max": 80}}, "own grid"),
        ({"income": {"switching_rates": [[-0.1, 0.1], [0.2, -0.2]]}}, "share of people"),
        ({"income": {"levels": [1], "switching_rates": [[0]]}}, "number of shock states or income states"),
        ({"pension": {"contribution": 0.1}}, "Did you mean contribution_rate"),
        (0.14, "change must be sections"),
    ],
)
def test_changes_that_cannot_be_compared_are_refused(idio_solution, change, message):
    with pytest.raises(olgjax.InputError, match=message):
        olgjax.reform(idio_solution, change)


def test_the_command_writes_its_tables_and_report(idio_solution, tmp_path, capsys):
    base, out = olgjax.save(idio_solution, tmp_path / "base"), tmp_path / "out"
    command = ["reform", f"run={base}", "+change.pension.defined_benefit=1", f"out={out}"]
    for extra, message in (
        ("+change.pension.rate=1", "Unknown key change.pension.rate"),
        ("horizon=500", "only with aggregate_risk=false"),
        ("start=bust", "start must be one of"),
    ):
        assert main([*command, extra]) == 2
        assert message in capsys.readouterr().err
    assert main([*command, "start=slump"]) == 0
    welfare = pd.read_csv(out / "welfare.csv", index_col="age_at_reform")
    assert welfare.consumption_equivalent[80] > 0.02  # a fixed benefit shields the old from the slump
    path = pd.read_csv(out / "transition.csv")
    assert np.ptp(path.pension) < 1e-6 < path.contribution_rate[0] - 0.12
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["status"], summary["change"]) == ("converged", {"pension.defined_benefit": [0, 1]})
    assert {path.stem for path in (out / "figures").iterdir()} >= {"welfare", "transition", "transition_by_age"}
    assert olgjax.load(out).economy.pension.defined_benefit == 1
    assert main(["simulate", f"run={out}", "years=50", f"out={tmp_path / 'simulated'}"]) == 0
    assert np.ptp(pd.read_csv(tmp_path / "simulated" / "aggregates.csv").pension) < 1e-6
    back = ["reform", f"run={out}", "+change.pension.defined_benefit=0", "report=false", f"out={tmp_path / 'back'}"]
    assert main(back) == 0
    gains = [
        json.loads((tmp_path / name / "summary.json").read_text())["long_run"]["total"] for name in ("out", "back")
    ]
    assert gains[1] == pytest.approx(-gains[0], abs=3e-4)  # a draft's error
    assert main(command) == 2
    assert main([*command, "aggregate_risk=false", "overwrite=true", "report=false"]) == 0
    assert abs(pd.read_csv(out / "welfare.csv").consumption_equivalent).max() < 1e-6  # no risk, so none to share
    assert not (out / "report.html").exists()

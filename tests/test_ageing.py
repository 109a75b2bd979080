"""Projections and timetables without aggregate risk, against closed forms, the steady state and the goods market."""

import json

import numpy as np
import pandas as pd
import populations
import pytest
from populations import START, death_rate, inline, people, table

import olgjax
from olgjax.cli.main import main

STEP = 2.5
LATER = {"years": [5, 17.5], "values": [65, 67]}
RICH = {
    "preferences": {"discount_rate": 0.04},
    "labour": {"kind": "separable", "disutility": 0.7},
    "income": {"types": {"levels": [0.7, 1.3], "mortality": [1.4, 0.7]}},
    "pension": {"defined_benefit": 1},
    "budget": {"spending": 0.1, "debt": 0.5, "closure": "labour", "adjustment": 0.1},
}


def small(name="agg_idio", **changes):
    return olgjax.economy(name, grid="small", **changes)


def ageing(name="agg_idio", **changes):
    return small(name, demography={"projection": populations.projection()}, **changes)


def unexplained(path, migrants=True):
    """Output less its uses, over output, from the published series alone. Depreciation is 10% on average."""
    invested = (
        path.capital.diff("time", label="lower") / float(path.time[1]) + (0.1 + path.population_growth) * path.capital
    )
    return (path.output + migrants * path.migrants_wealth - path.consumption - path.spending - invested) / path.output


@pytest.fixture(scope="module")
def path():
    return olgjax.transition(ageing())


def test_the_pyramid_and_the_goods_market_are_right_to_first_order(path):
    finer = olgjax.transition(ageing().replace(grid={"age_steps": 60}))
    years = np.array([2025, 2050, 2080])
    exact = np.array([populations.old_age_ratio(year) for year in years])
    coarse, fine = (each.old_age_ratio.sel(time=years - START).values for each in (path, finer))
    np.testing.assert_allclose(2 * fine - coarse, exact, rtol=(STEP * 0.03) ** 2)  # the old die at about 3% a year
    gaps = [abs(unexplained(each)).max() for each in (path, finer)]
    assert gaps[1] < 0.6 * gaps[0] < 0.6 * 1.5 / 30
    np.testing.assert_allclose(unexplained(finer), finer.goods_market_gap[:-1], atol=1e-5)
    with_migrants, without = (
        abs(2 * unexplained(finer, each) - unexplained(path, each)).max() for each in (True, False)
    )
    assert with_migrants < 0.2 * without  # what is left on ever finer grids
    assert (path.migrants_wealth.sel(time=slice(55, None)) == 0).all()


def test_the_whole_population_grows_as_the_table_does(path):
    ages = np.linspace(20, 95, 751)
    sizes = np.array([np.trapezoid(people(year, ages), ages) for year in (2025, 2075)])
    grown = np.prod(1 + STEP * path.population_growth.values[:20])
    assert grown == pytest.approx(sizes[1] / sizes[0], rel=0.01)


@pytest.mark.parametrize("growth", [0.0, 0.008])
def test_a_stable_population_gives_the_steady_state(growth):
    ages = populations.AGES + 0.5
    rates = death_rate(2020, ages)
    alive = np.exp(-(np.cumsum(rates) - rates / 2))
    stable = table(lambda year, age: alive * np.exp(growth * (year - 2000 - age)))
    given = {"population": inline(stable), "death_rates": inline(table(death_rate, improvement=0)), "start_year": START}
    found = olgjax.transition(small(demography={"population_growth": growth, "projection": given}))
    life_table = {"ages": ages, "death_rates": rates}
    steady = olgjax.steady_state(small(demography={"population_growth": growth, "life_table": life_table}))
    for name in ("capital", "interest_rate", "pension", "old_age_ratio", "population_growth", "migrants_wealth"):
        np.testing.assert_allclose(found[name], getattr(steady, name), rtol=1e-6, atol=1e-9)


def test_fewer_births_leave_the_living_as_they_are_and_lead_to_that_steady_state():
    found = olgjax.perfect_foresight(small(), {"demography": {"population_growth": -0.01}}, announced=10, years=250)
    shares, before = found.population_by_age.values, found.population_by_age.values[0]
    ratios = shares[12] / before  # after 30 years, the last 20 of them with fewer births
    np.testing.assert_allclose(ratios[8:], ratios[-1], rtol=1e-9)
    assert ratios[0] / ratios[-1] == pytest.approx(np.exp(-0.01 * 20), rel=0.01)
    steady, last = (
        olgjax.steady_state(small().replace(demography={"population_growth": -0.01})),
        found.sel(case="changed").isel(time=-1),
    )
    for name in ("interest_rate", "replacement_rate", "old_age_ratio"):
        assert float(last[name][0]) == pytest.approx(getattr(steady, name), rel=1e-4)
    assert (found.old_age_ratio.sel(case="difference", time=slice(None, 10)) < 1e-12).all()


def test_households_save_for_the_longer_lives_that_they_foresee():
    found = olgjax.transition(small(demography={"mortality": {"years": [20, 20], "values": [1, 0.6]}}), years=250)
    assert np.ptp(found.old_age_ratio.sel(time=slice(None, 20)).values) < 1e-12
    assert found.consumption[0] < json.loads(found.steady_state)["consumption"] - 1e-3
    steady = olgjax.steady_state(small().replace(demography={"mortality": 0.6}))
    assert float(found.interest_rate[-1]) == pytest.approx(steady.interest_rate, rel=1e-4)


@pytest.mark.parametrize(
    ("key", "value", "timetable", "timing"),
    [
        ("contribution_rate", 0.14, {"years": [0], "values": [0.14]}, {}),
        ("contribution_rate", 0.14, {"years": [5, 15], "values": [0.12, 0.14]}, {"announced": 5, "phase_in": 10}),
        ("retirement_age", 67, LATER, {"announced": 5, "phase_in": 12.5}),
    ],
)
def test_a_timetable_is_the_same_as_notice_and_a_phase_in(key, value, timetable, timing):
    plain = olgjax.perfect_foresight(small(), {"pension": {key: value}}, **timing)
    timed = olgjax.perfect_foresight(small(), {"pension": {key: timetable}})
    np.testing.assert_allclose(timed.consumption_equivalent, plain.consumption_equivalent, atol=1e-5)


def test_each_key_follows_its_own_timetable_and_the_baselines_value_until_then():
    baseline = small(
        demography={"projection": {"start_year": 2030}}, taxes={"labour": {"years": [2030, 2050], "values": [0, 0.08]}}
    )
    change = {"taxes": {"labour": {"years": [2040], "values": [0.01]}, "bequests": 0.1}}
    change["pension"] = {"contribution_rate": {"years": [2.5, 7.5], "values": [0.13, 0.15]}}
    found = olgjax.perfect_foresight(baseline, change, announced=20).sel(statistic="mean").isel(time=slice(6))
    np.testing.assert_allclose(found.labour_tax.sel(case="baseline"), 0.005 + 0.01 * np.arange(6))
    np.testing.assert_allclose(found.labour_tax.sel(case="changed"), [0.005, 0.015, 0.025, 0.035, 0.01, 0.01])
    np.testing.assert_allclose(found.contribution_rate.sel(case="changed"), [0.12, 0.135, 0.145, 0.15, 0.15, 0.15])
    assert (found.year[1], found.birth_year.sel(age_at_reform=60)) == (2032.5, 1970)


@pytest.mark.parametrize(
    "baseline",
    [
        {
            "pension": {"defined_benefit": 1},
            "shocks": {"productivity": {"years": [0, 10], "values": [[1] * 4, [1.2] * 4]}},
        },
        pytest.param(
            {"budget": {"debt": {"years": [0, 10], "values": [0.6, 0.3]}, "adjustment": 0.1}}, marks=pytest.mark.slow
        ),
    ],
)
def test_a_timetable_for_next_to_nothing_leaves_the_baselines_own_as_they_are(baseline):
    found = olgjax.perfect_foresight(
        small(**baseline), {"pension": {"earnings_link": {"years": [60, 61], "values": [0, 1e-6]}}}
    )
    assert abs(found.consumption_equivalent).max() < 1e-5


def test_a_reform_cannot_rewrite_the_past():
    change = {"demography": {"population_growth": {"years": [2015, 2035], "values": [0, -0.01]}}}
    found = olgjax.perfect_foresight(small(demography={"projection": {"start_year": 2025}}), change)
    ratio = found.old_age_ratio.sel(case="difference", statistic="mean")
    assert abs(ratio[0]) < 1e-12 < ratio[1]


@pytest.mark.parametrize("more", [{}, {"contribution_rate": 0.13}])
def test_a_new_retirement_age_sets_the_same_defined_benefit_with_a_timetable_and_without(more):
    with pytest.warns(olgjax.OlgjaxWarning, match="lose their pension"):
        plain, timed = (
            olgjax.perfect_foresight(small(pension={"defined_benefit": 1}), {"pension": {"retirement_age": age} | more})
            for age in (67, {"years": [0], "values": [67]})
        )
    np.testing.assert_allclose(timed.consumption_equivalent, plain.consumption_equivalent, atol=1e-5)


def test_a_reform_along_a_projection_that_changes_nothing_gains_nothing(path):
    found = olgjax.perfect_foresight(path, {})
    np.testing.assert_allclose(found.capital.sel(case="baseline", statistic="mean"), path.capital, rtol=1e-9)
    assert abs(found.consumption_equivalent).max() < 1e-9


def test_along_a_projection_one_per_cent_more_of_everything_gains_one_per_cent():
    # With no bequest motive, higher productivity scales every quantity once the first wealth is forgotten.
    economy = ageing(preferences={"bequest_strength": 0, "discount_rate": 0.05})
    found = olgjax.perfect_foresight(economy, {"shocks": {"productivity": 1.01**0.64 * economy.shocks.productivity}})
    np.testing.assert_allclose(found.consumption_equivalent.sel(age_at_reform=slice(None, -30)), 0.01, rtol=0.02)


def test_a_defined_benefit_keeps_its_replacement_rate_and_contributions_pay():
    found = olgjax.transition(ageing(pension={"defined_benefit": 1}))
    np.testing.assert_allclose(found.replacement_rate, found.replacement_rate[0], rtol=1e-9)
    np.testing.assert_allclose(found.contribution_rate, found.replacement_rate * found.old_age_ratio, rtol=1e-9)
    assert float(found.contribution_rate[0]) == pytest.approx(0.12)


@pytest.mark.slow
def test_a_benefit_indexed_to_todays_wage_follows_it():
    rates = {}
    for indexation in ("steady", "wage"):
        economy = small(pension={"defined_benefit": 1, "replacement_rate": 0.4, "indexation": indexation})
        found = olgjax.perfect_foresight(economy, {"shocks": {"productivity": 1.05 * economy.shocks.productivity}})
        rates[indexation] = found.replacement_rate.sel(case="changed", statistic="mean")
    np.testing.assert_allclose(rates["wage"], 0.4)
    assert rates["steady"][0] > 0.41


@pytest.mark.slow
@pytest.mark.parametrize(("closure", "adjustment"), [("labour", 0.1), ("consumption", None), ("spending", 0.1)])
def test_work_debt_and_types_clear_their_markets_along_a_projection(closure, adjustment):
    changes = RICH | {"budget": RICH["budget"] | {"closure": closure, "adjustment": adjustment}}
    changes |= {"taxes": {"labour": 0.15 * (closure != "labour")}}
    found = olgjax.transition(ageing(**changes), years=250)
    assert abs(unexplained(found)).max() < 1.5 / 30
    spent = found.spending + found.rebate + (found.interest_rate - found.population_growth) * found.debt
    np.testing.assert_allclose(found.debt.diff("time") / STEP, (spent - found.tax_revenue)[:-1], atol=1e-5)
    if adjustment is None:
        np.testing.assert_allclose(found.debt, found.debt[0], rtol=1e-7)
    else:
        assert np.ptp(found.debt_to_output.values) > 0.01 > 100 * abs(found.debt_to_output[-1] - 0.5)


@pytest.mark.slow
def test_debt_does_not_run_away_from_a_first_guess_near_the_rules_bound():
    budget = {"debt": 0.6, "adjustment": 0.1, "closure": "labour", "spending": 0.15}
    found = olgjax.transition(ageing(pension={"defined_benefit": 1}, budget=budget), years=250)
    assert float(found.debt_to_output[-1]) == pytest.approx(0.6, abs=1e-3)


class Grant(olgjax.Rule):
    amount: float

    def transfers(self, ledger):
        return self.amount * (ledger.age < 30)


@pytest.mark.slow
def test_a_field_of_a_users_rule_follows_its_timetable():
    economy = small("agg", rules=[Grant({"years": [0, 10], "values": [0.02, 0.06]})])
    paid = olgjax.transition(olgjax.economy(**economy.settings())).paid_by_Grant
    np.testing.assert_allclose(paid[:6] / paid[-1], np.array([0.025, 0.035, 0.045, 0.055, 0.06, 0.06]) / 0.06)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"preferences": {"discount_rate": LATER}}, "discount_rate cannot follow a timetable"),
        ({"pension": {"retirement_age": {"years": [9, 5], "values": [65, 67]}}}, "years must be in order"),
        ({"pension": {"retirement_age": {"years": [5], "values": [65, 67]}}}, "has 2 entries"),
        ({"pension": {"retirement_age": {"years": [5, 9], "values": [65, 95]}}}, "after 9 years: .* a year inside"),
        ({"pension": {"retirement_age": {"years": [2030], "values": [67]}}}, "calendar years. Give .*start_year"),
        ({"budget": {"debt": {"years": [0, 9], "values": [0, 0.5]}}}, "needs a rule"),
        ({}, "Nothing changes"),
    ],
)
def test_a_timetable_that_cannot_be_followed_is_refused(changes, message):
    with pytest.raises(olgjax.InputError, match=message):
        olgjax.transition(small(**changes))


@pytest.mark.parametrize("change", [{"mortality": 0.9}, {"mortality": LATER | {"values": [1, 0.9]}}])
def test_death_rates_belong_to_the_baseline(change):
    with pytest.raises(olgjax.InputError, match="belongs to the baseline"):
        olgjax.perfect_foresight(small(), {"demography": change})


def test_the_commands_read_a_projection_and_compare_a_reform_with_its_path(path, tmp_path, capsys):
    base, out = tmp_path / "base", tmp_path / "later"
    assert main(["transition", "model=agg_idio", "grid=small", *populations.files(tmp_path), f"out={base}"]) == 0
    assert f"{populations.old_age_ratio(2050, 100):.3f} in 2050" in capsys.readouterr().err
    series = pd.read_csv(base / "transition.csv")
    np.testing.assert_allclose(series[["year", "capital"]], np.c_[START + path.time, path.capital], rtol=1e-7)
    assert json.loads((base / "summary.json").read_text())["status"] == "converged"
    assert {"pyramid", "outlook"} <= {each.stem for each in (base / "figures").iterdir()}
    (tmp_path / "population.csv").unlink()  # the run holds the numbers
    timetable = "+change.pension.retirement_age={years:[2030,2042],values:[65,67]}"
    assert main(["reform", f"run={base}", timetable, "report=false", f"out={out}"]) == 0
    reformed = pd.read_csv(out / "transition.csv")
    np.testing.assert_allclose(reformed.capital_baseline, series.capital, rtol=1e-7)
    assert reformed.labour_change[1] == 0 < reformed.labour_change[3] < reformed.labour_change[7]
    assert pd.read_csv(out / "welfare.csv", index_col="age_at_reform").birth_year[60] == START - 60

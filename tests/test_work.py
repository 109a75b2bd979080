"""Elastic labour, the progressive tax and permanent types, in the steady state."""

import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import olgjax

sys.path.insert(0, str(Path(__file__).parents[1] / "experiments"))

import conesa_krueger

# The economy for which an independent solver, by endogenous grid points, gives the first test's figures.
REFERENCE = {
    "labour": {"kind": "separable", "frisch_elasticity": 0.5, "disutility": 0.7},
    "preferences": {"discount_rate": 0.04},
    "taxes": {"progressivity": 0.18, "capital_income": 0.2, "consumption": 0.05},
    "budget": {"spending": 0.15, "debt": 0.6, "closure": "labour"},
}
TYPES = {"shares": [0.6, 0.4], "levels": [0.7, 1.5], "mortality": [1.4, 0.7]}
US_BENDS = {"earnings": [0.221, 1.331], "rates": [0.9, 0.32, 0.15]}


def small(name="agg_idio", **changes):
    return olgjax.economy(name, grid="small", **changes)


def hourly_wage(steady):
    """Gross, by age and income state."""
    income = steady.economy.income
    return steady.wage * income.labour_scale * income.efficiency(np.asarray(steady.ages), np)[:, None, :]


@pytest.mark.slow
def test_separable_labour_with_taxes_and_debt_matches_an_independent_solver():
    steady = olgjax.steady_state(olgjax.economy("agg_idio", **REFERENCE))
    assert steady.interest_rate == pytest.approx(0.0340, abs=0.0004)
    assert steady.capital == pytest.approx(4.654, rel=0.006)
    assert steady.labour == pytest.approx(0.9935, rel=0.003)
    assert steady.labour_tax == pytest.approx(0.1433, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize("risk", conesa_krueger.RISKS)
def test_conesa_and_kruegers_economies_match_an_independent_solver(risk):
    misses = conesa_krueger.extrapolated(risk, 66) - conesa_krueger.CONTINUOUS_TIME[risk]
    np.testing.assert_array_less(np.abs(misses), [0.1, 0.1, 0.03, 0.03, 0.2, 0.2, 0.3])


def test_a_frisch_elasticity_near_zero_gives_fixed_labour():
    fixed = olgjax.steady_state(small())
    for elasticity in (1e-2, 1e-4):
        labour = {"kind": "separable", "frisch_elasticity": elasticity, "disutility": 1.0}
        found = olgjax.steady_state(small(labour=labour))
        # Log hours are the elasticity times the log of the wage in utility, which is within ±5.
        for name in ("capital", "wage", "consumption", "labour", "consumption_policy"):
            np.testing.assert_allclose(getattr(found, name), getattr(fixed, name), rtol=5 * elasticity)


@pytest.mark.parametrize("name", ["agg", pytest.param("agg_idio", marks=pytest.mark.slow)])
def test_identical_types_equal_one_type(name):
    one = olgjax.steady_state(small(name))
    alike = {"shares": [0.3, 0.7], "levels": [2.0, 2.0], "mortality": [1.0, 1.0]}
    two = olgjax.steady_state(small(name, income={"types": alike}, pension={"career_link": 1, "bend_points": US_BENDS}))
    for key, figure in one.summary().items():  # the share of small bequests hangs on an interpolated median
        gap = 1e-4 if key == "small_bequest_share" else 1e-8
        np.testing.assert_allclose(two.summary()[key], figure, rtol=1e-6, atol=gap, err_msg=key)
    np.testing.assert_allclose(two.value, np.tile(one.value, 2), atol=1e-6)


@pytest.mark.parametrize("kind", ["separable", pytest.param("leisure", marks=pytest.mark.slow)])
def test_hours_meet_their_first_order_condition_at_the_borrowing_limit_too(kind):
    disutility = {"ages": [20, 65], "values": [0.5, 1.5]} if kind == "separable" else None
    steady = olgjax.steady_state(small(**REFERENCE).replace(labour={"kind": kind, "disutility": disutility}))
    at_work = np.asarray(steady.ages) < 65
    c, n, saving = (grid[at_work] for grid in (steady.consumption_policy, steady.hours_policy, steady.saving_policy))
    wage, n = hourly_wage(steady)[at_work], np.maximum(n, 1e-12)
    pay = (1 - 0.12 - steady.labour_tax) * wage * n * (wage * n / steady.mean_earnings) ** -0.18
    if kind == "separable":
        substitution = np.interp(steady.ages[at_work], [20, 65], [0.5, 1.5])[:, None, None] * n**2 * c**1.5
    else:
        substitution = 0.58 / 0.42 * c / (1 - n)
    miss = np.abs(substitution / (0.82 * pay / n / 1.05) - 1)

    at_limit = np.abs(saving[:, 0]) < 1e-12
    assert at_limit.sum() > 3
    assert miss[:, 0].max() < 1e-7
    inheritance = steady.profiles()["inheritance"][at_work, None]
    np.testing.assert_allclose((1.05 * c[:, 0])[at_limit], (pay[:, 0] + inheritance)[at_limit])
    # Those who stay at a higher node have an action between its two sides', which is exact to second order.
    works, stays = n > 1e-9, np.abs(saving) < 1e-12
    assert miss[works & ~stays].max() < 1e-7
    assert miss[works & stays].max() < (2 / 40) ** 2 * 4
    assert np.all(steady.hours_policy[~at_work] == 0)


def test_a_disutility_that_is_left_out_gives_unit_hours_and_then_stays():
    economy = small(labour={"kind": "separable"})
    assert olgjax.steady_state(economy).hours == pytest.approx(1, abs=1e-5)
    larger_pension = economy.replace(pension={"contribution_rate": 0.3})
    assert larger_pension.labour.disutility == economy.labour.disutility
    assert abs(olgjax.steady_state(larger_pension).hours - 1) > 1e-3


class WageTax(olgjax.Rule):
    rate: float

    def transfers(self, ledger):
        return -self.rate * ledger.wage * ledger.labour


class TopRate(olgjax.Rule):
    def transfers(self, ledger):
        return -0.3 * jnp.maximum(ledger.wage * ledger.labour - 1.5 * ledger.mean_earnings, 0.0)


@pytest.mark.slow
def test_the_marginal_rates_of_a_users_rule_reach_the_household():
    labour = REFERENCE["labour"]
    own, bundled = (
        olgjax.steady_state(small(labour=labour, **tax))
        for tax in ({"rules": [WageTax(0.2)]}, {"taxes": {"labour": 0.2}})
    )
    for name in ("capital", "rebate", "hours_policy"):
        np.testing.assert_allclose(getattr(own, name), getattr(bundled, name), rtol=1e-6)

    steady = olgjax.steady_state(small(labour=labour, rules=[TopRate()]))
    wage, n, c = hourly_wage(steady), steady.hours_policy, steady.consumption_policy
    kept, above = 0.7 * n**2 * c**1.5 / np.maximum(wage, 1e-9), wage * n - 1.5 * steady.mean_earnings
    # Pay is exact at the ends of stretches of hours, each 3/64 of the usual hours.
    clear = (n > 0) & (np.abs(steady.saving_policy) > 1e-9) & (np.abs(above) > 0.05 * wage)
    for side, rate in ((above < 0, 0.12), (above > 0, 0.42)):
        assert (clear & side).sum() > 50
        np.testing.assert_allclose(kept[clear & side], 1 - rate, rtol=1e-6)


def test_types_have_their_own_lives_and_pensions_follow_the_bend_points():
    pension = {"career_link": 1, "bend_points": US_BENDS}
    steady = olgjax.steady_state(small("agg", income={"types": TYPES}, pension=pension))
    by_type, mass = steady.by_type, np.asarray(steady.population).sum(axis=1)
    career = by_type["earnings_by_type"] / steady.mean_earnings
    assert career[0] < 1.331 < career[1]
    formula = 0.9 * 0.221 + 0.32 * (np.minimum(career, 1.331) - 0.221) + 0.15 * np.maximum(career - 1.331, 0)
    np.testing.assert_allclose(by_type["pension_by_type"] / formula, (by_type["pension_by_type"] / formula)[0])
    assert mass[steady.ages > 65].sum(axis=0) @ by_type["pension_by_type"] == pytest.approx(0.12 * steady.wage)

    for index, factor in enumerate(TYPES["mortality"]):
        table = steady.economy.demography.life_table
        rates = factor * np.interp(steady.ages, table.ages, table.death_rates)
        np.testing.assert_allclose(mass[1:, index] / mass[:-1, index], 1 / (1 + 2.5 * rates[1:]))
    assert by_type["lifespan_by_type"][0] < by_type["lifespan_by_type"][1] - 5


@pytest.mark.parametrize("name", ["tables/types.csv", "figures/welfare_by_type.png"])
def test_a_users_file_in_the_way_of_the_report_on_types_is_found_before_any_work(name, tmp_path):
    steady = olgjax.steady_state(small("agg", income={"types": TYPES}))
    (tmp_path / name).parent.mkdir()
    (tmp_path / name).write_text("mine")
    result = steady if "tables" in name else olgjax.perfect_foresight(steady, {"pension": {"contribution_rate": 0.13}})
    with pytest.raises(olgjax.InputError, match=r"is in the way.*Move it"):
        olgjax.write_report(result, tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_equal_estates_reach_everyone_alike():
    steady = olgjax.steady_state(small("agg", demography={"estates": "equal"}, pension={"income_floor": 0}))
    life = steady.profiles()
    left = life["death_rate"] * life["mass"] @ life["wealth"] + life["mass"][-1] * life["wealth"][-1] / 2.5
    np.testing.assert_allclose(life["inheritance"], left / life["mass"].sum(), rtol=1e-7)


@pytest.mark.slow
def test_the_gradient_of_hours_agrees_with_differences():
    economy = small(**REFERENCE)

    def labour(progressivity):
        return olgjax.steady_state(economy.replace(taxes={"progressivity": progressivity})).labour

    with jax.enable_x64(True):
        gradient = float(jax.grad(labour)(0.18))
    assert gradient == pytest.approx((labour(0.181) - labour(0.179)) / 0.002, rel=1e-3)
    assert gradient < -0.2


def test_a_key_of_another_kind_of_labour_is_pointed_out():
    with pytest.warns(olgjax.OlgjaxWarning, match="frisch_elasticity has no effect .*kind=fixed"):
        small(labour={"frisch_elasticity": 1.0})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"labour": {"kind": "elastic"}}, "labour.kind.*separable"),
        ({"labour": {"kind": "separable", "frisch_elasticity": 0}}, "labour.frisch_elasticity"),
        ({"labour": {"kind": "separable", "disutility": -1}}, "labour.disutility"),
        ({"labour": {"kind": "leisure", "leisure_share": 58}}, "labour.leisure_share"),
        ({"taxes": {"progressivity": 18}}, "taxes.progressivity"),
        ({"income": {"types": {"shares": [0.5, 0.5], "levels": [1, 2, 3]}}}, "types.*entries"),
        ({"income": {"types": {"shares": [0.5, 0.2]}}}, "types.shares"),
        ({"income": {"types": {"mortality": [1, -1]}}}, "types.mortality"),
        ({"pension": {"bend_points": {"earnings": [0.2, 1.3], "rates": [0.9, 0.3]}}}, "bend_points"),
        ({"pension": {"contribution_rate": 0, "income_floor": 0}}, "income_floor"),
        ({"demography": {"estates": "state"}}, "demography.estates.*equal"),
    ],
)
def test_bad_settings_are_refused_by_key(changes, message):
    with pytest.raises(olgjax.InputError, match=message):
        small(**changes)

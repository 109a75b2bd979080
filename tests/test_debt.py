"""Spending, debt and the instrument that closes the budget, with elastic labour."""

import re

import numpy as np
import pytest
from test_small_shocks import scaled
from test_work import REFERENCE, small

import olgjax
from olgjax.cli.grids import plan

STEP = 2.5


def deficit(found):
    """Of the `REFERENCE` economy without its progressivity, from a summary or series of its results."""
    taxes = found["labour_tax"] * found["wage"] * found["labour"] + found["consumption_tax"] * found["consumption"]
    taxes += found["capital_income_tax"] * found["interest_rate"] * (found["capital"] + found["debt"])
    return found["interest_rate"] * found["debt"] + found["spending"] - taxes


def flat(**budget):
    return small(**REFERENCE).replace(taxes={"progressivity": None, "labour": 0.14}, budget=budget)


@pytest.mark.slow
@pytest.mark.parametrize("closure", ["rebate", "consumption", "capital_income", "spending"])
def test_every_closure_finds_the_steady_state_that_the_tax_on_labour_closes(closure):
    first = olgjax.steady_state(flat())
    assert deficit(first.summary()) == pytest.approx(0, abs=1e-8)
    guesses = {"consumption": 0.05, "capital_income": 0.2, "labour": first.labour_tax} | {closure: 0.1}
    budget = {"closure": closure, "spending": guesses.pop("spending", 0.15)}
    guesses.pop("rebate", None)
    other = olgjax.steady_state(flat(**budget).replace(taxes=guesses))
    for key, figure in first.summary().items():
        np.testing.assert_allclose(other.summary()[key], figure, rtol=1e-6, atol=1e-7, err_msg=key)


@pytest.fixture(scope="module")
def indebted():
    return olgjax.solve(flat(adjustment=0.1).replace(grid={"wealth_max": 100}), accuracy="draft")


@pytest.mark.slow
def test_the_budget_the_rule_and_the_markets_hold_along_stochastic_paths(indebted):
    paths, steady = olgjax.simulate(indebted, years=500), indebted.steady_state
    assert paths.debt.std() > 0.02 * steady.debt
    np.testing.assert_allclose(paths.debt.diff("time") / STEP, deficit(paths)[:-1], atol=1e-5)  # float32's rounding
    rule = steady.labour_tax + 0.1 * (paths.debt - steady.debt) / (steady.wage * steady.labour)
    np.testing.assert_allclose(paths.labour_tax, rule, atol=1e-6)
    np.testing.assert_allclose(
        paths.wealth_by_age.values @ steady.profiles()["mass"], paths.capital + paths.debt, rtol=1e-5
    )
    np.testing.assert_allclose(paths.spending, 0.15 * paths.output, rtol=1e-5)

    productivity, wear = (
        each[paths.state] for each in (np.array([0.95, 0.95, 1.05, 1.05]), np.array([0.12, 0.08] * 2))
    )
    np.testing.assert_allclose(paths.output, productivity * paths.capital**0.36 * paths.labour**0.64, rtol=1e-5)
    investment = (paths.output - paths.consumption - paths.spending - wear * paths.capital).values
    gap = (investment[:-1] - np.diff(paths.capital) / STEP) / paths.output.values[:-1]
    assert np.abs(gap).max() < 0.015 * STEP and abs(gap.mean()) < 0.002 * STEP  # the scheme is of first order


@pytest.mark.slow
def test_simulated_lives_confirm_the_value_and_the_hours(indebted):
    found = olgjax.check(indebted, samples=64, years=300)
    assert abs(found["value_error"]["mean"]) < 0.015
    assert found["consumption_error"]["mean"] < 2e-4


@pytest.mark.slow
def test_a_run_with_debt_is_saved_whole_and_goes_on_from_its_debt(indebted, tmp_path):
    loaded = olgjax.load(olgjax.save(indebted, tmp_path / "run"))
    for key, figure in indebted.steady_state.summary().items():
        np.testing.assert_allclose(loaded.steady_state.summary()[key], figure, atol=1e-9, err_msg=key)
    shocks = np.arange(20) % 4
    whole, first = olgjax.simulate(indebted, shocks=shocks), olgjax.simulate(loaded, shocks=shocks[:10])
    second = olgjax.simulate(loaded, shocks=shocks[10:], start=first)
    for name in ("debt", "capital", "labour"):
        np.testing.assert_allclose(np.r_[first[name], second[name]], whole[name], rtol=1e-5)


@pytest.mark.slow
def test_with_little_risk_a_reform_of_debt_agrees_with_perfect_foresight():
    calm = olgjax.solve(scaled(flat(adjustment=0.1).replace(grid={"wealth_max": 100}), 0.02), accuracy="draft")
    change = {"budget": {"debt": 0.9}}
    risky, foreseen = olgjax.reform(calm, change, start="steady"), olgjax.perfect_foresight(calm.steady_state, change)
    gains = foreseen.consumption_equivalent
    assert gains.sel(age_at_reform=50) > 0.002 and gains[0] < -0.002  # a tax holiday, which the unborn pay for
    np.testing.assert_allclose(risky.consumption_equivalent, gains, atol=2e-4)
    debt = foreseen.debt_to_output.sel(case="changed", statistic="mean")
    assert debt[0] == pytest.approx(0.6, abs=0.01) and debt[-1] == pytest.approx(0.9, abs=0.005)


@pytest.mark.slow
def test_a_weak_rule_is_followed_until_debt_has_settled():
    rate = olgjax.steady_state(flat(debt=0.9, adjustment=0.1)).interest_rate
    weak = flat(adjustment=rate + 0.015).replace(grid={"wealth_max": 100})
    calm, change = olgjax.solve(scaled(weak, 0.02), accuracy="draft"), {"budget": {"debt": 0.9}}
    assert abs(olgjax.reform(calm, change, start="steady").long_run_aggregate_risk) < 2e-4
    foreseen = olgjax.perfect_foresight(calm.steady_state, change)
    assert foreseen.status == "converged" and foreseen.horizon > 200


@pytest.mark.slow
def test_spending_that_is_a_share_of_output_has_its_volatility(indebted):
    found = olgjax.moments(indebted, years=50).relative_to_output
    assert float(found.sel(series="spending")) == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
def test_no_disutility_is_chosen_for_an_economy_that_cannot_pay_its_way():
    with pytest.raises(olgjax.InputError, match=r"budget\.closure=rebate cannot close"):
        small("agg", labour={"kind": "separable"}, budget={"spending": 0.35})


def test_a_grid_over_closures_takes_its_disutility_from_the_first(tmp_path):
    typed = {"model.labour.kind": "separable", "model.budget.closure": "labour,consumption"}
    baselines = [run.job.baseline for run in plan("steady", typed, tmp_path, overwrite=False)]
    assert baselines == [typed | {"model.budget.closure": "labour"}] * 2


@pytest.mark.slow
def test_without_a_rule_a_reform_keeps_the_level_of_debt():
    steady = olgjax.steady_state(flat())
    path = olgjax.perfect_foresight(steady, {"pension": {"contribution_rate": 0.2}}).sel(
        case="changed", statistic="mean"
    )
    np.testing.assert_allclose(path.debt, steady.debt, rtol=1e-6)
    np.testing.assert_allclose(deficit(path), 0, atol=1e-5)
    with pytest.raises(olgjax.InputError, match=r"budget\.debt needs a rule"):
        olgjax.perfect_foresight(steady, {"budget": {"debt": 0.9}})


@pytest.mark.slow
def test_a_later_retirement_with_a_higher_pension_is_worth_less_to_those_who_die_younger():
    """Both types give up the same years of benefits, and the first collects the rise for fewer."""
    labour = {"kind": "separable", "disutility": {"ages": [20, 55, 65, 70], "values": [1, 1, 3, 12]}}
    economy = small("agg", income={"types": {"mortality": [2.0, 0.5]}}, labour=labour)
    with pytest.warns(olgjax.OlgjaxWarning, match="retire"):
        found = olgjax.perfect_foresight(economy, {"pension": {"retirement_age": 67.5}})
    for name in ("consumption_equivalent_by_type", "wealth_equivalent_by_type"):
        gains = found[name].sel(age_at_reform=slice(20, 60))
        assert (gains.sel(type=0) < gains.sel(type=1)).all()


def refusal(**budget):
    with pytest.raises(olgjax.InputError) as caught:
        olgjax.steady_state(flat(**budget))
    return str(caught.value)


@pytest.mark.slow
def test_past_the_top_of_the_laffer_curve_the_message_gives_the_most_that_can_be_paid_for():
    most = float(re.search(r"budget.closure=labour .* at most ([\d.]+)%", refusal(spending=0.8))[1]) / 100
    assert olgjax.steady_state(flat(spending=most - 0.01)).converged
    assert "cannot close the budget" in refusal(spending=most + 0.01)


def test_a_weak_rule_is_refused_with_its_bound_and_too_much_debt_by_key():
    rate = olgjax.steady_state(flat(adjustment=0.1)).interest_rate
    assert re.match(rf"budget.adjustment=0.02 is too weak.* {rate:.4f}\.", refusal(adjustment=0.02))
    assert re.search(r"budget.debt .* 60% as 0.6", refusal(debt=60, adjustment=0.1))
    assert "budget.debt=9 would leave no capital" in refusal(debt=9, adjustment=0.1)


def unconverged(**changes):
    economy = small("agg", budget={"spending": 0.05, "debt": 0.3, "adjustment": 0.1}).replace(**changes)
    return olgjax.solve(economy, accuracy="draft", tolerance=2e-7, throw=False).status


@pytest.mark.slow
def test_a_status_names_a_rule_that_has_no_interest_to_tax():
    status = unconverged(budget={"closure": "capital_income", "spending": 0.02}, preferences={"discount_rate": 0.01})
    assert re.search(r"not converged.* In a slump the interest rate falls to -0\.0", status)

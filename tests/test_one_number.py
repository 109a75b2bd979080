"""A reform's efficiency gain and social welfare gain, and the errors of its gains."""

import json

import numpy as np
import pytest

import olgjax
from olgjax.report.typesetting import Estimate

SECOND_GRIDS = True
HIGHER = {"pension": {"contribution_rate": 0.14}}
ONE_GRID = {"grid_error": False}


def neutral(steps=30, points=40, **changes):
    """Nobody dies early, inherits or meets the borrowing limit, so a pension only moves money between generations."""
    return olgjax.economy(
        "agg",
        preferences={"bequest_strength": 0, "discount_rate": 0.02},
        demography={"mortality": 0, "estates": "equal"},
        income={"wage_profile": {"ages": [20, 70], "wages": [1, 1]}},
        firm={"capital_share": 0.45},
        shocks={"depreciation": [0.06] * 4},
        grid={"age_steps": steps, "wealth_points": points, "wealth_max": 70},
        **changes,
    )


def test_a_pension_that_distorts_nothing_has_no_efficiency_gain():
    found = olgjax.perfect_foresight(neutral(), HIGHER, efficiency=True, **ONE_GRID)
    assert found.long_run_total < -0.01
    assert abs(found.efficiency_gain) < 1e-4
    assert found.compensation.sel(age_at_reform=80) < 0 < found.compensation.sel(age_at_reform=0)


@pytest.mark.slow
def test_the_excess_burden_of_a_rebated_tax_grows_as_its_square():
    economy = neutral(75, 78, labour={"kind": "separable"}, pension={"contribution_rate": 0, "income_floor": 0})
    steady = olgjax.steady_state(economy)
    once, twice = (
        float(
            olgjax.perfect_foresight(steady, {"taxes": {"labour": rate}}, efficiency=True, **ONE_GRID).efficiency_gain
        )
        for rate in (0.03, 0.06)
    )
    assert once < 0
    assert np.log2(twice / once) == pytest.approx(2, abs=0.15)  # the cube adds some 3%, and the grid a linear term


def test_efficiency_is_refused_where_payments_have_no_present_value():
    economy = olgjax.economy("agg", grid="small", preferences={"discount_rate": -0.03})
    with pytest.raises(olgjax.InputError, match="interest rate above the growth"):
        olgjax.perfect_foresight(economy, HIGHER, efficiency=True)


@pytest.fixture(scope="module")
def steady():
    return olgjax.steady_state(olgjax.economy("agg", grid="small"))


def test_a_planner_who_counts_one_cohort_finds_its_gain(steady):
    only = {"cohort_weights": {"ages": [47.5, 50, 52.5], "values": [0, 1, 0]}}
    found = olgjax.perfect_foresight(steady, HIGHER, social=only, **ONE_GRID)
    assert found.social_welfare_gain == pytest.approx(float(found.consumption_equivalent.sel(age_at_reform=50)))


def test_a_more_patient_planner_sides_with_the_unborn(steady):
    found = [
        olgjax.perfect_foresight(steady, HIGHER, social={"discount_rate": rate}, **ONE_GRID) for rate in (0.1, 0.02, 0)
    ]
    gains = [float(each.social_welfare_gain) for each in found]
    assert gains[0] > 0 > gains[2]
    assert gains[0] > gains[1] > gains[2] == pytest.approx(float(found[2].long_run_total), abs=1e-5)
    assert "that of the long run" in found[2].notes
    assert np.isnan(found[0].total_error).all()


@pytest.mark.slow
def test_the_total_error_covers_the_way_to_a_fine_grid_and_refining_removes_most_of_it():
    def on(steps, points, **options):
        economy = olgjax.economy("agg", grid={"age_steps": steps, "wealth_points": points, "wealth_max": 55})
        return olgjax.perfect_foresight(economy, HIGHER, **options).sel(age_at_reform=np.arange(-50, 85, 2.5))

    coarse, refined = on(30, 40), on(30, 40, refine=True)
    fine = on(240, 313, **ONE_GRID).consumption_equivalent
    miss = abs(coarse.consumption_equivalent - fine)
    assert (miss < 2 * coarse.total_error).mean() >= 0.9
    assert miss.median() > coarse.total_error.median() / 2  # at first order it is 7/8
    assert abs(refined.consumption_equivalent - fine).median() < miss.median() / 3
    assert json.loads(refined.notes) == []


@pytest.mark.parametrize(
    ("gain", "error", "text"),
    [(2.3456, 0.031, "+2.35 ± 0.03"), (12.34, 3, "+12 ± 3"), (-0.0312, 0.04, "-0.03 ± 0.04")],
)
def test_a_gain_has_no_more_digits_than_its_error_allows(gain, error, text):
    estimate = Estimate(gain, error)
    assert estimate.rounded == text
    assert ("sign" in estimate.spelt) == (abs(gain) < 2 * error)

import numpy as np
import pytest

import olgjax

# From an independent solver with the same data and discretisation.
REFERENCE = {
    "agg": {
        "interest_rate": 0.02748,
        "capital": 5.064,
        "wage": 1.148,
        "pension": 0.654,
        "transfer_wealth_share": 0.593,
        "small_bequest_share": 0.13,
        "wealth_share_by_age": [0.015, 0.235, 0.502, 0.247],
        "at 14%": 0.03037,
        "at 67": 0.03112,
    },
    "agg_idio": {
        "interest_rate": 0.02949,
        "capital": 4.942,
        "wage": 1.138,
        "pension": 0.648,
        "transfer_wealth_share": 0.591,
        "small_bequest_share": 0.29,
        "wealth_share_by_age": [0.085, 0.254, 0.428, 0.234],
        "at 14%": 0.03166,
        "at 67": 0.03156,
    },
}


@pytest.mark.parametrize("name", REFERENCE)
def test_the_papers_steady_states(name):
    economy, expected = olgjax.economy(name), REFERENCE[name]
    steady = olgjax.steady_state(economy)
    assert steady.interest_rate == pytest.approx(expected["interest_rate"], abs=1e-5)
    assert steady.small_bequest_share == pytest.approx(expected["small_bequest_share"], abs=5e-3)
    for key in ("capital", "wage", "pension", "transfer_wealth_share", "wealth_share_by_age"):
        assert steady.summary()[key] == pytest.approx(expected[key], abs=1e-3)
    assert np.sum(steady.population) == pytest.approx(0.784, abs=1e-3)
    for key, change in {"at 14%": {"contribution_rate": 0.14}, "at 67": {"retirement_age": 67}}.items():
        changed = olgjax.steady_state(olgjax.economy(name, pension=change))
        assert changed.interest_rate == pytest.approx(expected[key], abs=1e-5)


def test_a_kept_labour_scale_lets_later_retirement_raise_labour():
    economy = olgjax.economy("agg", income={"labour_scale": 0.1})
    before, after = (olgjax.steady_state(economy.replace(pension={"retirement_age": age})) for age in (65, 67))
    assert after.labour / before.labour == pytest.approx(1.039, abs=2e-3)


def test_a_crowded_top_is_reported_with_its_mass():
    with pytest.warns(olgjax.OlgjaxWarning, match=r"\d+\.\d+% of households .* grid.wealth_max \(now 8\)"):
        steady = olgjax.steady_state(olgjax.economy("agg", grid={"wealth_max": 8}), throw=False)
    assert steady.mass_at_top > 0.05 and not steady.converged


def test_identical_income_states_give_nearly_the_economy_without_them():
    """The density and the wealth curve are two schemes for one economy."""
    same = {"levels": [1, 1], "switching_rates": [[-0.1, 0.1], [0.2, -0.2]]}
    curve = olgjax.steady_state(olgjax.economy("agg"))
    density = olgjax.steady_state(olgjax.economy("agg", income=same, grid={"wealth_points": 205}))
    assert density.capital == pytest.approx(curve.capital, rel=2e-3)

"""Simulated lives, against their budget, the life table, the income process and the economy's own distribution."""

import numpy as np
import pytest
import scipy.integrate
from altered import in_economy

import olgjax

RETIREMENT = 66.13  # inside an age cell
FINE = np.linspace(20, 95, 1501)


@pytest.fixture(scope="module")
def panel(idio_solution):
    return olgjax.simulate_households(idio_solution, households=4000, seed=3)


@pytest.fixture(scope="module")
def late_retirer(agg_solution):
    """One long life, seen often. It keeps the old policy, which a budget does not care about."""
    solution = in_economy(agg_solution, pension={"retirement_age": RETIREMENT})
    lives = olgjax.simulate_households(solution, households=40, ages=FINE, shocks=np.arange(40) % 4)
    assert float(lives.death_age.max()) == 95
    return lives.isel(household=int(lives.death_age.argmax("household")))


def test_the_panel_is_labelled(panel):
    assert dict(panel.sizes) == {"household": 4000, "age": 31}
    assert all(variable.attrs["units"] and variable.attrs["long_name"] for variable in panel.data_vars.values())
    assert (panel.wealth.notnull() == panel.alive).all()
    assert ((panel.income_state >= 0) == panel.alive).all()
    assert (panel.wealth.sel(age=20) == 0).all()
    assert panel.wealth.min() >= 0 and panel.consumption.min() > 0


def test_the_seed_fixes_the_lives_and_gives_the_history_of_simulate(panel, idio_solution):
    assert panel.identical(olgjax.simulate_households(idio_solution, households=4000, seed=3))
    paths = olgjax.simulate(idio_solution, years=75, seed=3)
    for name in ("state", "capital", "interest_rate", "wage", "pension"):
        np.testing.assert_allclose(panel[name][:-1], paths[name], rtol=1e-4, atol=1e-6)


def test_mean_wealth_follows_the_cohort_in_the_distribution(panel, idio_solution):
    paths = olgjax.simulate(idio_solution, years=77.5, seed=3)
    on_grid = np.diag(paths.wealth_by_age.values, -1)  # cell i, after step i
    # Steps of 2.5 years leave the grid a few per cent from continuous time.
    np.testing.assert_allclose(panel.wealth.mean("household")[1:], on_grid, atol=0.08 * on_grid.max())


def test_deaths_follow_the_life_table(panel, idio_solution):
    table = idio_solution.economy.demography.life_table
    rates = np.interp(FINE, table.ages, table.death_rates)
    survival = np.exp(-scipy.integrate.cumulative_trapezoid(rates, FINE, initial=0))
    np.testing.assert_allclose(panel.alive.mean("household"), survival[::50], atol=0.025)


def test_a_bequest_is_wealth_at_death(panel):
    oldest = panel.where(panel.death_age == 95, drop=True)
    np.testing.assert_array_equal(oldest.bequest, oldest.wealth.sel(age=95))
    last_seen = panel.wealth.values[np.arange(4000), panel.alive.sum("age") - 1]
    assert np.corrcoef(panel.bequest, last_seen)[0, 1] > 0.98


def test_incomes_switch_at_their_rates_until_retirement(panel):
    states = panel.income_state.values[panel.alive.sel(age=80).values]
    for cells in (1, 8, 18):
        differs = (1 - np.exp(-2 * 0.033 * 2.5 * cells)) / 2
        assert np.mean(states[:, cells] != states[:, 0]) == pytest.approx(differs, abs=0.03)
    np.testing.assert_array_equal(states[:, 18], states[:, 24])


def test_wealth_is_the_sum_of_saving(late_retirer):
    life = late_retirer
    saving = (life.interest_rate * life.wealth + life.earnings + life.inheritance - life.consumption).values
    np.testing.assert_allclose(life.wealth[1:], 0.05 * np.cumsum(saving[:-1]), atol=0.05)
    assert life.wealth.max() > 10


def test_the_constrained_young_consume_their_income(late_retirer):
    young = late_retirer.sel(age=slice(20, 24))
    np.testing.assert_allclose(young.wealth, 0, atol=1e-9)
    np.testing.assert_allclose(young.consumption, young.earnings + young.inheritance)


def test_retirement_comes_at_its_exact_age(late_retirer):
    np.testing.assert_array_equal(abs(late_retirer.earnings - late_retirer.pension) < 1e-6, FINE >= RETIREMENT)


def test_lifetime_utility_is_the_discounted_sum(late_retirer, agg_solution):
    table = agg_solution.economy.demography.life_table
    rates = np.interp(FINE, table.ages, table.death_rates)
    weight = np.exp(-scipy.integrate.cumulative_trapezoid(0.0241 + rates, FINE, initial=0))
    enjoyed = 2 * (1 - late_retirer.consumption.values**-0.5)
    glow = 3.7 * 2 * (1 - (1 + late_retirer.wealth.values / 5) ** -0.5)
    total = scipy.integrate.trapezoid(weight * (enjoyed + rates * glow), FINE) + weight[-1] * glow[-1]
    assert float(late_retirer.lifetime_utility) == pytest.approx(total, rel=2e-3)


@pytest.mark.parametrize(
    "bad",
    [{"households": 0}, {"seed": 0.5}, {"ages": [10, 30]}, {"ages": [40, 30]}, {"shocks": [0]}, {"shocks": [9] * 30}],
)
def test_bad_settings_are_named(agg_solution, bad):
    with pytest.raises(olgjax.InputError, match=next(iter(bad))):
        olgjax.simulate_households(agg_solution, **bad)

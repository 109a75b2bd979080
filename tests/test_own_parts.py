"""A firm and preferences that the package has never seen, in every solver."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import olgjax

CHANGE = {"pension": {"contribution_rate": 0.14}}


class CES(olgjax.Firm):
    """Y = Z·(α·K^p + (1 - α)·L^p)^(1/p), which is Cobb-Douglas as p goes to 0."""

    power: float

    def output(self, productivity, capital, labour):
        log_ratio = jnp.log(capital / labour)
        log_output = jnp.log1p(self.capital_share * jnp.expm1(self.power * log_ratio)) / self.power
        return productivity * labour * jnp.exp(log_output)


class StoneGeary(olgjax.Preferences):
    """Constant relative risk aversion over what is consumed beyond `subsistence`."""

    subsistence: float

    def utility(self, consumption):
        exponent = 1 - self.risk_aversion
        return ((consumption - self.subsistence) ** exponent - 1) / exponent

    def demand(self, marginal_utility):
        return self.subsistence + marginal_utility ** (-1 / self.risk_aversion)


def with_ces(power):
    paper = olgjax.economy("agg", grid="small")
    return paper.replace(firm=CES(**paper.settings()["firm"], power=power))


def with_subsistence(subsistence):
    paper = olgjax.economy("agg_idio", grid="small")
    return paper.replace(preferences=StoneGeary(**paper.settings()["preferences"], subsistence=subsistence))


# The paper's economy, the part at its limit, and the part away from it.
CASES = {
    "ces": lambda: (olgjax.economy("agg", grid="small"), with_ces(1e-8), with_ces(-0.15)),
    "subsistence": lambda: (olgjax.economy("agg_idio", grid="small"), with_subsistence(0.0), with_subsistence(0.15)),
}
each_part = pytest.mark.parametrize("part", [pytest.param(name, marks=pytest.mark.slow) for name in CASES])


@functools.cache
def solutions(part):
    return [olgjax.solve(economy, accuracy="draft") for economy in CASES[part]()]


def assert_ces_prices(found, productivity, depreciation, rtol):
    share, power = with_ces(-0.15).firm.capital_share, -0.15
    capital, labour = np.asarray(found["capital"]), np.asarray(found["labour"])
    output = productivity * (share * capital**power + (1 - share) * labour**power) ** (1 / power)
    rent = share * productivity**power * (output / capital) ** (1 - power)
    np.testing.assert_allclose(found["output"], output, rtol=rtol)
    np.testing.assert_allclose(found["interest_rate"] + depreciation, rent, rtol=rtol)
    np.testing.assert_allclose(found["wage"], (output - rent * capital) / labour, rtol=rtol)


@pytest.mark.slow
def test_a_ces_firm_pays_its_marginal_products_in_every_solver():
    economy, solution = with_ces(-0.15), solutions("ces")[2]
    assert_ces_prices(olgjax.steady_state(economy).summary(), 1.0, 0.1, 1e-9)
    path = olgjax.perfect_foresight(economy, CHANGE).sel(case="changed", statistic="mean")
    assert_ces_prices(path, 1.0, 0.1, 1e-9)
    history = olgjax.simulate(solution, years=100)
    shocks = (np.asarray(each)[history.state] for each in (economy.shocks.productivity, economy.shocks.depreciation))
    assert_ces_prices(history, *shocks, 1e-5)


@pytest.mark.slow
def test_savers_equate_marginal_utility_beyond_subsistence_to_the_value_of_wealth():
    steady = olgjax.steady_state(with_subsistence(0.15))
    slopes = np.diff(steady.value, axis=1) / np.diff(steady.wealth_nodes)[:, None]
    saves = steady.saving_policy[:, :-1] > 1e-6
    assert saves.mean() > 0.05
    marginal_utility = (steady.consumption_policy[:, :-1] - 0.15) ** -steady.economy.preferences.risk_aversion
    np.testing.assert_allclose(marginal_utility[saves], slopes[saves], rtol=1e-8)


@each_part
def test_the_steady_state(part):
    paper, limit, own = map(olgjax.steady_state, CASES[part]())
    assert limit.capital == pytest.approx(paper.capital, rel=1e-6)
    np.testing.assert_allclose(limit.value, paper.value, atol=1e-5)
    assert own.capital != pytest.approx(paper.capital, rel=5e-3)


@each_part
def test_a_transition(part):
    paper, limit, own = (olgjax.perfect_foresight(economy, CHANGE) for economy in CASES[part]())
    np.testing.assert_allclose(limit.consumption_equivalent, paper.consumption_equivalent, atol=1e-6)
    reformed = olgjax.steady_state(CASES[part]()[2].replace(**CHANGE))
    assert own.capital.sel(case="changed", statistic="mean")[-1] == pytest.approx(reformed.capital, rel=1e-3)


@each_part
def test_the_global_solution(part):
    """Two drafts may choose other terms, so they agree only to within the tolerance of a draft."""
    paper, limit, own = (olgjax.simulate(solution, years=200) for solution in solutions(part))
    np.testing.assert_allclose(limit.capital, paper.capital, rtol=1e-3)
    assert own.status == "converged"
    assert abs(own.capital.mean() / paper.capital.mean() - 1) > 5e-3


@each_part
def test_a_reform(part):
    paper, limit, own = (olgjax.reform(solution, CHANGE) for solution in solutions(part))
    np.testing.assert_allclose(limit.consumption_equivalent, paper.consumption_equivalent, atol=2e-4)
    # The paper's shocks move a gain by far less than the reform does.
    without_risk = olgjax.perfect_foresight(CASES[part]()[2], CHANGE)
    assert float(own.long_run_total) == pytest.approx(float(without_risk.long_run_total), rel=0.1)


@each_part
def test_a_saved_run_keeps_its_part(part, tmp_path):
    solution = solutions(part)[2]
    olgjax.save(solution, tmp_path / "run")
    loaded = olgjax.load(tmp_path / "run")
    assert loaded.converged
    assert loaded.economy.settings() == solution.economy.settings()
    assert loaded.consumption(40, 2.0) == solution.consumption(40, 2.0)


@pytest.mark.slow
def test_a_bequest_tax_reaches_a_warm_glow_of_ones_own():
    class OwnGlow(StoneGeary):
        def bequest_utility(self, bequest):
            return self.bequest_strength * self.utility(1 + bequest / 5.0)

    paper = olgjax.economy("agg", grid="small", taxes={"bequests": 0.5}, preferences={"bequest_luxury": 5.0})
    own = paper.replace(preferences=OwnGlow(**paper.settings()["preferences"], subsistence=0.0))
    assert olgjax.steady_state(own).capital == pytest.approx(olgjax.steady_state(paper).capital, rel=1e-7)


@pytest.mark.slow
def test_calibration_takes_the_interest_rate_of_a_ratio_from_the_firm():
    economy = with_ces(-7 / 3).replace(demography={"population_growth": 0.02}, preferences={"discount_rate": -0.02})
    found = olgjax.calibrate(economy, capital_output_ratio=1.35, transfer_wealth_share=1.0).steady_state
    assert found.interest_rate == pytest.approx(0.36 * 1.35 ** (-10 / 3) - 0.1, abs=1e-5)


def test_a_constructor_of_ones_own_runs_once():
    class InPerCent(CES):
        def __init__(self, per_cent):
            self.capital_share, self.productivity_growth, self.power = 0.36, 0.0, per_cent / 100

    economy = olgjax.economy("agg", firm=InPerCent(-15)).replace(**CHANGE)
    assert olgjax.economy(**economy.settings()).firm.power == -0.15


def test_prices_that_are_not_marginal_products_are_refused():
    class Markup(CES):
        def prices(self, productivity, capital, labour):
            return tuple(price / 1.04 for price in super().prices(productivity, capital, labour))

    with pytest.raises(olgjax.InputError, match=r"Markup\.prices must be marginal products"):
        olgjax.economy("agg", firm=Markup(0.36, 0.0, -0.15))


def test_the_papers_parts_can_be_put_back():
    paper = olgjax.economy("agg", grid="small")
    assert with_ces(-0.15).replace(firm=paper.firm).settings() == with_ces(-0.15).settings() | {
        "firm": paper.settings()["firm"]
    }


def test_a_field_of_ones_own_can_be_traced():
    def output(power):
        return with_ces(-0.15).replace(firm={"power": power}).firm.output(1.0, 4.0, 1.0)

    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.grad(output)(-0.2), (output(-0.1999) - output(-0.2001)) / 2e-4, rtol=1e-6)

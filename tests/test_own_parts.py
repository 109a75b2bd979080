"""A firm and preferences that the package has never seen, in every solver."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest

import olgjax

pytestmark = pytest.mark.slow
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
each_part = pytest.mark.parametrize("part", list(CASES))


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


def test_a_ces_firm_pays_its_marginal_products_in_every_solver():
    economy, solution = with_ces(-0.15), solutions("ces")[2]
    assert_ces_prices(olgjax.steady_state(economy).summary(), 1.0, 0.1, 1e-9)
    path = olgjax.perfect_foresight(economy, CHANGE).sel(case="changed", statistic="mean")
    assert_ces_prices(path, 1.0, 0.1, 1e-9)
    history = olgjax.simulate(solution, years=100)
    shocks = (np.asarray(each)[history.state] for each in (economy.shocks.productivity, economy.shocks.depreciation))
    assert_ces_prices(history, *shocks, 1e-5)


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

"""Our household against HARK's warm-glow consumer, solved in discrete time by endogenous gridpoints."""

import numpy as np
import pytest

import olgjax

bequests = pytest.importorskip("HARK.ConsumptionSaving.ConsBequestModel")
distributions = pytest.importorskip("HARK.distributions")

PERIODS_PER_CELL = 4  # so that HARK's own error from discrete time is the smaller one
AGES = np.arange(25, 91, 5)


def hark_life(steady):
    """Wealth and consumption at `AGES` of HARK's consumer, given our prices, incomes and death rates."""
    tastes, life = steady.economy.preferences, steady.profiles()
    sigma, period = float(tastes.risk_aversion), 75 / len(life["age"]) / PERIODS_PER_CELL
    earnings = (1 - steady.economy.pension.contribution_rate) * steady.wage * life["labour"]
    yearly = earnings + steady.pension * (life["age"] > 65) + life["inheritance"]
    income = period * np.repeat(yearly, PERIODS_PER_CELL)
    survival = np.exp(-period * np.repeat(life["death_rate"], PERIODS_PER_CELL))
    gross_return = float(np.exp(period * steady.interest_rate))
    # HARK's utility is of a period's spending, and not of its rate, which scales it by period^-σ.
    factor = float(tastes.bequest_strength * tastes.bequest_luxury ** (sigma - 1) / period**sigma)
    common = {"CRRA": sigma, "BeqFac": factor, "BeqShift": float(tastes.bequest_luxury)}
    common["aXtraGrid"] = np.linspace(0.01, 35, 1500)
    solutions = [bequests.make_bequest_solution_terminal(**common)]
    for now in reversed(range(len(income) - 1)):
        certain = distributions.DiscreteDistributionLabeled(
            np.ones(1), np.array([[1.0], [income[now + 1]]]), var_names=["PermShk", "TranShk"]
        )
        solutions.append(
            bequests.solve_one_period_ConsWarmBequest(
                solutions[-1],
                IncShkDstn=certain,
                LivPrb=survival[now],
                DiscFac=float(np.exp(-period * tastes.discount_rate)),
                Rfree=gross_return,
                PermGroFac=1.0,
                BoroCnstArt=0.0,
                CubicBool=False,
                vFuncBool=False,
                **common,
            )
        )
    wealth, consumption = [0.0], []
    for solution, received in zip(reversed(solutions), income, strict=True):
        cash = gross_return * wealth[-1] + received
        consumption.append(float(solution.cFunc(cash)))
        wealth.append(cash - consumption[-1])
    edges = 20 + period * np.arange(len(wealth))
    return np.interp(AGES, edges, wealth), np.interp(AGES, edges[:-1] + period / 2, consumption) / period


def gaps_to_hark(age_steps, wealth_points):
    steady = olgjax.steady_state(olgjax.economy("agg", grid={"age_steps": age_steps, "wealth_points": wealth_points}))
    life, (wealth, consumption) = steady.profiles(), hark_life(steady)
    # A cell's wealth is that at its end, once it has saved.
    our_wealth = np.interp(AGES, life["age"] + 75 / age_steps / 2, life["wealth"])
    spent = (steady.population * steady.consumption_policy).sum(axis=(1, 2)) / life["mass"]
    scheme, reported = (np.interp(AGES, life["age"], ours) / consumption - 1 for ours in (spent, life["consumption"]))
    return np.stack([(our_wealth - wealth) / wealth.max(), scheme]), reported


def test_wealth_and_consumption_converge_to_harks():
    (coarse, _), (papers, reported) = gaps_to_hark(75, 78), gaps_to_hark(150, 155)
    assert np.abs(papers).max() < 0.02
    np.testing.assert_allclose(np.abs(coarse).max(axis=1) / np.abs(papers).max(axis=1), 2.0, atol=0.2)
    # Both methods are of first order, so extrapolation closes most of the gap.
    wealth_gap, consumption_gap = np.abs(2 * papers - coarse).max(axis=1)
    assert wealth_gap < 0.003
    assert consumption_gap < 0.007
    assert np.abs(reported).max() < np.abs(papers[1]).max() / 2  # removing the jump must add no error elsewhere

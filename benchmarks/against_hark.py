"""One cohort's problem and its distribution at given prices, against HARK at equal accuracy.

HARK has bequests without Markov incomes, and Markov incomes without bequests, so `agg_idio` loses its bequest motive.
The error is the largest gap in mean wealth by age, over its peak, from the limit of HARK on fine grids. olgjax runs on
the paper's grid, and HARK on the quickest of its own that is as accurate. Both are timed on their inner
solvers, with set-up and compilation left out. It needs the extra `hark`.

python benchmarks/against_hark.py
"""

import argparse
import dataclasses
import functools
from pathlib import Path
from typing import Any

import olgjax

olgjax.tune_process(cache=False)

import jax
import numpy as np
import scipy.linalg
from HARK.ConsumptionSaving import ConsBequestModel, ConsMarkovModel
from HARK.distributions import DiscreteDistributionLabeled
from timing import best_seconds, publish

from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.date import Date
from olgjax.olg.household import Budget
from olgjax.olg.model import Model, on_grid
from olgjax.solver.life_cycle import follow_cohort, plan_life

AGES = np.arange(25, 91, 5)
PERIODS, POINTS = (15, 30, 45, 60, 75, 105, 150, 225, 300, 600), (16, 32, 64, 128, 256)


@dataclasses.dataclass(frozen=True)
class Life:
    """A steady state's prices and death rates, on a grid so fine that they stand for continuous ones."""

    steady: Any

    def cells(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Mean income [cell, income state] and death rates."""
        life, economy = self.steady.profiles(), self.steady.economy
        wages = np.outer(life["labour"], economy.income.levels / (self.shares @ economy.income.levels))
        others = self.steady.pension * (life["age"] > 65) + life["inheritance"]
        income = (1 - economy.pension.contribution_rate) * self.steady.wage * wages + others[:, None]

        def means(values: np.ndarray) -> np.ndarray:
            edges, sums = np.linspace(0, 1, len(values) + 1), np.concatenate([[0], np.cumsum(values)]) / len(values)
            return count * np.diff(np.interp(np.linspace(0, 1, count + 1), edges, sums))

        return np.stack([means(each) for each in income.T], axis=1), means(life["death_rate"])

    @property
    def shares(self) -> np.ndarray:
        return self.steady.population[0].sum(axis=0) / self.steady.population[0].sum()


def with_olgjax(life: Life, economy: olgjax.Economy) -> tuple[np.ndarray, float]:
    """Wealth at `AGES`, and the seconds that it takes."""

    @compiled_quickly
    def wealth(model: Model, budget: Budget) -> jax.Array:
        saving = plan_life(Date(model, budget)).choice.saving
        return model.distribution.wealth(follow_cohort(model, saving).cohorts)[:, 0]

    count = economy.shape[2]
    with precision("float64"):
        rate, income = np.full((1, 1, 1, 1), life.steady.interest_rate), life.cells(count)[0][None, ..., None]
        arguments = on_grid(economy), Budget(*on_device((rate, income)))
        found = np.interp(AGES, np.linspace(20, 95, count + 1)[1:], wealth(*arguments))
        return found, best_seconds(lambda: wealth(*arguments).block_until_ready())


class Hark:
    """HARK's solvers for one period, called without its agents' overhead. Making its inputs is not timed."""

    def __init__(self, life: Life, periods: int, points: int) -> None:
        economy, self.period = life.steady.economy, 75 / periods
        tastes, (income, deaths) = economy.preferences, life.cells(periods)
        sigma, self.shares = float(tastes.risk_aversion), life.shares
        self.income, self.survival = self.period * income, np.exp(-self.period * deaths)
        self.nodes = float(economy.grid.wealth_max) * np.linspace(0, 1, points) ** 2
        self.gross = float(np.exp(self.period * life.steady.interest_rate))
        self.switching = scipy.linalg.expm(self.period * np.asarray(economy.income.switching_rates))
        self.shocks = [
            [
                DiscreteDistributionLabeled(np.ones(1), np.array([[1.0], [paid]]), var_names=["PermShk", "TranShk"])
                for paid in row
            ]
            for row in self.income
        ]
        discount = float(np.exp(-self.period * tastes.discount_rate))
        self.common = {"CRRA": sigma, "aXtraGrid": self.nodes[1:]}
        self.rules = {"DiscFac": discount, "BoroCnstArt": 0.0, "CubicBool": False, "vFuncBool": False}
        # HARK's utility is of a period's spending, and not of its rate.
        factor = float(tastes.bequest_strength * tastes.bequest_luxury ** (sigma - 1) / self.period**sigma)
        self.bequests = {"BeqFac": factor, "BeqShift": float(tastes.bequest_luxury)}

    def wealth(self) -> np.ndarray:
        by_period = self._of_one() if len(self.shares) == 1 else self._of_many()
        return np.interp(AGES, 20 + self.period * np.arange(len(by_period)), by_period)

    def _of_one(self) -> list[float]:
        solve = functools.partial(ConsBequestModel.solve_one_period_ConsWarmBequest, Rfree=self.gross, PermGroFac=1.0)
        settings: Any = self.common | self.bequests
        solutions: list[Any] = [ConsBequestModel.make_bequest_solution_terminal(**settings)]
        wealth = [0.0]
        for shocks, alive in zip(self.shocks[:0:-1], self.survival[-2::-1], strict=True):
            solutions.append(solve(solutions[-1], IncShkDstn=shocks[0], LivPrb=alive, **settings, **self.rules))
        for solution, (paid,) in zip(reversed(solutions), self.income, strict=True):
            cash = self.gross * wealth[-1] + paid
            wealth.append(cash - float(solution.cFunc(cash)))
        return wealth

    def _of_many(self) -> list[float]:
        ones, nodes = np.ones(len(self.shares)), self.nodes
        settings: Any = {"Rfree": self.gross * ones, "PermGroFac": ones, "MrkvArray": self.switching}
        settings |= self.common | self.rules
        solutions: list[Any] = [ConsMarkovModel.make_markov_solution_terminal(self.common["CRRA"], [self.switching])]
        for shocks, alive in zip(self.shocks[:0:-1], self.survival[-2::-1], strict=True):
            solutions.append(
                ConsMarkovModel.solve_one_period_ConsMarkov(solutions[-1], shocks, alive * ones, **settings)
            )
        masses, wealth = np.outer(self.shares, nodes == 0), [0.0]
        for solution, incomes in zip(reversed(solutions), self.income, strict=True):
            masses = self.switching.T @ masses
            for state, paid in enumerate(incomes):  # a histogram, which is far quicker than HARK's Monte Carlo
                cash = self.gross * nodes + paid
                place = np.interp(cash - solution.cFunc[state](cash), nodes, np.arange(len(nodes)))
                below = np.minimum(place.astype(int), len(nodes) - 2)
                up = masses[state] * (place - below)
                masses[state] = np.bincount(below, masses[state] - up, len(nodes)) + np.bincount(
                    below + 1, up, len(nodes)
                )
            wealth.append(float(masses.sum(axis=0) @ nodes))
        return wealth


def compare(model: str) -> dict[str, Any]:
    economy = olgjax.economy(model, preferences={"bequest_strength": 0} if model == "agg_idio" else {})
    life = Life(olgjax.steady_state(economy.replace(grid={"age_steps": 1200})))
    limit = 2 * Hark(life, 1200, 2000).wealth() - Hark(life, 600, 1000).wealth()

    def error(wealth: np.ndarray) -> float:
        return float(np.abs(wealth - limit).max() / limit.max())

    wealth, ours = with_olgjax(life, economy)
    ladders = [map(functools.partial(Hark, life, periods), POINTS) for periods in PERIODS]
    coarsest = [next((each for each in ladder if error(each.wealth()) <= error(wealth)), None) for ladder in ladders]
    as_accurate = [each for each in coarsest if each]
    theirs, best = min(((best_seconds(each.wealth), each) for each in as_accurate), key=lambda pair: pair[0])
    same_grid = best_seconds(Hark(life, economy.shape[2], economy.shape[1]).wealth)
    row = {"model": model, "error": error(wealth), "HARK's": error(best.wealth())}
    row |= {"HARK's grid": f"{len(best.income)} by {len(best.nodes)}", "olgjax, s": ours, "HARK, s": theirs}
    return row | {"ratio": theirs / ours, "ratio on equal grids": same_grid / ours}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    options = parser.parse_args()
    publish([compare(model) for model in ("agg", "agg_idio")], options.out / "against_hark.csv")


if __name__ == "__main__":
    main()

"""The compiled steady state against the same scheme in NumPy, with SciPy's banded solver.

python benchmarks/against_scipy.py
"""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import solve_banded
from timing import best_seconds, publish

import olgjax

olgjax.tune_process(cache=False)

from olgjax.numerics.anderson import Anderson

from olgjax.solver.steady import model_of


@dataclasses.dataclass
class Baseline:
    """Arrays have axes (income state, wealth), so that all income states make one banded system.

    The grid's tables and the outer iteration are olgjax's. It knows no taxes, growth or defined benefits.
    """

    model: Any
    warm: bool  # like olgjax, start Newton's method from the last outer iteration's values

    def __post_init__(self) -> None:
        tastes = self.model.preferences
        self.sigma, self.nodes, self.step = float(tastes.risk_aversion), self.model.nodes, float(self.model.step)
        self.widths = np.diff(self.nodes)
        self.bequest = tastes.bequest_strength * self.utility(1 + self.nodes / tastes.bequest_luxury)
        self.rates = 1 / self.step + self.model.death_rate + tastes.discount_rate
        still, working = np.eye(len(self.model.income_shares)), 1 - self.model.retired[:, None, None]
        self.labour, self.switching = self.model.labour, still + working * (self.model.income_switching - still)

    def utility(self, consumption: np.ndarray) -> np.ndarray:
        return (consumption ** (1 - self.sigma) - 1) / (1 - self.sigma)

    def choose(self, slope: np.ndarray, top_ratio: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Upwind consumption. Newton's iterates stay concave, so no node would both save and dissave."""
        eaten = np.maximum(np.hstack([slope, top_ratio * slope[:, -1:]]), 1e-30) ** (-1 / self.sigma)
        consumption = np.minimum(flow, eaten)
        consumption[:, 1:] = np.where(flow[:, 1:] < eaten[:, :-1], eaten[:, :-1], consumption[:, 1:])
        return consumption

    def jumps(self, saving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        up, down = np.zeros_like(saving), np.zeros_like(saving)
        up[:, :-1] = np.maximum(saving[:, :-1], 0) / self.widths
        down[:, 1:] = np.maximum(-saving[:, 1:], 0) / self.widths
        return up, down

    def solve_cell(self, age: int, later: np.ndarray, rate: float, income: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Value and saving, by Newton's method."""
        flow, widths = rate * self.nodes + income, self.widths
        source = later / self.step + self.model.death_rate[age] * self.bequest
        slope = np.maximum(np.diff(later) / widths, (flow + self.nodes / self.step)[:, 1:] ** -self.sigma)
        growth = 1 - (slope[:, -1:] / slope[:, -2:-1]) ** (1 / self.sigma)
        top_ratio = (1 + np.maximum(growth, 0) * (3 * widths[-1] - widths[-2]) / widths[-2:].sum()) ** -self.sigma
        bands, value, slope = np.zeros((3, flow.size)), later, self.slopes.get(age, slope)
        for _ in range(40):
            consumption = self.choose(slope, top_ratio, flow)
            up, down = self.jumps(flow - consumption)
            down[:, -1:] -= top_ratio * np.maximum(flow - consumption, 0)[:, -1:] / widths[-1]
            bands[0, 1:], bands[2, :-1] = -up.ravel()[:-1], -down.ravel()[1:]
            bands[1] = self.rates[age] + (up + down).ravel()
            right = (self.utility(consumption) + source).ravel()
            value = solve_banded((1, 1), bands, right, check_finite=False).reshape(flow.shape)
            before, slope = slope, np.diff(value) / widths
            if np.sqrt(np.mean((slope / before - 1) ** 2)) < 1e-5:
                break
        if self.warm:
            self.slopes[age] = slope
        return value, flow - self.choose(slope, top_ratio, flow)

    def wealth_by_age(self, savings: list[np.ndarray]) -> np.ndarray:
        masses, wealth = np.zeros_like(savings[0]), [0.0]
        masses[:, 0], bands = self.model.income_shares, np.zeros((3, masses.size))
        for saving, switching in zip(savings, self.switching, strict=True):
            if len(masses) == 1:  # a cohort shares one wealth
                wealth.append(np.interp(wealth[-1], self.nodes - self.step * saving[0], self.nodes))
                continue
            up, down = (rates.ravel() for rates in self.jumps(self.step * saving))
            bands[:] = -down, 1 + up + down, -up
            right = (switching.T @ masses).ravel()
            masses = solve_banded((1, 1), bands, right, check_finite=False).reshape(masses.shape)
            wealth.append(masses.sum(axis=0) @ self.nodes)
        return np.array(wealth[1:])

    def respond(self, capital: float, wealth: np.ndarray) -> np.ndarray:
        model, share = self.model, self.model.firm.capital_share
        labour, contribution = model.total_labour, model.government.pension.contribution_rate
        output = model.shock_shares @ model.productivity * capital**share * labour ** (1 - share)
        rate = share * output / capital - model.shock_shares @ model.depreciation
        wage = (1 - share) * output / labour
        pensions = contribution * wage * labour * model.retired / (model.mass @ model.retired)
        incomes = (1 - contribution) * wage * self.labour + (pensions + model.heirs @ wealth)[:, None]
        later, savings = np.tile(self.bequest, (incomes.shape[1], 1)), []
        for age in reversed(range(len(incomes))):
            value, saving = self.solve_cell(age, later, rate, incomes[age, :, None])
            later = self.switching[age] @ value
            savings.append(saving)
        return self.wealth_by_age(savings[::-1])

    def capital(self) -> float:
        model, mass, share = self.model, self.model.mass, self.model.firm.capital_share
        weights, hump = np.sqrt(mass / mass.sum()), np.sin(np.pi * (np.arange(len(mass)) + 0.5) / len(mass)) ** 2
        guess = np.log(share / (0.03 + model.shock_shares @ model.depreciation)) / (1 - share)
        point = np.array([guess, *(weights * hump / (mass @ hump))])
        memory, self.slopes = Anderson.empty(point, 8), {}
        for _ in range(100):
            capital = np.exp(point[0])
            chosen = self.respond(capital, capital * point[1:] / weights)
            supply = mass @ chosen
            excess = 2 * (supply - capital) / (supply + capital)
            gap = np.array([excess, *(weights * chosen / supply - point[1:]) * 0.5 / 0.15])
            if np.abs(gap).max() < 5e-10:
                return float(capital)
            point, memory = memory.propose(point, gap, 0.15)
        raise ArithmeticError("The baseline did not converge.")


def compare(model: str, grid: str | None) -> dict[str, Any]:
    economy = olgjax.economy(model, grid=grid)
    steady = olgjax.steady_state(economy)
    baseline, cold = (Baseline(model_of(steady), warm) for warm in (True, False))
    ours, theirs = best_seconds(lambda: olgjax.steady_state(economy)), best_seconds(baseline.capital)
    row = {"model": model, "olgjax, s": ours, "SciPy, s": theirs, "ratio": theirs / ours}
    gap = abs(baseline.capital() / steady.summary()["capital"] - 1)
    return row | {"ratio without its warm start": best_seconds(cold.capital) / ours, "gap in capital": gap}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", help="a named grid; by default the paper's")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    options = parser.parse_args()
    publish([compare(model, options.grid) for model in ("agg", "agg_idio")], options.out / "against_scipy.csv")


if __name__ == "__main__":
    main()

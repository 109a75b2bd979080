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

from olgjax.numerics.fixed_point import fixed_point
from olgjax.solver.steady import equilibrium_of

TOLERANCE = 5e-10


@dataclasses.dataclass
class Baseline:
    """Arrays have axes (income state, wealth), so that all income states make one banded system.

    The grid's tables and the outer iteration are olgjax's. It knows no taxes, growth or defined benefits.
    """

    model: Any
    warm: bool  # like olgjax, start Newton's method from the last outer iteration's values

    def __post_init__(self) -> None:
        tastes, population, workforce = self.model.preferences, self.model.population, self.model.workforce
        self.sigma, self.nodes, self.step = float(tastes.risk_aversion), self.model.nodes, float(self.model.step)
        self.widths = np.diff(self.nodes)
        self.bequest = tastes.bequest_strength * self.utility(1 + self.nodes / tastes.bequest_luxury)
        self.rates = 1 / self.step + population.death_rates[:, 0] + tastes.discount_rate
        still, working = np.eye(len(workforce.shares)), 1 - workforce.retired[:, None]
        self.switching = still + working[..., None] * (workforce.switching - still)
        self.labour = working * workforce.efficiency
        self.total_labour = population.mass @ self.labour @ workforce.shares
        deaths = population.death_rates[:, 0] * population.mass
        deaths[-1] += population.mass[-1] / self.step  # nobody outlives the last cell
        self.heirs = population.heirs * deaths / population.mass[:, None]

    def utility(self, consumption: np.ndarray) -> np.ndarray:
        return (consumption ** (1 - self.sigma) - 1) / (1 - self.sigma)

    def choose(self, slope: np.ndarray, top_ratio: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Upwind consumption. Newton's iterates stay concave, so no node would both save and dissave."""
        wanted = np.maximum(np.hstack([slope, top_ratio * slope[:, -1:]]), 1e-30) ** (-1 / self.sigma)
        consumption = np.minimum(flow, wanted)
        consumption[:, 1:] = np.where(flow[:, 1:] < wanted[:, :-1], wanted[:, :-1], consumption[:, 1:])
        return consumption

    def jumps(self, saving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        up, down = np.zeros_like(saving), np.zeros_like(saving)
        up[:, :-1] = np.maximum(saving[:, :-1], 0) / self.widths
        down[:, 1:] = np.maximum(-saving[:, 1:], 0) / self.widths
        return up, down

    def solve_cell(self, age: int, later: np.ndarray, rate: float, income: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Value and saving, by Newton's method."""
        flow, widths = rate * self.nodes + income, self.widths
        source = later / self.step + self.model.population.death_rates[age, 0] * self.bequest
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
        masses[:, 0], bands = self.model.workforce.shares, np.zeros((3, masses.size))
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
        labour, contribution = self.total_labour, model.government.pension.contribution_rate
        output = model.shocks.shares @ model.shocks.productivity * capital**share * labour ** (1 - share)
        rate = share * output / capital - model.shocks.shares @ model.shocks.depreciation
        wage = (1 - share) * output / labour
        pensions = (
            contribution * wage * labour * model.workforce.retired / (model.population.mass @ model.workforce.retired)
        )
        incomes = (1 - contribution) * wage * self.labour + (pensions + self.heirs @ wealth)[:, None]
        later, savings = np.tile(self.bequest, (incomes.shape[1], 1)), []
        for age in reversed(range(len(incomes))):
            value, saving = self.solve_cell(age, later, rate, incomes[age, :, None])
            later = self.switching[age] @ value
            savings.append(saving)
        return self.wealth_by_age(savings[::-1])

    def capital(self) -> float:
        model, mass, share = self.model, self.model.population.mass, self.model.firm.capital_share
        weights, hump = np.sqrt(mass / mass.sum()), np.sin(np.pi * (np.arange(len(mass)) + 0.5) / len(mass)) ** 2
        guess = np.log(share / (0.03 + model.shocks.shares @ model.shocks.depreciation)) / (1 - share)

        def gap_at(point: np.ndarray, _: object) -> tuple[np.ndarray, float, float]:
            capital = np.exp(point[0])
            chosen = self.respond(capital, capital * point[1:] / weights)
            supply = mass @ chosen
            excess = 2 * (supply - capital) / (supply + capital)
            gap = np.array([excess, *(weights * chosen / supply - point[1:]) * 0.5 / 0.15])
            return gap, np.abs(gap).max(), float(capital)

        start, self.slopes = np.array([guess, *(weights * hump / (mass @ hump))]), {}
        best, _ = fixed_point(gap_at, start, tolerance=TOLERANCE, most_steps=100, memory=8, damping=0.15)
        if not best.size <= TOLERANCE:
            raise ArithmeticError("The baseline did not converge.")
        return best.result


def compare(model: str, grid: str | None) -> dict[str, Any]:
    economy = olgjax.economy(model, grid=grid)
    steady = olgjax.steady_state(economy)
    baseline, cold = (Baseline(equilibrium_of(steady).model, warm) for warm in (True, False))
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

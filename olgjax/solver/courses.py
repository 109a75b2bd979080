"""The course that a scenario takes without aggregate risk, and the verdict on it."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.notes import warn
from olgjax.solver.foresight import Transition, foreseen_path
from olgjax.solver.scenarios import Scenario
from olgjax.solver.steady import SteadyState
from olgjax.solver.verdicts import PathMarkets

TOLERANCE = 1e-6
_LARGEST_END_GAP = 1e-3
_LONGEST_WAIT = 500  # years


@dataclasses.dataclass(frozen=True)
class Course:
    scenario: Scenario
    end: SteadyState
    horizon: float
    path: Transition

    @staticmethod
    def of(
        scenario: Scenario,
        end: SteadyState,
        years: float = 0.0,
        horizon: float | None = None,
        progress: Callable[[str], None] = lambda _: None,
        known: np.ndarray | None = None,
    ) -> "Course":
        """For a result over these `years`. `end` is the scenario's long run, and `known` as in `foreseen_path`."""
        step = scenario.economy.age_step
        life = step * scenario.economy.grid.age_steps
        if horizon is not None and horizon <= scenario.years:
            raise InputError(
                f"horizon ({horizon:g}) must exceed the {scenario.years:g} years until announced + phase_in and every "
                "timetable have passed, and the pyramid has settled."
            )
        if horizon is None:
            settled = max(scenario.corners, default=0.0) + max(life, math.ceil(years_for_debt(scenario.start, end)))
            horizon = max(settled, scenario.years, years) + life
        dates = max(1 + math.ceil(years / step - 1e-9), math.ceil(horizon / step - 1e-9))
        dates = dates if known is None else len(known)
        path = foreseen_path(scenario.calendar(end), scenario.first, end, dates, TOLERANCE, progress, known)
        return Course(scenario, end, horizon, path)

    @functools.cached_property
    def markets(self) -> PathMarkets:
        one_history = {name: values[..., None] for name, values in self.path.series.items()}
        return PathMarkets.along(one_history, self.scenario.economy)

    @property
    def status(self) -> str:
        path, failure = self.path, self.markets.failure
        if not path.gap <= TOLERANCE:
            year = self.accuracy()["market_gap_year"]
            miss = (
                f"markets miss clearing by {path.gap:.1e} in year {year:g}"
                if math.isfinite(path.gap)
                else "the path is not finite"
            )
            rule = ", or raise budget.adjustment" * (self.scenario.economy.budget.adjustment is not None)
            return f"not converged: {miss}. Try a smaller change, or phase it in{rule}."
        if not path.end_gap <= _LARGEST_END_GAP:
            return (
                f"not converged: the horizon is too short. After {self.horizon:g} years wealth is still "
                f"{path.end_gap:.2%} of capital away from the new steady state. Raise horizon."
            )
        return f"not converged: along the transition, {failure}" if failure else "converged"

    def accuracy(self) -> dict[str, float]:
        path, step = self.path, self.scenario.economy.age_step
        gaps = {"market_gap": path.gap, "market_gap_year": path.gap_date * step, "end_gap": path.end_gap}
        return gaps | self.markets.summary()


def checked_horizon(horizon: object, years: float) -> float | None:
    checked = checks.optional(checks.number(0, 5000, above=True))("horizon", horizon)
    if checked is not None and checked <= years:
        raise InputError(f"horizon ({checked:g}) must exceed years ({years:g}).")
    return checked


def years_for_debt(old: SteadyState, new: SteadyState) -> float:
    """Until the rule has brought debt within a thousandth of capital of its new level. Any reform disturbs it."""
    economy: Any = new.economy
    if economy.budget.adjustment is None:
        return 0.0
    growth = economy.demography.population_growth + economy.firm.productivity_growth
    distance = max(float(np.abs(np.subtract(new.debt, old.debt) / new.capital)), 0.01)
    years = math.log(distance / 1e-3) / float(economy.budget.adjustment - max(new.interest_rate - growth, 0))
    if years > _LONGEST_WAIT:
        warn(
            f"budget.adjustment is so near its bound that debt takes some {years:.0f} years to settle. It is followed "
            f"for about {_LONGEST_WAIT}, so figures for the long run may fall short. Raise budget.adjustment."
        )
    return min(years, _LONGEST_WAIT)

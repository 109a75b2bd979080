"""The disutility of work at which mean hours are 1 in the steady state."""

import dataclasses
import math
from typing import Any, TypeVar

import numpy as np

from olgjax.olg.parameters import Parameters, with_top
from olgjax.olg.parts.preferences import over_time
from olgjax.solver.equilibrium import TOLERANCE
from olgjax.solver.solvency import require_solvency
from olgjax.solver.steady_figures import steady_figures
from olgjax.solver.verdicts import crowding
from olgjax.solver.wealth_top import chosen_top

Economy = TypeVar("Economy", bound=Parameters)
_MOST_TRIES = 12
_DIGITS = 8  # so that every machine finds the same, and names its checkpoints alike


def with_unit_hours(economy: Economy, *, may_widen: bool) -> Economy:
    """By the secant method in logs. If the search for a steady state fails, the last try stays and solving says why."""
    labour, curvature = economy.labour, float(np.asarray(over_time(economy.preferences).risk_aversion))
    slope = -1 / (1 / float(np.asarray(labour.frisch_elasticity)) + curvature)  # of a static household's log hours

    def weighing(part: Economy, log_weight: float) -> Economy:
        weight = np.asarray(float(f"{math.exp(log_weight):.{_DIGITS}g}"))
        return dataclasses.replace(part, labour=dataclasses.replace(labour, disutility=weight))

    trial, log_weight, last, rate = economy, 0.0, None, 0.03
    for _ in range(_MOST_TRIES):
        steady: dict[str, Any] = steady_figures(weighing(trial, log_weight), rate)
        if may_widen and crowding(steady["mass_at_top"], steady["lost_at_top"], trial):
            trial, may_widen, last = with_top(trial, chosen_top(weighing(trial, log_weight))), False, None
            continue
        require_solvency(weighing(trial, log_weight), steady, rule=False)
        if not steady["gap"] <= TOLERANCE:
            break
        miss, rate = math.log(steady["hours"]), steady["interest_rate"]
        if last is not None and (secant := (miss - last[1]) / (log_weight - last[0])) < 0:
            slope = secant
        last, log_weight = (log_weight, miss), log_weight - float(np.clip(miss / slope, -3, 3))
        if abs(log_weight - last[0]) < 1e-5:
            break
    return weighing(economy, log_weight)

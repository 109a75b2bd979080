"""`moments`: the table of business-cycle moments, and inequality over the cycle."""

import json
import math

import numpy as np
import scipy.linalg
import xarray

from olgjax.analysis.simulation.averaging import Histories
from olgjax.analysis.simulation.path_accuracy import run_many, verdict
from olgjax.data import checks
from olgjax.data.memory import require_memory
from olgjax.data.methods import SEED
from olgjax.engine.sampling import CHAINS
from olgjax.notes import note, noting
from olgjax.olg.names import BY_AGE, MARKETS, POPULATION, labels, records_among
from olgjax.olg.records import with_inequality
from olgjax.olg.wording import present
from olgjax.solver.assessment import BURN_IN
from olgjax.solver.solution import Solution, in_the_long_run, require_solution
from olgjax.solver.steady import equilibrium_of

SMOOTHING = checks.optional(checks.number(0, 1e9, above=True))
_IN_LOGS = ("output", "consumption", "investment", "capital", "wage", "pension")
_IN_LOGS_IF_POSITIVE = ("labour", "hours", "spending", "tax_revenue")
_NO_MOMENTS = (*BY_AGE, *MARKETS, *POPULATION, "mass_at_top")
_RATES = ("labour_tax", "consumption_tax", "capital_income_tax")  # left out unless they close the budget
_STILL = 1e-5  # a standard deviation below this is rounding


def moments(solution: Solution, *, years: float = 100, smoothing: float | None = None, seed: int = 0) -> xarray.Dataset:
    """Moments of annual averages, by `series`, over 64 histories after a burn-in.

    Quantities are in logs for every moment but the mean; rates, debt, mean earnings and measures of inequality are in
    levels, as `in_logs` says. A moment that is not defined, such as the correlation of a constant, is NaN.

    With a bond, the series include `safe_rate`, `equity_premium` and `sharpe_ratio`. The last two are those expected at
    each date, so their means hold no noise from the count of jumps.

    Args:
        years: the length of each history.
        smoothing: the parameter of a Hodrick-Prescott filter, such as 6.25 or 100. By default there is no filter.
    """
    require_solution(solution)
    solution, is_dated = in_the_long_run(solution), solution.policy.timeline is not None
    economy, seed = solution.economy, SEED("seed", seed)
    smoothing = SMOOTHING("smoothing", smoothing)
    per_period, burn_in = max(1, round(1 / economy.age_step)), math.ceil(BURN_IN / economy.age_step)
    periods = round(checks.number(20, 1e5)("years", years) / (per_period * economy.age_step))
    steps = burn_in + periods * per_period
    require_memory(40 * CHAINS * steps * sum(economy.shape[1:3]), "years")
    shares = np.asarray(equilibrium_of(solution.steady_state).model.shocks.shares)
    paths = Histories.draw(economy, shares, steps, CHAINS, seed).paths
    series, accuracy = run_many(solution, solution.policy.steady, paths, years=(BURN_IN, BURN_IN + years), ergodic=True)
    with noting(solution.notes) as notes:
        if is_dated:
            note("The moments are those of the long run, once the population and policy have settled.")
        judged = verdict(solution, accuracy)
    series = with_inequality(series, np.asarray(solution.steady_state.wealth_nodes))
    series["investment"] = series["output"] - series["consumption"] - series["spending"]
    left_out = {*_NO_MOMENTS, *_RATES} - {f"{economy.budget.closure}_tax"}
    names = present(
        [name for name in dict.fromkeys([*_IN_LOGS, *records_among(series)]) if name not in left_out], series
    )
    annual = np.array([series[name][burn_in:] for name in names], float).reshape(len(names), periods, -1, CHAINS)
    annual = annual.mean(axis=2)
    in_logs = np.isin(names, _IN_LOGS) | (np.isin(names, _IN_LOGS_IF_POSITIVE) & (annual > 0).all(axis=(1, 2)))
    with np.errstate(invalid="ignore", divide="ignore"):
        cycle = np.where(in_logs[:, None, None], np.log(annual), annual)
        cycle = cycle - (cycle.mean(axis=(1, 2), keepdims=True) if smoothing is None else _trend(cycle, smoothing))
        spread = np.sqrt(np.mean(cycle**2, axis=(1, 2)))
        unit = cycle / np.where(spread > _STILL, spread, np.nan)[:, None, None]
        found = {
            "mean": (annual.mean(axis=(1, 2)), "mean, in the series' own units"),
            "standard_deviation": (spread, "standard deviation"),
            "relative_to_output": (spread / (spread[0] if spread[0] > _STILL else np.nan), "the same, over output's"),
            "autocorrelation": (np.mean(unit[:, 1:] * unit[:, :-1], axis=(1, 2)), "correlation with a period before"),
            "correlation_with_output": (np.mean(unit * unit[0], axis=(1, 2)), "correlation with output"),
        }
    return xarray.Dataset(
        {name: ("series", values, labels("1", meaning)) for name, (values, meaning) in found.items()},
        {"series": names, "in_logs": ("series", in_logs)},
        {
            "kind": "moments",
            **judged,
            "notes": json.dumps(notes),
            "period": per_period * economy.age_step,
            "smoothing": smoothing or 0.0,
        },
    )


def _trend(series: np.ndarray, smoothing: float) -> np.ndarray:
    """Hodrick and Prescott's, along axis 1: it solves (I + λ·DᵀD)·trend = series, with D the second difference."""
    inner = np.ones(series.shape[1] - 2)
    bands = [np.r_[0, 0, inner], np.r_[0, np.convolve(inner, [-2, -2])], np.convolve(inner, [1, 4, 1])]
    matrix = smoothing * np.array(bands) + np.array([[0], [0], [1]])
    return np.array([scipy.linalg.solveh_banded(matrix, each, check_finite=False) for each in series])

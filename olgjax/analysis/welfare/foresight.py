"""`perfect_foresight`: a reform without aggregate risk, which may be announced or phased in."""

import json
import math
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray

from olgjax.analysis.simulation.averaging import checked_dates
from olgjax.analysis.simulation.comparison import compared
from olgjax.analysis.welfare import changes
from olgjax.analysis.welfare.equivalents import Values, long_run_split, welfare
from olgjax.analysis.welfare.scale import steady_scale
from olgjax.data import checks
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import note, noting, warn, withdraw
from olgjax.solver.blend import Schedule
from olgjax.solver.economies import Economy, require_economy
from olgjax.solver.foresight import Transition, foreseen_path, steady_path
from olgjax.solver.steady import SteadyState, cautions, equilibrium_of, may_widen, steady_state, widened
from olgjax.solver.verdicts import PathMarkets

_TOLERANCE = 1e-6
_LARGEST_END_GAP = 1e-3


def perfect_foresight(
    baseline: Economy | SteadyState,
    change: Mapping[str, Any],
    *,
    announced: float = 0,
    phase_in: float = 0,
    years: float = 100,
    horizon: float | None = None,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> xarray.Dataset:
    """The path from a steady state to a reformed one, when everyone learns of the reform at time 0.

    The result is laid out like that of `olgjax.reform`, with the mean as its only statistic.

    Args:
        change: sections of the model, as in `{"pension": {"retirement_age": 67}}`.
        announced: the years from time 0 until the change begins.
        phase_in: the years over which it then comes in, along a line.
        years: how long to report paths and new cohorts for.
        horizon: when the economy is taken to be in its new steady state. By default it is two lifetimes after the
            change is complete, and at least a lifetime after `years`, and after debt has settled.

    Raises:
        ConvergenceError: if the capital or the goods market does not clear, or the horizon is too short, unless
            `throw=False`. The error holds the result.
    """
    started, say = time.perf_counter(), checks.progress("progress", progress)
    economy = baseline.economy if isinstance(baseline, SteadyState) else baseline
    announced, phase_in = checks.number(0, 500)("announced", announced), checks.number(0, 500)("phase_in", phase_in)
    require_economy(economy)
    dates = checked_dates(years, economy)
    horizon = checks.optional(checks.number(0, 5000, above=True))("horizon", horizon)
    if horizon is not None and horizon <= max(years, announced + phase_in):
        raise InputError(f"horizon ({horizon:g}) must exceed years ({years:g}), and announced + phase_in.")
    checks.flag("throw", throw)
    with noting() as notes:
        say("solving the steady states")
        old, new = _steady_states(baseline, change)
        changes.warn_of_change(old.economy, new.economy, phase_in)
        life = economy.age_step * economy.grid.age_steps
        horizon = (
            horizon or max(announced + phase_in + max(life, math.ceil(changes.years_for_debt(old, new))), years) + life
        )
        schedule = _schedule(economy.age_step, dates, horizon, announced, phase_in)
        path, markets = _path(old, new, schedule, say)
        if markets.crowding and may_widen(old.economy):
            withdraw(cautions(old) + cautions(new))
            old, new = _steady_states(widened(old.economy, 1.5 * old.economy.grid.top), change)
            path, markets = _path(old, new, schedule, say)
        for text in old.notes:
            note(text)
        for caution in markets.cautions:
            warn(caution)
        gaps = {"market_gap": path.gap, "market_gap_year": path.gap_date * economy.age_step, "end_gap": path.end_gap}
        found = _welfare_and_paths(old, new, path, dates).assign_attrs(
            kind="reform",
            status=_status(path, markets, horizon),
            start="steady",
            announced=announced,
            phase_in=phase_in,
            horizon=horizon,
            accuracy=json.dumps(gaps | markets.summary()),
            **changes.described(old, new),
        )
        changes.warn_of_result(found)
    found.attrs |= {"notes": json.dumps(notes), "seconds": time.perf_counter() - started}
    if throw and found.status != "converged":
        raise ConvergenceError(f"The transition is {found.status}", found)
    return found


def _steady_states(baseline: Economy | SteadyState, change: Mapping[str, Any]) -> tuple[SteadyState, SteadyState]:
    """On one grid: if the reformed economy needs a higher top, the baseline gets it too."""
    economy = baseline.economy if isinstance(baseline, SteadyState) else baseline
    old = baseline if isinstance(baseline, SteadyState) and baseline.converged else steady_state(economy)
    new = changes.reformed_steady_state(changes.reformed_economy(old, change))
    if (top := new.economy.grid.top) > old.economy.grid.top:
        return _steady_states(widened(old.economy, top), change)
    return old, new


def _schedule(step: float, dates: int, horizon: float, announced: float, phase_in: float) -> Schedule:
    starts = step * np.arange(max(dates, math.ceil(horizon / step - 1e-9)))
    # What is in force during a step is the mean over it, so that a date between two steps counts in proportion.
    within = starts[:, None] + step * (np.arange(100) + 0.5) / 100
    return Schedule(np.clip((within - announced) / max(phase_in, 1e-9), 0, 1).mean(axis=1), 0 * starts, 0 * starts)


def _path(
    old: SteadyState, new: SteadyState, schedule: Schedule, say: Callable[[str], None]
) -> tuple[Transition, PathMarkets]:
    path = foreseen_path(old, new, schedule, _TOLERANCE, progress=say)
    return path, PathMarkets.along(_as_one_history(path.series), new.economy)


def _as_one_history(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: values[..., None] for name, values in series.items()}


def _welfare_and_paths(old: SteadyState, new: SteadyState, path: Transition, dates: int) -> xarray.Dataset:
    value, scale = np.asarray(old.value).swapaxes(0, 1)[..., None], steady_scale(old)
    born = path.newborn_value[1:dates].swapaxes(0, 1)[..., None]
    unborn = Values(np.broadcast_to(value[:, :1], born.shape), born, np.broadcast_to(scale[:, :1], born.shape))
    direct, total = changes.steady_gains(old, new, scale)
    before, living = equilibrium_of(old), Values(value, path.first_value, scale)
    found = welfare(before.model, before.state, living, unborn, path.first_switching)
    found = found.assign(long_run_split(direct, total, total, 0.0))
    found = found.assign(changes.benefit_change(old.pension, new.pension))
    paths = [_as_one_history(series) for series in (steady_path(old, dates), path.series)]
    return found.merge(compared(paths[0], paths[1], np.ones((dates, 1, 1)), old))


def _status(path: Transition, markets: PathMarkets, horizon: float) -> str:
    if not path.gap <= _TOLERANCE:
        year = path.gap_date * markets.economy.age_step
        return (
            f"not converged: markets miss clearing by {path.gap:.1e} in year {year:g}. Try a smaller change, or phase "
            "it in."
        )
    if not path.end_gap <= _LARGEST_END_GAP:
        return (
            f"not converged: the horizon is too short. After {horizon:g} years wealth is still {path.end_gap:.2%} of "
            "capital away from the new steady state. Raise horizon."
        )
    return f"not converged: along the transition, {markets.failure}" if markets.failure else "converged"

"""`perfect_foresight`: a reform without aggregate risk, which may be announced or phased in."""

import json
import math
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from olgjax.analysis.averaging import checked_dates
from olgjax.analysis.changes import change_notes, described, reformed_economy, result_notes, steady_gains
from olgjax.analysis.comparison import compared
from olgjax.analysis.welfare import Values, long_run_split, welfare
from olgjax.analysis.welfare_scale import steady_scale
from olgjax.data import checks
from olgjax.errors import ConvergenceError, InputError
from olgjax.olg.parameters import Economy
from olgjax.olg.steady import SteadyState, lattice_of, require_economy, steady_state
from olgjax.olg.transition import Course, Transition, foreseen_path, steady_path

if TYPE_CHECKING:
    import xarray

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
) -> "xarray.Dataset":
    """The path from a steady state to a reformed one, when everyone learns of the reform at time 0.

    The result is laid out like that of `olgjax.reform`, with the mean as its only statistic.

    Args:
        change: sections of the model, as in `{"pension": {"retirement_age": 67}}`.
        announced: the years from time 0 until the change begins.
        phase_in: the years over which it then comes in, along a line.
        years: how long to report paths and new cohorts for.
        horizon: when the economy is taken to be in its new steady state. By default it is two lifetimes after the
            change is complete, and at least a lifetime after `years`.

    Raises:
        ConvergenceError: if markets do not clear or the horizon is too short, unless `throw=False`. The error holds
            the result.
    """
    started, say = time.perf_counter(), progress or (lambda _: None)
    economy = baseline.economy if isinstance(baseline, SteadyState) else baseline
    announced, phase_in = checks.number(0, 500)("announced", announced), checks.number(0, 500)("phase_in", phase_in)
    require_economy(economy)
    dates = checked_dates(years, economy)
    horizon = checks.optional(checks.number(0, 5000, above=True))("horizon", horizon)
    if horizon is not None and horizon <= max(years, announced + phase_in):
        raise InputError(f"horizon ({horizon:g}) must exceed years ({years:g}), and announced + phase_in.")
    say("solving the steady states")
    old = baseline if isinstance(baseline, SteadyState) and baseline.converged else steady_state(economy)
    new = steady_state(reformed_economy(old, change))
    notes, lattice, step = change_notes(economy, new.economy, phase_in), lattice_of(old), economy.age_step
    life = step * len(lattice.ages)
    horizon = horizon or max(announced + phase_in + 2 * life, years + life)
    starts = step * np.arange(max(dates, math.ceil(horizon / step - 1e-9)))
    # What is in force during a step is the mean over it, so that a date between two steps counts in proportion.
    within = starts[:, None] + step * (np.arange(100) + 0.5) / 100
    in_force = np.clip((within - announced) / max(phase_in, 1e-9), 0, 1).mean(axis=1)
    path = foreseen_path(old, new, Course(in_force, 0 * starts, 0 * starts), _TOLERANCE, progress=say)

    before = steady_path(old, dates)
    value, scale = np.asarray(old.value).swapaxes(0, 1)[..., None], steady_scale(old)
    born = path.newborn_value[1:dates].swapaxes(0, 1)[..., None]
    unborn = Values(np.broadcast_to(value[:, :1], born.shape), born, np.broadcast_to(scale[:, :1], born.shape))
    direct, total = steady_gains(old, new, scale)
    found = welfare(
        lattice, np.asarray(old._states), Values(value, path.first_value, scale), unborn, path.first_switching
    )
    sides = [{name: values[..., None] for name, values in series.items()} for series in (before, path.series)]
    found = found.assign(long_run_split(direct, total, total, 0.0))
    found = found.merge(compared(sides[0], sides[1], np.ones((dates, 1, 1)), old)).assign_attrs(
        kind="reform",
        status=_status(path, horizon),
        start="steady",
        announced=announced,
        phase_in=phase_in,
        horizon=horizon,
        accuracy=json.dumps({"market_gap": path.gap, "end_gap": path.end_gap}),
        seconds=time.perf_counter() - started,
        **described(old, new),
    )
    found.attrs["notes"] = json.dumps(notes + result_notes(found, new.economy))
    if throw and found.status != "converged":
        raise ConvergenceError(f"The transition is {found.status}", found)
    return found


def _status(path: Transition, horizon: float) -> str:
    if not path.gap <= _TOLERANCE:
        return f"not converged: markets miss clearing by {path.gap:.1e}. Try a smaller change, or phase it in."
    if not path.end_gap <= _LARGEST_END_GAP:
        return (
            f"not converged: the horizon is too short. After {horizon:g} years wealth is still {path.end_gap:.2%} of "
            "capital away from the new steady state. Raise horizon."
        )
    return "converged"

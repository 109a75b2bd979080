"""`perfect_foresight`: a reform without aggregate risk, which may be announced or phased in."""

import contextlib
import json
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import xarray

from olgjax.analysis.simulation.averaging import checked_dates
from olgjax.analysis.welfare import changes, errors
from olgjax.analysis.welfare.baselines import economy_of, scenario_from
from olgjax.analysis.welfare.changes import Reform
from olgjax.analysis.welfare.social import Planner
from olgjax.analysis.welfare.without_risk import Terms, WithoutRisk
from olgjax.data import checks
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import noting, unnoted
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.calendar import is_dated
from olgjax.olg.model import on_grid
from olgjax.solver.courses import checked_horizon
from olgjax.solver.economies import Economy
from olgjax.solver.equilibrium import Equilibrium
from olgjax.solver.foresight import compile_passes
from olgjax.solver.solution import Solution
from olgjax.solver.steady import SteadyState


def perfect_foresight(
    baseline: Economy | SteadyState | Solution | xarray.Dataset,
    change: Mapping[str, Any],
    *,
    announced: float = 0,
    phase_in: float = 0,
    years: float = 100,
    horizon: float | None = None,
    efficiency: bool = False,
    social: Mapping[str, Any] | None = None,
    grid_error: bool = True,
    refine: bool = False,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> xarray.Dataset:
    """A reform without aggregate risk, when everyone learns of the reform at time 0.

    The result is laid out like that of `olgjax.reform`, with the mean as its only statistic.

    Args:
        baseline: an economy, its steady state, its solution, its `olgjax.transition`, or an earlier reform. One with a
            projection or timetables is compared along its own path.
        change: sections of the model, as in `{"pension": {"retirement_age": 67}}`. A value may be a timetable, as in
            `{"years": [5, 17], "values": [65, 67]}`.
        announced: the years from time 0 until the changes that have no timetable begin.
        phase_in: the years over which they then come in, along a line.
        years: how long to report paths and new cohorts for.
        horizon: when the economy is taken to be in its new steady state, as in `olgjax.transition`.
        efficiency: also find the `efficiency_gain`, which is left for future cohorts once the living are compensated.
        social: the planner behind `social_welfare_gain`, as in `olgjax.reform`.
        grid_error: measure it on a second grid. Without that, every total error is NaN.
        refine: extrapolate the gains to the limit of ever finer grids.

    Raises:
        ConvergenceError: if the capital or the goods market does not clear, or the horizon is too short, unless
            `throw=False`. The error holds the result.
    """
    started, say, economy = time.perf_counter(), checks.progress("progress", progress), economy_of(baseline)
    dates, horizon = checked_dates(years, economy), checked_horizon(horizon, years)
    terms = Terms(years, Planner.of(social, economy), horizon, checks.flag("efficiency", efficiency))
    grid_error = checks.flag("grid_error", grid_error) | checks.flag("refine", refine)
    checks.flag("throw", throw)
    with noting() as notes, ThreadPoolExecutor(1) as beside:
        say("solving the steady states")
        with contextlib.suppress(InputError, TypeError), unnoted():  # a bad change is refused below
            if not (announced or phase_in or is_dated(reformed := economy.replace(**change))):
                beside.submit(_compile_ahead, economy, reformed)
        reform = Reform.of(scenario_from(baseline), change, announced, phase_in)
        side = WithoutRisk(reform.baseline, terms, say)
        found = side.compare(reform)
        grids = side.on_two_grids(reform, found, required=refine) if grid_error else None
        found = errors.refined(grids) if refine and grids else errors.with_errors(found, grids, economy.shape[1])
        changes.warn_of_result(found := errors.reported(found, dates))
    found.attrs |= {"notes": json.dumps(notes), "seconds": time.perf_counter() - started}
    if throw and found.status != "converged":
        raise ConvergenceError(f"The transition is {found.status}", found)
    return found


@precision("float64")
def _compile_ahead(*both: Economy) -> None:
    """On a core that would be idle while the steady state compiles."""
    old, new = (Equilibrium.blank(on_grid(each)) for each in both)
    compile_passes(new)
    changes.at_old_prices(*on_device((old, new.model, np.zeros(()))))

"""`perfect_foresight`: a reform without aggregate risk, which may be announced or phased in."""

import contextlib
import json
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray

from olgjax.analysis.simulation.averaging import checked_dates
from olgjax.analysis.simulation.calendar_time import with_calendar
from olgjax.analysis.simulation.comparison import compared
from olgjax.analysis.welfare import changes
from olgjax.analysis.welfare.equivalents import Values, long_run_split, welfare
from olgjax.analysis.welfare.scale import foreseen_scale, steady_scale
from olgjax.data import checks
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import note, noting, unnoted, warn, withdraw
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.calendar import is_dated
from olgjax.olg.model import on_grid
from olgjax.solver import economies
from olgjax.solver.courses import Course, checked_horizon
from olgjax.solver.economies import Economy, origin_of, require_economy, with_origin
from olgjax.solver.equilibrium import Equilibrium
from olgjax.solver.foresight import compile_passes, steady_path
from olgjax.solver.scenarios import Scenario
from olgjax.solver.steady import SteadyState, cautions, equilibrium_of, may_widen, steady_state, widened


def perfect_foresight(
    baseline: Economy | SteadyState | xarray.Dataset,
    change: Mapping[str, Any],
    *,
    announced: float = 0,
    phase_in: float = 0,
    years: float = 100,
    horizon: float | None = None,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> xarray.Dataset:
    """A reform without aggregate risk, when everyone learns of the reform at time 0.

    The result is laid out like that of `olgjax.reform`, with the mean as its only statistic.

    Args:
        baseline: an economy, its steady state, or its `olgjax.transition`. One with a projection or timetables is
            compared along its own path.
        change: sections of the model, as in `{"pension": {"retirement_age": 67}}`. A value may be a timetable, as in
            `{"years": [5, 17], "values": [65, 67]}`.
        announced: the years from time 0 until the changes that have no timetable begin.
        phase_in: the years over which they then come in, along a line.
        years: how long to report paths and new cohorts for.
        horizon: when the economy is taken to be in its new steady state, as in `olgjax.transition`.

    Raises:
        ConvergenceError: if the capital or the goods market does not clear, or the horizon is too short, unless
            `throw=False`. The error holds the result.
    """
    started, say = time.perf_counter(), checks.progress("progress", progress)
    if getattr(baseline, "attrs", {}).get("kind") == "transition":
        baseline = _economy_of(baseline)
    economy: Any = baseline.economy if isinstance(baseline, SteadyState) else baseline
    require_economy(economy)
    dates, horizon = checked_dates(years, economy), checked_horizon(horizon, years)
    checks.flag("throw", throw)
    with noting() as notes, ThreadPoolExecutor(1) as beside:
        say("solving the steady states")
        with contextlib.suppress(InputError, TypeError), unnoted():  # a bad change is refused below
            if not (announced or phase_in or is_dated(reformed := economy.replace(**change))):
                beside.submit(_compile_ahead, economy, reformed)
        for may_repeat in (True, False):
            reform, *ends = _long_runs(baseline, change, announced, phase_in)
            changes.warn_of_change(reform)
            if any(key.startswith("bonds.") for key in changes.changed_keys(reform.start.economy, reform.economy)):
                warn("A change of bonds has no effect without aggregate risk: capital is then as safe as the bond.")
            gains = beside.submit(_long_run_gains, *ends)
            after, economy = Course.of(reform, ends[1], years, horizon, say), reform.start.economy
            if not (may_repeat and after.markets.crowding and may_widen(economy)):
                break
            withdraw([text for steady in (reform.start, *ends) for text in cautions(steady)])
            baseline = widened(economy, 1.5 * economy.grid.top)
        for text in (*origin_of(economy).notes, *cautions(reform.start)):
            note(text)
        for caution in after.markets.cautions:
            warn(caution)
        scale, direct, total = gains.result()
        before = _baseline(Scenario(reform.start, economy), ends[0], scale, dates, years, horizon, say)
        found = _compared(before, after, dates).assign(long_run_split(direct, total, *np.full((2, 1), total)))
        found = found.assign(changes.benefit_change(*(each.pension for each in ends))).assign_attrs(
            kind="reform",
            status=after.status if before.status == "converged" else f"{before.status} (the baseline)",
            start="steady",
            announced=reform.announced,
            phase_in=reform.phase_in,
            horizon=after.horizon,
            accuracy=json.dumps(after.accuracy()),
            **changes.described(reform, *ends),
        )
        changes.warn_of_result(found)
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


def _economy_of(path: Any) -> Economy:
    origin = {"top_is_set": bool(path.attrs["wealth_max_was_set"]), "notes": tuple(json.loads(path.attrs["notes"]))}
    return with_origin(economies.economy(**json.loads(path.attrs["economy"])), **origin)


def _long_runs(baseline: Any, change: Mapping[str, Any], *timing: float) -> tuple[Scenario, SteadyState, SteadyState]:
    """The reform, with the baseline's long run and its own. If either needs a higher top, all get it."""
    economy = baseline.economy if isinstance(baseline, SteadyState) else baseline
    start = baseline if isinstance(baseline, SteadyState) and baseline.converged else steady_state(economy)
    reform = changes.reform_scenario(start, change, *timing)
    ends = Scenario(start, start.economy).long_run(), changes.reformed_steady_state(reform)
    if (top := max(end.economy.grid.top for end in ends)) > start.economy.grid.top:
        return _long_runs(widened(start.economy, top), change, *timing)
    return reform, *ends


def _long_run_gains(old: SteadyState, new: SteadyState) -> tuple[np.ndarray, float, float]:
    """The old one's scale, and `steady_gains`."""
    scale = steady_scale(old)
    return scale, *changes.steady_gains(old, new, scale)


class _Baseline(NamedTuple):
    status: str
    series: Mapping[str, np.ndarray]
    switching: np.ndarray  # of incomes, in the first step
    living: tuple[np.ndarray, ...]  # value and scale at time 0, as fields
    born: tuple[np.ndarray, ...]  # the same of each date's newborns, as (date, node, income state)


def _baseline(scenario: Scenario, end: SteadyState, scale: np.ndarray, dates: int, *options: Any) -> _Baseline:
    """`options` are those of `Course.of`."""
    if not scenario.is_dated:
        living, workforce = (
            (np.asarray(end.value).swapaxes(0, 1)[..., None], scale),
            equilibrium_of(end).model.workforce,
        )
        born = tuple(np.broadcast_to(field[:, 0, :, 0], (dates, *field[:, 0, :, 0].shape)) for field in living)
        with precision("float64"):
            return _Baseline("converged", steady_path(end, dates), np.asarray(workforce.transition), living, born)
    course = Course.of(scenario, end, *options)
    path, scales = course.path, foreseen_scale(course.path, end, dates)
    living, born = (path.first_value, scales[0]), (path.newborn_value, scales[1])
    return _Baseline(course.status, path.series, path.first_switching, living, born)


def _compared(before: _Baseline, after: Course, dates: int) -> xarray.Dataset:
    start, path = equilibrium_of(after.scenario.start), after.path
    born = (before.born[0], path.newborn_value, before.born[1])
    unborn = Values(*(table[1:dates].swapaxes(0, 1)[..., None] for table in born))
    living = Values(before.living[0], path.first_value, before.living[1])
    aversion = jax.tree.map(lambda by_date: by_date[0], path.calendar.models[-1].aversion)
    found = welfare(
        start.model.with_aversion(aversion),
        start.state,
        living,
        unborn,
        (before.switching, path.first_switching),
    )
    old, new = ({name: values[..., None] for name, values in series.items()} for series in (before.series, path.series))
    found = found.merge(compared(old, new, np.ones((dates, 1, 1)), after.scenario.start))
    return with_calendar(found, after.scenario.economy, pyramid=True)

"""`transition`: the path without aggregate risk of an economy that has a projection or timetables."""

import json
import time
from collections.abc import Callable

import numpy as np
import xarray

from olgjax.analysis.simulation.averaging import checked_dates
from olgjax.analysis.simulation.calendar_time import with_calendar
from olgjax.data import checks
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import note, noting, warn, withdraw
from olgjax.olg.calendar import is_dated
from olgjax.olg.names import labels, records_among
from olgjax.olg.records import with_inequality
from olgjax.solver.courses import Course, checked_horizon
from olgjax.solver.economies import Economy, origin_of, require_economy
from olgjax.solver.scenarios import baseline_scenario
from olgjax.solver.steady import cautions, may_widen, widened


def transition(
    economy: Economy,
    *,
    years: float = 100,
    horizon: float | None = None,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> xarray.Dataset:
    """The path without aggregate risk of an economy with a projection or timetables, which everyone foresees.

    It starts from the steady state in which the pyramid, death rates and policy stay as they are at first. The result
    has the series of `olgjax.simulate` by `time`, and `population_by_age`. `olgjax.perfect_foresight` takes it as the
    baseline of a reform.

    Args:
        years: how long to report it for.
        horizon: when the economy is taken to be in its last steady state. By default it is a lifetime after the
            pyramid has settled, two after policy has, and at least one after `years`, and after debt has settled.

    Raises:
        InputError: if nothing in the economy changes.
        ConvergenceError: if the capital or the goods market does not clear, or the horizon is too short, unless
            `throw=False`. The error holds the result.
    """
    started, say = time.perf_counter(), checks.progress("progress", progress)
    require_economy(economy)
    dates, horizon = checked_dates(years, economy), checked_horizon(horizon, years)
    checks.flag("throw", throw)
    if not is_dated(economy):
        raise InputError(
            "Nothing changes in this economy, so it stays in its steady state. Give model.demography.projection, or a "
            "timetable for a key. For a change to a steady state, use reform with aggregate_risk=false."
        )
    with noting() as notes:
        say("solving the steady states")
        course = Course.of(*baseline_scenario(economy), years, horizon, say)
        if course.markets.crowding and may_widen(economy := course.scenario.economy):
            withdraw(cautions(course.scenario.start) + cautions(course.end))
            course = Course.of(*baseline_scenario(widened(economy, 1.5 * economy.grid.top)), years, horizon, say)
        for text in origin_of(course.scenario.economy).notes:
            note(text)
        for caution in course.markets.cautions:
            warn(caution)
    found = _dataset(course, dates).assign_attrs(notes=json.dumps(notes), seconds=time.perf_counter() - started)
    if throw and found.status != "converged":
        raise ConvergenceError(f"The transition is {found.status}", found)
    return found


def _dataset(course: Course, dates: int) -> xarray.Dataset:
    start, economy = course.scenario.start, course.scenario.economy
    one_history = {name: values[:dates, ..., None] for name, values in course.path.series.items()}
    series = with_inequality(one_history, np.asarray(start.wealth_nodes))
    variables = {
        name: (("time", "age")[: series[name].ndim - 1], series[name][..., 0], labels(*meaning))
        for name, meaning in records_among(series).items()
    }
    coordinates = {
        "time": ("time", economy.age_step * np.arange(dates), {"units": "year"}),
        "age": ("age", start.ages, labels("year", "midpoint of the age cell")),
    }
    nested = {
        "accuracy": course.accuracy(),
        "economy": economy.settings(),
        "steady_state": start.summary(),
        "long_run_steady_state": course.end.summary(),
    }
    attributes = {"kind": "transition", "status": course.status, "horizon": course.horizon}
    attributes |= {"wealth_max_was_set": int(origin_of(economy).top_is_set)}
    found = xarray.Dataset(variables, coordinates, attributes | {key: json.dumps(part) for key, part in nested.items()})
    return with_calendar(found, economy, pyramid=True)

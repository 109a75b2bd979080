"""A baseline without aggregate risk, and its comparison with any reform of it."""

import dataclasses
import functools
import json
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
import xarray

from olgjax.analysis.simulation.averaging import checked_dates
from olgjax.analysis.simulation.calendar_time import with_calendar
from olgjax.analysis.simulation.comparison import compared
from olgjax.analysis.welfare import changes, errors
from olgjax.analysis.welfare.changes import Reform
from olgjax.analysis.welfare.efficiency import efficiency, require_positive_value
from olgjax.analysis.welfare.equivalents import Cohorts, Values, long_run_split, welfare
from olgjax.analysis.welfare.scale import foreseen_scale, steady_scale
from olgjax.analysis.welfare.social import Planner
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import note, unnoted, warn, withdraw
from olgjax.numerics.precision import precision
from olgjax.olg.names import FLOW, labels
from olgjax.solver.courses import TOLERANCE, Course
from olgjax.solver.economies import origin_of
from olgjax.solver.foresight import steady_path
from olgjax.solver.scenarios import Scenario
from olgjax.solver.steady import SteadyState, cautions, equilibrium_of, may_widen, widened


@dataclasses.dataclass(frozen=True)
class Terms:
    """What a comparison is asked for."""

    years: float
    planner: Planner
    horizon: float | None = None
    efficiency: bool = False


class _Path(NamedTuple):
    status: str
    series: Mapping[str, np.ndarray]
    switching: np.ndarray  # of incomes, in the first step
    living: tuple[np.ndarray, ...]  # value and scale at time 0, as fields
    born: tuple[np.ndarray, ...]  # the same of each date's newborns, as (date, node, income state); the last lasts


class WithoutRisk:
    """It follows the baseline once, and again only if a reform needs a wider grid."""

    def __init__(self, baseline: Scenario, terms: Terms, say: Callable[[str], None]) -> None:
        self.terms, self.say = terms, say
        self._begin(baseline)
        if terms.efficiency:
            require_positive_value(self.end)

    def with_room(self, reform: Reform) -> tuple[Reform, SteadyState]:
        """The reform, with its long run. If that or the baseline's needs a higher top, all get it."""
        reform = reform if reform.baseline is self.baseline else reform.of_other(self.baseline)
        end = reform.long_run()
        if (top := max(each.economy.grid.top for each in (self.end, end))) <= self.baseline.economy.grid.top:
            return reform, end
        self._widen(top)
        return self.with_room(reform)

    def long_run_gain(self, reform: Reform) -> float:
        """A newborn's, from the steady states alone."""
        end = self.with_room(reform)[1]
        return _long_run_gains(self.end, end)[2]

    def compare(self, reform: Reform) -> xarray.Dataset:
        """With every cohort up to the horizon, and no total errors yet."""
        terms = self.terms
        with ThreadPoolExecutor(1) as beside:
            for may_repeat in (True, False):
                reform, end = self.with_room(reform)
                changes.warn_of_change(reform)
                if any(key.startswith("bonds.") for key in reform.changed):
                    warn("A change of bonds has no effect without aggregate risk: capital is then as safe as the bond.")
                gains = beside.submit(_long_run_gains, self.end, end)
                after = Course.of(reform.reformed, end, terms.years, terms.horizon, self.say)
                if not (may_repeat and after.markets.crowding and may_widen(self.baseline.economy)):
                    break
                withdraw([text for steady in (self.baseline.start, self.end, end) for text in cautions(steady)])
                self._widen(1.5 * self.baseline.economy.grid.top)
            scale, direct, total = gains.result()
        for text in (*origin_of(self.baseline.economy).notes, *cautions(self.baseline.start)):
            note(text)
        for caution in after.markets.cautions:
            warn(caution)
        self._path = before = self._path or self._followed(scale)
        found = self._compared(before, after).assign(long_run_split(direct, total, *np.full((2, 1), total)))
        found = found.assign(changes.benefit_change(self.end.pension, end.pension)).assign_attrs(
            kind="reform",
            status=after.status if before.status == "converged" else f"{before.status} (the baseline)",
            start="steady",
            announced=reform.announced,
            phase_in=reform.phase_in,
            horizon=after.horizon,
            accuracy=json.dumps(after.accuracy()),
            wealth_max_was_set=int(not may_widen(self.baseline.economy)),
            **changes.described(reform, self.end, end),
        )
        return self._with_efficiency(found, before, after) if terms.efficiency else found

    def on_two_grids(self, reform: Reform, own: xarray.Dataset, *, required: bool = False) -> errors.Grids | None:
        """Given the comparison on its own. Unless it is `required`, a failure is only a warning."""

        def compared_on(regrid: errors.Regrid) -> xarray.Dataset:
            with unnoted():
                other = WithoutRisk(self.baseline.regridded(regrid), self.terms, _on_the_other_grid(self.say))
                found = other.compare(reform)
            return _cleared(found)

        try:
            _cleared(own)
            return errors.Grids(own, errors.on_another_grid(self.baseline.economy, compared_on))
        except (InputError, ConvergenceError) as error:
            if required and own.status == "converged":
                raise type(error)(f"refine needs a second grid, and there: {error}") from None
            warn(f"The grid's error is unknown, and so is every total error. On one of its two grids: {error}")
            return None

    def _begin(self, baseline: Scenario) -> None:
        self.baseline, self.end = baseline, baseline.long_run()
        self._path: _Path | None = None
        self._course = functools.cache(
            lambda: Course.of(baseline, self.end, self.terms.years, self.terms.horizon, self.say)
        )

    def _widen(self, top: float) -> None:
        self._begin(self.baseline.regridded(lambda economy: widened(economy, top)))

    def _followed(self, scale: np.ndarray) -> _Path:
        end, terms = self.end, self.terms
        if not self.baseline.is_dated:
            living = np.asarray(end.value).swapaxes(0, 1)[..., None], scale
            born = tuple(field[None, :, 0, :, 0] for field in living)
            with precision("float64"):
                switching = np.asarray(equilibrium_of(end).model.workforce.transition)
            return _Path(
                "converged", steady_path(end, checked_dates(terms.years, end.economy)), switching, living, born
            )
        course = self._course()
        path, scales = course.path, foreseen_scale(course.path, end)
        living, born = (path.passes.first_value, scales[0]), (path.passes.newborn_value, scales[1])
        return _Path(course.status, path.series, path.first_switching, living, born)

    def _compared(self, before: _Path, after: Course) -> xarray.Dataset:
        path, start = after.path, after.scenario.start
        cohorts = _cohorts(before, after, path.passes.first_value, path.passes.newborn_value)
        found = self.terms.planner.judged(cohorts, self.baseline.economy).merge(welfare(cohorts))
        found["solution_error"] = errors.AGE, np.zeros(len(cohorts.ages)), labels("1", "none without aggregate risk")
        old, new = ({name: each[..., None] for name, each in series.items()} for series in (before.series, path.series))
        found = found.merge(compared(old, new, np.ones((checked_dates(self.terms.years, start.economy), 1, 1)), start))
        return with_calendar(found, after.scenario.economy, pyramid=True)

    def _with_efficiency(self, found: xarray.Dataset, before: _Path, after: Course) -> xarray.Dataset:
        if not after.path.gap <= TOLERANCE:
            return found
        result = efficiency(self._course(), after, lambda *values: _cohorts(before, after, *values), self.say)
        by_type = ((errors.AGE, "type"), result.compensation) if "type" in found.dims else None
        accuracy = json.loads(found.accuracy) | {"compensated_goods_market_gap": result.goods_market_gap}
        meaning = "the gain in consumption of every future cohort, once all the living are as well off as before"
        return found.assign(
            efficiency_gain=((), result.gain, labels("1", meaning)),
            efficiency_gain_error=((), 0.0, labels("1", "its total error")),
            compensation=(
                *(by_type or (errors.AGE, result.compensation[:, 0])),
                labels(FLOW, "what the authority pays each member, for life"),
            ),
        ).assign_attrs(
            status=result.status if found.status == "converged" else found.status, accuracy=json.dumps(accuracy)
        )


def _cleared(found: xarray.Dataset) -> xarray.Dataset:
    """A short horizon or a gap in the goods market does not spoil the difference between two grids."""
    if not json.loads(found.accuracy)["market_gap"] <= TOLERANCE:
        raise ConvergenceError(f"the path without risk is {found.status}")
    return found


def _on_the_other_grid(say: Callable[[str], None]) -> Callable[[str], None]:
    return lambda text: say(f"on a second grid: {text}")


def _long_run_gains(old: SteadyState, new: SteadyState) -> tuple[np.ndarray, float, float]:
    """The old one's scale, and `steady_gains`."""
    scale = steady_scale(old)
    return scale, *changes.steady_gains(old, new, scale)


def _cohorts(before: _Path, after: Course, first_value: np.ndarray, newborn_value: np.ndarray) -> Cohorts:
    start, path, later = equilibrium_of(after.scenario.start), after.path, range(1, len(newborn_value))
    born = (before.born[0], newborn_value, before.born[1])
    unborn = Values(*(table.take(later, 0, mode="clip").swapaxes(0, 1)[..., None] for table in born))
    living = Values(before.living[0], first_value, before.living[1])
    aversion = jax.tree.map(lambda by_date: by_date[0], path.calendar.models[-1].aversion)
    model = start.model.with_aversion(aversion)
    return Cohorts.of(model, start.state, living, unborn, (before.switching, path.first_switching))

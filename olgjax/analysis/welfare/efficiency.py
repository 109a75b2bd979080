"""The efficiency gain of a reform without aggregate risk: Auerbach and Kotlikoff's redistribution authority.

It pays each type of each cohort a constant flow for life. That restores the value of the living, and gives all who are
born later one gain, at which the payments have no present value. Its debt crowds out capital.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from olgjax.analysis.welfare.equivalents import Cohorts
from olgjax.analysis.welfare.realised import unpromised
from olgjax.errors import InputError
from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.fixed_point import fixed_point
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.distributions import WealthCurve
from olgjax.solver.courses import Course
from olgjax.solver.foresight import units_of
from olgjax.solver.jacobian import Jacobian
from olgjax.solver.life_cycle import plan_life
from olgjax.solver.passes import DATES, Authority, Passes, Stretch
from olgjax.solver.steady import SteadyState, equilibrium_of
from olgjax.solver.steady_figures import LEAST_EXCESS_RETURN

# From the values at time 0, as a field, and those of each date's newborns, to the cohorts that they make.
Compare = Callable[[np.ndarray, np.ndarray], Cohorts]
_TOLERANCE = 2e-6
_SEARCH = {"most_steps": 150, "memory": 30, "damping": 1.0, "patience": 25}
_LONGEST_MOVE = 0.15
_LARGEST_END_GAP = 2e-3
_NUDGE = 1e-4


class Efficiency(NamedTuple):
    gain: float
    compensation: np.ndarray  # (cohort, type): the flow that each household gets
    status: str
    goods_market_gap: float  # at its largest, over output


def require_positive_value(end: SteadyState) -> None:
    """Payments for ever have a present value only if the interest rate exceeds growth."""
    rate, growth = float(np.asarray(end.interest_rate)), float(equilibrium_of(end).model.growth)
    if rate <= growth + LEAST_EXCESS_RETURN:
        raise InputError(
            f"The efficiency gain needs an interest rate above the growth of population and productivity. In the "
            f"baseline's long run they are {rate:.4f} and {growth:.4f}. Read the social welfare gain instead."
        )


@precision("float64")
def efficiency(baseline: Course, course: Course, compare: Compare, say: Callable[[str], None]) -> Efficiency:
    """From the reform's path without the authority. It seeks the path, the debt and the flows together."""
    search = _Search(baseline, course, compare, say)
    best = fixed_point(search.respond, search.first, tolerance=_TOLERANCE, restrain=search.restrain, **_SEARCH)[0]
    if best.size <= _TOLERANCE:
        return best.result
    status = (
        f"not converged: the authority's payments miss their aim by {best.size:.1e}. It takes at most 90% of an "
        "income, and may need more to undo some cohort's gain. Try a smaller change, or phase it in."
    )
    return Efficiency(np.nan, np.nan * search.marginal, status, np.nan)


class _Books(NamedTuple):
    """Of each date."""

    paid: Any  # (date, age, type), in all
    reached: Any  # the households whose flow is not at its limit
    households: Any
    carried: Any  # what is left of a unit of debt per head as the population grows
    discount: Any  # as households' own implicit step has it, so that they can undo a mere shift in time


class _Search:
    def __init__(self, baseline: Course, course: Course, compare: Compare, say: Callable[[str], None]) -> None:
        path, end = course.path, equilibrium_of(course.end)
        self.passes, self.compare, self.say = path.passes, compare, say
        self.start, self.step, self.goods = course.scenario.first, float(end.model.step), float(course.end.capital)  # pyright: ignore
        self.earnings, self.ages = float(np.asarray(course.end.mean_earnings)), end.model.age_steps
        self.dates, self.resting, steady = self.passes.dates, self.passes.resting, self.passes.steady
        self.jacobian = Jacobian.of(path.calendar, end, self.goods, steady, self.dates)
        self.units = units_of(np.ravel(end.model.population.masses), self.goods, len(steady))

        # What a flow is worth to each cohort, from the steady state.
        flows = np.zeros((self.dates - 1 + self.ages, end.model.population.type_count))
        level, more = (np.asarray(self._last_value(steady, 0.0, flows[0] + each)) for each in (0.0, _NUDGE))
        cohorts = [compare(each, np.repeat(each[None, :, 0, :, 0], self.dates, axis=0)) for each in (level, more)]
        self.marginal = np.subtract(*(each.by_type(each.values.after)[..., 0] for each in cohorts[::-1])) / _NUDGE
        self.unpromised = None  # in the baseline, where a cohort's own path says more than its value
        if isinstance(on_device(end.model).distribution, WealthCurve):
            self.unpromised = unpromised(baseline.path.passes, baseline.scenario.first, len(flows))
        self.first = self._packed(path.unknowns, np.zeros(self.dates), flows)

    def respond(self, point: np.ndarray, best: Any) -> tuple[np.ndarray, float, Efficiency]:
        supposed, debt, flows = self._unpacked(point)

        def authority(dates: np.ndarray) -> Authority:
            return Authority(flows[self._cohorts(dates)], debt.take(dates, mode="clip"))

        last = self._last_value(supposed[-1], debt[-1], flows[0])
        passes = self.passes.compensated(authority, supposed[-1], last)
        passes.plan(supposed, 1e-5)
        chosen, series = passes.outcome(self.start)
        books = self._books(passes)
        cohorts = self.compare(passes.first_value, passes.newborn_value)
        lost = cohorts.by_type(cohorts.values.before - cohorts.values.after)[..., 0]
        if self.unpromised is not None:
            lost += cohorts.shares[0] * (self.unpromised - unpromised(passes, self.start, len(lost)))
        gain, more, owed = self._settled(lost, cohorts, books)

        gap = chosen[:-1] - supposed
        size = max(self._distances(gap).max(), abs(owed - debt).max() / self.goods, abs(more).max() / self.earnings)
        self.say(f"efficiency: the authority and the markets miss their aims by {size:.1e}")
        if not np.isfinite(size):
            return np.zeros_like(point), np.inf, best
        self.passes = passes
        crowding = np.outer(owed - debt, self.jacobian.more_wealth)
        move = self._packed(self.jacobian.newton(gap - crowding) + crowding, owed - debt, more)
        unspent = series["goods_market_gap"] + np.diff(debt, append=debt[-1]) / self.step / series["output"]
        equivalent = float(cohorts.model.consumption_preferences.equivalent(gain, 1.0))
        status = self._status(books, float(self._distances(chosen[-1] - supposed[-1])))
        return move, size, Efficiency(equivalent, flows, status, float(abs(unspent).max()))

    def restrain(self, point: np.ndarray, move: np.ndarray, _: object, caution: Any) -> np.ndarray:
        wealth, debt, flows = self._unpacked(move)
        capital = self._distances(wealth - np.outer(debt, self.jacobian.more_wealth)).max()
        return move * min(1.0, caution * _LONGEST_MOVE / max(capital, abs(flows).max() / self.earnings, 1e-300))

    def _settled(self, lost: np.ndarray, cohorts: Cohorts, books: _Books) -> tuple[float, np.ndarray, np.ndarray]:
        """To first order: the gain over the scale at which no debt is due at time 0, the flows to add, and the debt."""
        scale, places = cohorts.by_type(cohorts.values.scale)[..., 0], self._cohorts(np.arange(self.dates))
        reached, everyone = np.zeros(lost.shape), np.zeros(lost.shape)
        weights = np.cumprod(books.discount / books.carried)[:, None, None]
        np.add.at(reached, places, weights * books.reached)
        np.add.at(everyone, places, weights * books.households)
        marginal = self.marginal * np.maximum(reached / everyone, 0.1)
        restoring, raising = lost / marginal, scale / marginal * (np.arange(len(lost)) <= cohorts.unborn)[:, None]
        fixed = self._debt(books, books.paid + books.reached * restoring[places])
        per_gain = self._debt(books, books.reached * raising[places])
        gain = -fixed[0] / per_gain[0]
        return gain, restoring + gain * raising, fixed + gain * per_gain

    def _debt(self, books: _Books, payments: np.ndarray) -> np.ndarray:
        """At each date, what these payments from then on would repay. The last date lasts for ever."""
        spent, debt = self.step * payments.sum(axis=(1, 2)), np.empty(self.dates)
        debt[-1] = -spent[-1] / max(books.carried[-1] - books.discount[-1], self.step * LEAST_EXCESS_RETURN / 2)
        for date in reversed(range(self.dates - 1)):
            debt[date] = (books.discount[date] * debt[date + 1] - spent[date]) / books.carried[date]
        return debt

    def _status(self, books: _Books, end_gap: float) -> str:
        if books.carried[-1] - books.discount[-1] <= self.step * LEAST_EXCESS_RETURN / 2:
            return "not converged: under the authority the interest rate falls to the rate of growth."
        if end_gap > _LARGEST_END_GAP:
            return "not converged: under the authority the economy has not settled by the horizon. Raise horizon."
        return "converged"

    def _books(self, passes: Passes) -> _Books:
        parts = [on_host(_books_of(stretch)) for stretch in passes.stretches]
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[: self.dates], *parts)

    def _last_value(self, unknowns: np.ndarray, debt: float, flows: np.ndarray) -> Array:
        authority = Authority(np.tile(flows, (DATES, self.ages, 1)), np.full(DATES, debt))
        supposed, authority = on_device((np.tile(unknowns, (DATES, 1)), authority))
        return _for_ever(self.resting._replace(supposed=supposed, authority=authority))

    def _cohorts(self, dates: np.ndarray) -> np.ndarray:
        """The place among all cohorts of each (date, age)."""
        return np.maximum(self.dates - 1 - dates[:, None] + np.arange(self.ages), 0)

    def _distances(self, gaps: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.units * gaps, axis=-1)

    def _packed(self, unknowns: np.ndarray, debt: np.ndarray, flows: np.ndarray) -> np.ndarray:
        return np.r_[(self.units * unknowns).ravel(), debt / self.goods, flows.ravel() / self.earnings]

    def _unpacked(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        unknowns, debt, flows = np.split(point, self.dates * (len(self.units) + np.arange(2)))
        flows = flows.reshape(self.dates - 1 + self.ages, -1)
        return unknowns.reshape(self.dates, -1) / self.units, self.goods * debt, self.earnings * flows


@compiled_quickly
def _for_ever(stretch: Stretch) -> Array:
    return plan_life(dataclasses.replace(stretch.date(0), aggregates=None)).value


@compiled_quickly
def _books_of(stretch: Stretch) -> _Books:
    def of(index: Array) -> _Books:
        date = stretch.date(index)
        model, paid = date.model, stretch.lump_sums(date, index)[0, ..., 0]
        assert stretch.authority is not None
        households = model.population.mass[:, None] * model.workforce.composition
        reached = paid <= model.distribution.by_income_state(stretch.authority.flows[index])
        rate = date.aggregates.each(model, lambda _, accounts: accounts.ledger.interest_rate)[0]
        totals = (
            (households * each).reshape(*model.population.masses.shape, -1).sum(-1) for each in (paid, reached, 1)
        )
        carried = 1 / (1 + model.step * model.population.growth)
        return _Books(*totals, carried, 1 - model.step * (rate - model.firm.productivity_growth))  # pyright: ignore

    return jax.lax.map(of, jnp.arange(DATES))

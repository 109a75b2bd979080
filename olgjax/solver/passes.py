"""One pass along a path without aggregate risk: households plan backwards, and the distribution follows them."""

import copy
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from olgjax.numerics.compiling import compiled_quickly
from olgjax.numerics.grids import Field, slopes
from olgjax.numerics.precision import on_device, on_host
from olgjax.numerics.stages import Stages, take_stages
from olgjax.olg.calendar import Calendar
from olgjax.olg.date import Aggregates, Date, at_next_age
from olgjax.olg.household import Choice
from olgjax.olg.markets import from_unknowns, to_unknowns
from olgjax.olg.model import Model
from olgjax.olg.state import AUTHORITY, DEBT, State
from olgjax.solver.equilibrium import Equilibrium

DATES = 16  # in one call, so that paths of all lengths share compiled code
Over = Callable[[np.ndarray], bool]  # whether the unknowns of a stretch are as good as the steady state's
_MOST_LEVIED = 0.9  # of a cell's income, so that those with no wealth can still consume


class Authority(NamedTuple):
    """One that pays lump sums, and borrows for them. Arrays have the date first."""

    flows: Any  # a year, by age and type
    debt: Any


class Stretch(NamedTuple):
    """Some consecutive dates. Arrays have the date first."""

    calendar: Any
    goods: Any  # the unit of the unknowns that follow wealth
    supposed: Any  # mean wealth by age and type, the markets within a date, and debt if it moves
    values: Any
    top_ratios: Any
    authority: Authority | None = None

    def date(self, index: Any, state: State | None = None) -> Date:
        """A `state` takes the place of the wealth and the debt that were supposed."""
        model = self.calendar.on(index)
        masses = model.population.masses.ravel()
        wealth, markets, debt = jnp.split(
            self.supposed[index, :, None], [len(masses), len(masses) + len(model.markets)]
        )
        markets = from_unknowns(model.markets, markets, self.goods)
        stocks = {DEBT: self.goods * debt[0]} if len(debt) else {}
        if state is not None:
            wealth, stocks = model.distribution.wealth_by_type(state.cohorts), state.stocks
        capital = masses @ wealth - model.debt(stocks)
        if self.authority is not None:
            owed = self.authority.debt[index, None]
            capital, stocks = capital - owed, stocks | {AUTHORITY: owed}
        date = Date.given(model, Aggregates(capital, wealth, model.shocks.shares[:, None], markets, stocks))
        return date if self.authority is None else date.with_income(self.lump_sums(date, index))

    def lump_sums(self, date: Date, index: Any) -> Array:
        """What the authority pays each household, as a row."""
        assert self.authority is not None
        income = date.aggregates.each(date.model, lambda _, accounts: accounts.income + accounts.inheritance[:, None])
        flows = date.model.distribution.by_income_state(self.authority.flows[index])[..., None]
        return jnp.maximum(flows, -_MOST_LEVIED * jnp.maximum(income, 0.0))[None]

    def choice(self, date: Date, index: Any, stages: Stages = None) -> Choice:
        value, top_ratio = (take_stages(part[index], stages) for part in (self.values, self.top_ratios))
        return date.choose(slopes(value, date.model.nodes), top_ratio, stages)


class Followed(NamedTuple):
    """What happens during a stretch. Arrays have the date first."""

    chosen: Any  # the unknowns
    series: dict[str, Any]
    states: Any  # at the start of each step


class Passes:
    """It keeps the last plans, which are the next ones' guess. Use it in double precision."""

    def __init__(self, calendar: Calendar, end: Equilibrium, goods: float, steady: np.ndarray, dates: int) -> None:
        """After these dates the economy is expected to be at its `end`, which has the `steady` unknowns."""
        self.dates, self.steady, self._last = dates, steady, on_device(end.plan.value)
        resting = (np.repeat(each[None], DATES, axis=0) for each in (steady, end.plan.value, end.plan.top_ratio))
        self.resting = Stretch(
            *on_device((calendar.during(np.full(DATES, len(calendar))), np.asarray(goods), *resting))
        )
        self._changing = math.ceil((len(calendar) - 1) / DATES)
        self.stretches = [self.resting] * math.ceil((dates + 1) / DATES)
        for index in range(min(self._changing, len(self.stretches))):
            own = on_device(calendar.during(DATES * index + np.arange(DATES)))
            self.stretches[index] = self.resting._replace(calendar=own)

    @property
    def first_value(self) -> np.ndarray:
        """A field."""
        return np.asarray(self.stretches[0].values)[0]

    @property
    def newborn_value(self) -> np.ndarray:
        """(date, node, income state), of those who enter during each step."""
        return np.concatenate([np.asarray(stretch.values)[:, :, 0, :, 0] for stretch in self.stretches])[: self.dates]

    def compensated(self, authority: Callable[[np.ndarray], Authority], last: np.ndarray, value: Any) -> "Passes":
        """With the `authority` of any dates, in an economy that ends with the `last` unknowns and this value."""
        other = copy.copy(self)
        other.steady, other._last = last, value
        other.stretches = [
            stretch._replace(authority=on_device(authority(DATES * index + np.arange(DATES))))
            for index, stretch in enumerate(self.stretches)
        ]
        return other

    def moving(self, dates: int) -> list[Stretch]:
        """The stretches that cover these dates, and all whose plans differ from the end's."""
        moving = sum(stretch is not self.resting for stretch in self.stretches)
        return self.stretches[: max(moving, math.ceil(dates / DATES))]

    def plan(self, supposed: np.ndarray, tolerance: float, is_over: Over = lambda _: False) -> None:
        """`tolerance` is that of Newton's last step at each date. Once the change `is_over`, plans are the end's."""
        padded = np.tile(self.steady, (len(self.stretches), DATES, 1))
        padded.reshape(-1, len(self.steady))[: self.dates] = supposed
        later, change, limit = self._last, on_device(np.zeros(self._last.shape)), on_device(np.asarray(tolerance))
        for index in reversed(range(len(self.stretches))):
            if later is self._last and index >= self._changing and is_over(padded[index]):
                self.stretches[index] = self.resting
                continue
            stretch = self.stretches[index]._replace(supposed=on_device(padded[index]))
            (later, change), (values, top_ratios) = _planned(stretch, later, change, limit)
            self.stretches[index] = stretch._replace(values=values, top_ratios=top_ratios)

    def follow(self, first: State, is_over: Over = lambda _: False) -> Iterator[Followed]:
        """To the end of the last stretch, which lies beyond `dates`, or of the first in which the change `is_over`."""
        state = on_device(first)
        for index, stretch in enumerate(self.stretches):
            state, followed = _followed(stretch, state)
            yield (followed := on_host(followed))
            if index >= self._changing and stretch is self.resting and is_over(followed.chosen):
                return

    def outcome(self, first: State, is_over: Over = lambda _: False) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The unknowns that households choose, at `dates` and one more, and the series.

        Where the change is over, the series keep their last values and the unknowns are left out.
        """
        parts = [each[:2] for each in self.follow(first, is_over)]
        chosen, series = jax.tree.map(lambda *parts: np.concatenate(parts)[: self.dates + 1], *parts)
        return chosen, {name: values.take(range(self.dates), 0, mode="clip") for name, values in series.items()}


def unknowns_of(model: Model, state: State, outcomes: Mapping[str, Any], goods: Any) -> Array:
    markets, stocks = to_unknowns(model.markets, outcomes, goods), jax.tree.leaves(state.stocks)
    wealth = model.distribution.wealth_by_type(state.cohorts)[:, 0]
    return jnp.hstack([wealth, *markets, *(stock / goods for stock in stocks)])


@compiled_quickly
def _planned(stretch: Stretch, later: Field, change: Field, tolerance: Array) -> Any:
    """Each date's guess is its last value, plus the `change` that the next date's has had since."""

    def step_back(known: tuple[Field, Field], now: tuple[Array, Field]) -> Any:
        (later, change), (index, last) = known, now
        date = stretch.date(index)
        plan = date.step_back(at_next_age(date.model, later), guess=last + change, tolerance=tolerance)
        return (plan.value, plan.value - last), (plan.value, plan.top_ratio)

    return lax.scan(step_back, (later, change), (jnp.arange(DATES), stretch.values), reverse=True)


@compiled_quickly
def _followed(stretch: Stretch, first: State) -> tuple[State, Followed]:
    """Debt feels its rule within this pass. With the rule's path merely supposed, it would grow at interest.

    Prices stay as supposed. If debt crowded out capital here, with nobody saving more, it could run away.
    """

    def step(state: State, index: Array) -> tuple[State, Followed]:
        date, actual = stretch.date(index), stretch.date(index, state)
        model = date.model
        moved, flows = date.step_forward(
            State(state.cohorts), lambda stages: stretch.choice(date, index, stages), measure=True
        )
        assert flows is not None
        chosen = unknowns_of(model, state, date.outcomes(flows.means, model.markets), stretch.goods)
        if state.stocks:
            stocks = date.aggregates.stocks | state.stocks
            with_this_debt = Date(model, date.budget, dataclasses.replace(date.aggregates, stocks=stocks))
            moved = State(
                moved.cohorts, {DEBT: state.stocks[DEBT] + model.step * with_this_debt.borrowing(flows.means)}
            )
        return moved, Followed(chosen, {name: each[..., 0] for name, each in actual.record(flows).items()}, state)

    return lax.scan(step, first, jnp.arange(DATES))

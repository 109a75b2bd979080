"""A path without aggregate risk, on which everyone foresees technology and policy."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from olgjax.engine.devices import require_memory
from olgjax.numerics.fixed_point import fixed_point
from olgjax.numerics.grids import Field
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.numerics.stages import take_stages
from olgjax.olg.date import Aggregates, Date, at_next_age
from olgjax.olg.model import Model
from olgjax.olg.names import records_among
from olgjax.olg.parts.population import share_past
from olgjax.olg.state import State
from olgjax.solver.equilibrium import Equilibrium
from olgjax.solver.steady import SteadyState, equilibrium_of

_SEARCH = {"most_steps": 300, "memory": 20, "damping": 0.3}
_LONGEST_MOVE = 0.2  # of capital, at any date: the supply of capital can be very elastic

Path = Float[ArrayLike, "*date"]
Unknowns = Float[Array, "*date unknown"]  # mean wealth by age, and then the markets within a date


class Schedule(eqx.Module):
    """What is foreseen, with an entry for each age step."""

    in_force: Path  # how far the new economy has replaced the old, from 0 to 1
    productivity: Path  # added to the economy's own
    depreciation: Path


@dataclasses.dataclass(frozen=True)
class Transition:
    """Series hold the economy at the start of each age step, as those of `olgjax.simulate` do."""

    series: dict[str, np.ndarray]
    newborn_value: np.ndarray  # (date, node, income state), of those who enter during each step
    first_value: np.ndarray  # a field
    first_switching: Any  # the first step's transition of incomes
    gap: float  # the largest gap between the wealth foreseen and the wealth chosen, over steady capital
    gap_date: int  # where that is
    end_gap: float  # the same between the path's end and the steady state: if it matters, lengthen the path


def foreseen_path(
    old: SteadyState,
    new: SteadyState,
    schedule: Schedule,
    tolerance: float,
    start: State | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> Transition:
    """From the old steady state, or from `start`, in an economy that expects the new one after the last date.

    It iterates on mean wealth by date and age, which fixes prices and inheritances. `gap` says if it converged.
    """
    (_, points, ages, incomes), dates = new.economy.shape, np.size(schedule.in_force)
    require_memory(8 * dates * ages * (3 * points * incomes + 6 * _SEARCH["memory"]), "years")
    before, after = equilibrium_of(old), equilibrium_of(new)
    before = before if start is None else dataclasses.replace(before, state=start)
    mass, iterations = np.asarray(after.model.population.mass), itertools.count(1)
    with precision("float64"):
        given: tuple[Any, Any, Any] = on_device((before, after, schedule))
        first, last, switching = on_host(_ends(*given))
        # In these units the norm of one date's row bounds its effect on capital, as a share of steady capital.
        scale = np.pad(np.sqrt(mass * mass.sum()), (0, len(last) - ages), constant_values=1.0) / new.capital

        def respond(scaled: np.ndarray, _: object) -> tuple[np.ndarray, float, Transition]:
            supposed = scaled.reshape(dates, -1) / scale
            chosen, series, newborn_value, first_value, end = on_host(_respond(*given, on_device(supposed)))
            gaps = scale * (chosen - supposed)
            sizes, end_gap = np.linalg.norm(gaps, axis=1), np.linalg.norm(scale[:ages] * (end - last[:ages]))
            progress(f"transition: iteration {next(iterations)}, markets miss clearing by {sizes.max():.1e}")
            accuracy = float(sizes.max()), int(sizes.argmax()), float(end_gap)
            return gaps.ravel(), accuracy[0], Transition(series, newborn_value, first_value, switching, *accuracy)

        def restrain(point: np.ndarray, move: np.ndarray, _: object, caution: Any) -> np.ndarray:
            longest = np.linalg.norm(move.reshape(dates, -1), axis=1).max()
            return np.maximum(move * caution * _LONGEST_MOVE / max(longest, _LONGEST_MOVE), -point / 2)

        # The first guess has the initial gap fade over about a fifth of a life, once the change is in force.
        guess = last + np.exp(-5 * np.cumsum(np.asarray(schedule.in_force)) / ages)[:, None] * (first - last)
        best, _ = fixed_point(respond, (scale * guess).ravel(), tolerance=tolerance, restrain=restrain, **_SEARCH)
    return best.result


def steady_path(steady: SteadyState, dates: int) -> dict[str, np.ndarray]:
    """The series of an economy that stays in its steady state."""
    profiles, at_nodes = steady.profiles(), np.asarray(steady.population).sum(axis=(0, 2))
    record = {name: figure for name, figure in steady.summary().items() if name in records_among([name])}
    record |= {f"{name}_by_age": profiles[name] for name in ("wealth", "consumption")}
    record["wealth_shares"] = at_nodes / at_nodes.sum()
    return {name: np.broadcast_to(value, (dates, *np.shape(value))) for name, value in record.items()}


class _Blend(eqx.Module):
    """Both economies at one date. Budgets are a mix of theirs, so each still balances."""

    models: tuple[Model, ...]
    in_force: Array

    @staticmethod
    def on(before: Equilibrium, after: Equilibrium, now: Schedule) -> "_Blend":
        old, new = (jnp.asarray(each.model.government.pension.retirement_age) for each in (before, after))

        def dated(model: Model) -> Model:
            shocks, retired = model.shocks, share_past(old + (new - old) * now.in_force, model.population)
            changed = shocks.productivity + now.productivity, shocks.depreciation + now.depreciation, retired
            return eqx.tree_at(
                lambda m: (m.shocks.productivity, m.shocks.depreciation, m.workforce.retired), model, changed
            )

        return _Blend((dated(before.model), dated(after.model)), jnp.asarray(now.in_force))

    def mixed(self, part: Callable[[Model], Any]) -> Any:
        return self.mix(*map(part, self.models))

    def mix(self, old: Any, new: Any) -> Any:
        return jax.tree.map(lambda old, new: old + (new - old) * self.in_force, old, new)

    @property
    def model(self) -> Model:
        """For the household's step and the distribution's."""
        price_of_bequests = self.mixed(lambda each: 1 / (1 - each.government.taxes.bequests))
        mixed = self.mixed(lambda each: each.workforce.switching), 1 - 1 / price_of_bequests
        model = eqx.tree_at(lambda m: (m.workforce.switching, m.government.taxes.bequests), self.models[1], mixed)
        if all(each.government.taxes.consumption is None for each in self.models):
            return model
        tax = self.mixed(lambda each: each.government.price) - 1
        return eqx.tree_at(lambda m: m.government.taxes.consumption, model, tax, is_leaf=lambda leaf: leaf is None)

    def unknowns(self, state: State, outcomes: dict[str, Array]) -> Unknowns:
        return jnp.hstack([self.model.distribution.wealth(state.cohorts)[:, 0], *outcomes.values()])

    def aggregates(self, supposed: Unknowns, state: State | None = None) -> list[Aggregates]:
        """In each economy. A `state` takes the place of the wealth that was supposed."""
        model = self.model
        wealth, unknowns = jnp.split(supposed[:, None], [model.age_steps])
        markets = {market.name: unknown for market, unknown in zip(model.markets, unknowns, strict=True)}
        wealth = wealth if state is None else model.distribution.wealth(state.cohorts)
        capital = model.population.mass @ wealth
        return [Aggregates(capital, wealth, each.shocks.shares[:, None], markets) for each in self.models]

    def dates(self, supposed: Unknowns, state: State | None = None) -> list[Date]:
        return list(map(Date.given, self.models, self.aggregates(supposed, state)))

    def date(self, supposed: Unknowns) -> Date:
        return Date(self.model, self.mix(*(each.budget for each in self.dates(supposed))))


@eqx.filter_jit
def _ends(before: Equilibrium, after: Equilibrium, schedule: Schedule) -> tuple[Array, Array, Array]:
    """The unknowns in both steady states, and the first step's transition of incomes."""
    blend = _Blend.on(before, after, jax.tree.map(lambda path: path[0], schedule))
    first, last = (
        blend.unknowns(end.state, blend.model.outcomes(end.state, end.plan.choice)) for end in (before, after)
    )
    return first, last, blend.model.workforce.transition


@eqx.filter_jit
def _respond(before: Equilibrium, after: Equilibrium, schedule: Schedule, supposed: Unknowns) -> tuple[Any, ...]:
    """Households plan backwards from the new steady state, and the distribution follows them forwards."""

    def step_back(later: Field, now: tuple[Schedule, Array]) -> tuple[Field, tuple[Field, Array]]:
        date = _Blend.on(before, after, now[0]).date(now[1])
        plan = date.step_back(at_next_age(date.model, later), guess=later)
        return plan.value, (plan.choice.saving, plan.value[:, 0, :, 0])

    def step(state: State, now: tuple[Schedule, Array, Field]) -> tuple[State, tuple[Array, dict[str, Array]]]:
        blend, (_, supposed, saving) = _Blend.on(before, after, now[0]), now
        date = blend.date(supposed)

        def choose(stages: Any) -> Any:
            return date.household(stages).saving(take_stages(saving, stages))

        moved, flows = date.step_forward(state, choose, measure=True)
        old, new = (each.record(flows) for each in blend.dates(supposed, state))
        # A rule that only one of the economies has pays nothing in the other.
        record = {name: blend.mix(old.get(name, 0.0), new.get(name, 0.0))[..., 0] for name in old | new}
        return moved, (blend.unknowns(state, date.model.outcomes(state, choose(None))), record)

    first_value, (saving, newborn_value) = lax.scan(step_back, after.plan.value, (schedule, supposed), reverse=True)
    last, (chosen, series) = lax.scan(step, before.state, (schedule, supposed, saving))
    return chosen, series, newborn_value, first_value, after.model.distribution.wealth(last.cohorts)[:, 0]

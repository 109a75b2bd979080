"""A path without aggregate risk, on which everyone foresees technology and policy."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jaxtyping import Array

from olgjax.engine.devices import require_memory
from olgjax.numerics.fixed_point import fixed_point
from olgjax.numerics.grids import Field, slopes
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.numerics.stages import take_stages
from olgjax.olg.date import at_next_age
from olgjax.olg.model import Model
from olgjax.olg.names import records_among
from olgjax.olg.parameters import Parameters
from olgjax.olg.state import DEBT, State
from olgjax.solver.blend import Blend, Schedule, Unknowns
from olgjax.solver.equilibrium import Equilibrium
from olgjax.solver.steady import SteadyState, equilibrium_of

_SEARCH = {"most_steps": 300, "memory": 20, "damping": 0.3}
_LONGEST_MOVE = 0.2  # of capital, at any date: the supply of capital can be very elastic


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
    before = dataclasses.replace(before, state=handed_over(before.model, start or before.state, new.economy))
    mass, iterations = np.asarray(after.model.population.masses).ravel(), itertools.count(1)
    cells = len(mass)
    with precision("float64"):
        given: tuple[Any, Any, Any] = on_device((before, after, schedule))
        first, last, switching = on_host(
            _ends(*given, *on_device((np.asarray(old.consumption), np.asarray(new.consumption))))
        )
        # In these units the norm of one date's row bounds its effect on capital, as a share of steady capital.
        scale = np.pad(np.sqrt(mass * mass.sum()) / new.capital, (0, len(last) - cells), constant_values=1.0)
        is_wealth = np.tile(np.arange(len(last)) < cells, dates)

        def respond(scaled: np.ndarray, _: object) -> tuple[np.ndarray, float, Transition]:
            supposed = scaled.reshape(dates, -1) / scale
            chosen, series, newborn_value, first_value, end = on_host(_respond(*given, on_device(supposed)))
            gaps = scale * (chosen - supposed)
            sizes, end_gap = np.linalg.norm(gaps, axis=1), np.linalg.norm(scale * end)
            progress(f"transition: iteration {next(iterations)}, markets miss clearing by {sizes.max():.1e}")
            accuracy = float(sizes.max()), int(sizes.argmax()), float(end_gap)
            return gaps.ravel(), accuracy[0], Transition(series, newborn_value, first_value, switching, *accuracy)

        def restrain(point: np.ndarray, move: np.ndarray, _: object, caution: Any) -> np.ndarray:
            longest = np.linalg.norm(move.reshape(dates, -1), axis=1).max()
            move = move * caution * _LONGEST_MOVE / max(longest, _LONGEST_MOVE)
            return np.where(is_wealth, np.maximum(move, -point / 2), move)

        # The first guess has the initial gap fade over about a fifth of a life, once the change is in force.
        guess = last + np.exp(-5 * np.cumsum(np.asarray(schedule.in_force)) / ages)[:, None] * (first - last)
        best, _ = fixed_point(respond, (scale * guess).ravel(), tolerance=tolerance, restrain=restrain, **_SEARCH)
    return best.result


def handed_over(old: Model, state: State, new: Parameters) -> State:
    """A state of one economy as the other takes it: debt that was fixed may now move."""
    debt = np.asarray(old.debt(state.stocks)) + np.zeros(state.cohorts.shape[-1])
    return State(state.cohorts, {} if new.budget.adjustment is None else {DEBT: debt})


def steady_path(steady: SteadyState, dates: int) -> dict[str, np.ndarray]:
    """The series of an economy that stays in its steady state."""
    profiles, at_nodes = steady.profiles(), np.asarray(steady.population).sum(axis=(0, 2))
    record = {name: figure for name, figure in steady.summary().items() if name in records_among([name])}
    record |= {f"{name}_by_age": profiles[name] for name in ("wealth", "consumption")}
    record["wealth_shares"] = at_nodes / at_nodes.sum()
    return {name: np.broadcast_to(value, (dates, *np.shape(value))) for name, value in record.items()}


@eqx.filter_jit
def _ends(
    before: Equilibrium, after: Equilibrium, schedule: Schedule, *consumption: Array
) -> tuple[Array, Array, Array]:
    """The unknowns in both steady states, and the first step's transition of incomes."""
    blend = Blend.on(before, after, jax.tree.map(lambda path: path[0], schedule))
    first, last = (
        blend.unknowns(end.state, {"consumption": consumed, "withheld": 0.0} | end.markets)
        for end, consumed in zip((before, after), consumption, strict=True)
    )
    return first, last, blend.model.workforce.transition


@eqx.filter_jit
def _respond(before: Equilibrium, after: Equilibrium, schedule: Schedule, supposed: Unknowns) -> tuple[Any, ...]:
    """Households plan backwards from the new steady state, and the distribution follows them forwards.

    Debt feels its rule within the forward pass. With the rule's path merely supposed, it would grow at interest.
    """

    def step_back(later: Field, now: tuple[Schedule, Array]) -> tuple[Field, tuple[Field, Array]]:
        date = Blend.on(before, after, now[0]).date(now[1])
        plan = date.step_back(at_next_age(date.model, later), guess=later)
        return plan.value, (plan.value, plan.top_ratio)

    def step(state: State, now: tuple[Schedule, Array, Field, Array]) -> tuple[State, tuple[Array, dict[str, Array]]]:
        blend, (_, supposed, value, top_ratio) = Blend.on(before, after, now[0]), now
        date, markets = blend.date(supposed), blend.model.markets

        def choose(stages: Any) -> Any:
            return date.choose(
                slopes(take_stages(value, stages), date.model.nodes), take_stages(top_ratio, stages), stages
            )

        moved, flows = date.step_forward(State(state.cohorts), choose, measure=True)
        assert flows is not None
        outcomes = blend.mix(*(each.outcomes(flows.means, markets) for each in blend.dates(supposed)))
        chosen, record = blend.unknowns(state, outcomes), blend.record(supposed, state, flows)
        if state.stocks:
            with_this_debt = supposed.at[-1].set(chosen[-1])
            borrowing = blend.mix(*(each.borrowing(flows.means) for each in blend.dates(with_this_debt)))
            moved = State(moved.cohorts, {DEBT: state.stocks[DEBT] + date.model.step * borrowing})
        return moved, (chosen, record)

    first_value, (values, top_ratios) = lax.scan(step_back, after.plan.value, (schedule, supposed), reverse=True)
    last, (chosen, series) = lax.scan(step, before.state, (schedule, supposed, values, top_ratios))
    blend = Blend.on(before, after, jax.tree.map(lambda path: path[-1], schedule))
    anything = dict.fromkeys((market.name for market in blend.model.markets), 1.0)
    end = blend.unknowns(last, anything) - blend.unknowns(after.state, anything)
    return chosen, series, values[:, :, 0, :, 0], first_value, end

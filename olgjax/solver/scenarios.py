"""What everyone foresees at time 0: timetables, a projection, or a reform that is announced or phased in."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from olgjax.data.timetables import Timetable
from olgjax.errors import ConvergenceError, InputError
from olgjax.olg import calendar
from olgjax.olg.ageing import PopulationPath, last_change, population_path
from olgjax.olg.calendar import FOR_EVER, Calendar, economy_at, is_dated, policy_timetables, with_policy_at
from olgjax.olg.model import Model
from olgjax.olg.parameters import Parameters, with_top, without_labels
from olgjax.olg.parts.government import Anchors
from olgjax.olg.state import DEBT, State
from olgjax.solver import economies
from olgjax.solver.economies import Economy
from olgjax.solver.steady import SteadyState, equilibrium_of, is_solved, solve_steady, steady_state, widened

_MOST_ROUNDS = 30


@dataclasses.dataclass(frozen=True)
class Scenario:
    start: SteadyState  # until time 0
    economy: Economy  # from then on
    earlier: Economy | None = None  # one that it replaces only gradually, or after some notice
    announced: float = 0.0
    phase_in: float = 0.0

    @staticmethod
    def of(start: SteadyState) -> "Scenario":
        """That of its own economy."""
        return Scenario(start, start.economy)

    @staticmethod
    def restored(start: SteadyState, economy: Economy, stored: Mapping[str, Any]) -> "Scenario":
        """From a reform's `settings`."""
        earlier = stored["earlier"] and economies.economy(**stored["earlier"])
        return Scenario(start, economy, earlier, stored["announced"], stored["phase_in"])

    def settings(self) -> dict[str, Any]:
        """All but those of its `economy`."""
        sides = {"start": self.start.economy.settings(), "earlier": self.earlier and self.earlier.settings()}
        return sides | {"announced": self.announced, "phase_in": self.phase_in}

    def regridded(self, on_grid: Callable[[Economy], Economy]) -> "Scenario":
        start = steady_state(on_grid(self.start.economy))
        if self.economy is self.start.economy:
            return Scenario.of(start)
        economy, earlier = (
            side and with_top(on_grid(side), start.economy.grid.top) for side in (self.economy, self.earlier)
        )
        return Scenario(start, economy, earlier, self.announced, self.phase_in)  # pyright: ignore[reportArgumentType]

    @property
    def is_dated(self) -> bool:
        return self.earlier is not None or is_dated(self.economy)

    @property
    def corners(self) -> list[float]:
        """The times at which policy or technology begins or ends a change."""
        timetables = [each for side in self._sides for each in policy_timetables(side).values()]
        timetables += [self._in_force] * (self.earlier is not None)
        return sorted({max(float(time), 0.0) for timetable in timetables for time in timetable.times})

    @property
    def years(self) -> float:
        """Until nothing changes any more, the pyramid included."""
        last, life = last_change(self.economy), self.economy.age_step * self.economy.grid.age_steps
        return max([0.0, *self.corners, *([] if last is None else [last + life + self.economy.age_step])])

    @property
    def first(self) -> State:
        found = equilibrium_of(self.start)
        return handed_over(found.model, found.state, self.economy)

    def long_run(self, name: str = "In the long run", advice: str = "") -> SteadyState:
        """Where it ends. Its top may be higher than the economy's. Errors begin with `name`, and end with `advice`."""
        if self.economy is self.start.economy and not self.is_dated:
            return self.start
        try:
            return steady_state(self._settled(economy_at(self.economy, FOR_EVER)))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        except ConvergenceError as error:
            raise ConvergenceError(f"{name}, {error} {advice}".strip(), error.result) from None

    def calendar(self, end: SteadyState) -> Calendar:
        """Given `long_run()`."""
        step, last = self.economy.age_step, equilibrium_of(end).model
        if not self.is_dated:
            return Calendar.of(last)
        dates = 2 + math.ceil(self.years / step - 1e-9)
        population = None if last_change(self.economy) is None else population_path(self.economy, dates)
        in_force = self._in_force.during(step * np.arange(dates), step)
        old, new = (calendar.retirement_ages(side, dates) for side in (self._sides[0], self._sides[-1]))
        known = {_key(economy_at(self.economy, FOR_EVER)): end, _key(self.start.economy): self.start}

        def anchors_of(economy: Economy) -> Anchors | None:
            if (key := _key(economy)) not in known:
                known[key] = solve_steady(self._settled(economy), self.start.interest_rate)
            return known[key]._anchors if is_solved(known[key]) else None

        def by_date(side: Economy) -> Model:
            models = calendar.models_by_date(side, population, old + (new - old) * in_force)
            anchors = self._anchors(side, population, dates, anchors_of)
            return eqx.tree_at(lambda model: model.anchors, models, anchors, is_leaf=lambda leaf: leaf is None)

        return Calendar(tuple(map(by_date, self._sides)), in_force, last.population.heirs, population is not None)

    @property
    def _sides(self) -> list[Economy]:
        return [self.economy] if self.earlier is None else [self.earlier, self.economy]

    @property
    def _in_force(self) -> Timetable:
        return Timetable.of([self.announced, self.announced + self.phase_in], [float(self.earlier is None), 1.0])

    def _settled(self, economy: Economy) -> Economy:
        return (
            with_the_same_debt(self.start, economy)
            if is_dated(self.economy) or economy is not self.economy
            else economy
        )

    def _anchors(
        self, side: Economy, population: PopulationPath | None, dates: int, of: Callable[[Economy], Anchors | None]
    ) -> Any:
        """Those of the steady state with each corner's policy, linear between corners, and in step with the pyramid."""
        last = of(economy_at(side, FOR_EVER)) or of(with_policy_at(side, 0.0))
        if last is None:
            raise InputError(
                "With its timetables alone, the reform has no steady state. Give every change a timetable."
            )
        if population is not None and side.budget.adjustment is None:  # all that matters then follows the path
            return jax.tree.map(lambda anchor: np.full(dates, anchor), last)
        corners = {max(time, 0.0) for each in policy_timetables(side).values() for time in each.times} | {0.0}
        points = [(time, limit) for time in sorted(corners) for limit in ("left", "right")][1:]
        found = {point: of(with_policy_at(side, *point)) for point in points}
        found = {point: anchors for point, anchors in found.items() if anchors is not None} or {points[0]: last}
        by_population, times = np.ones(dates), [time for time, _ in found]
        if population is not None:
            moved = np.cumsum(np.abs(population.following - population.masses).sum(axis=(1, 2))) + 1e-12
            by_population = moved / moved[-1]

        def path(last: Any, *at_corners: Any) -> np.ndarray:
            by_policy = Timetable.of(times, at_corners).during(side.age_step * np.arange(dates), side.age_step)
            return by_policy + by_population * (last - at_corners[-1])

        return jax.tree.map(path, last, *found.values())


def baseline_scenario(economy: Economy) -> tuple[Scenario, SteadyState]:
    """An economy's own, with its long run. Both ends are on one grid."""
    start = steady_state(economy)
    scenario = Scenario.of(start)
    end = scenario.long_run()
    if (top := end.economy.grid.top) > start.economy.grid.top:
        return baseline_scenario(widened(start.economy, top))
    return scenario, end


def handed_over(old: Model, state: State, new: Parameters) -> State:
    """A state of one economy as the other takes it: debt that was fixed may now move."""
    debt = np.asarray(old.debt(state.stocks)) + np.zeros(state.cohorts.shape[-1])
    return State(state.cohorts, {} if new.budget.adjustment is None else {DEBT: debt})


def with_the_same_debt(start: SteadyState, economy: Economy) -> Economy:
    """A budget that balances at every date keeps the level of debt, so its ratio to output follows output."""
    if economy.budget.adjustment is not None or start.debt == 0:
        return economy
    for _ in range(_MOST_ROUNDS):
        steady = solve_steady(economy, start.interest_rate)
        if not is_solved(steady) or abs(np.divide(steady.debt, start.debt) - 1) < 1e-8:
            break
        economy = eqx.tree_at(
            lambda whole: whole.budget.debt, economy, np.asarray(np.divide(start.debt, steady.output))
        )
    return economy


def _key(economy: Economy) -> Any:
    """Equal for economies with one steady state."""
    leaves, tree = jax.tree.flatten(without_labels(economy))
    return tree, tuple(np.asarray(leaf, float).tobytes() for leaf in leaves)

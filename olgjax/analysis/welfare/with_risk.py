"""A baseline under aggregate risk, and its comparison with any reform of it along common histories."""

import dataclasses
import json
import math
from collections.abc import Callable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray
from jaxtyping import Array

from olgjax.analysis.simulation.averaging import Histories, checked_dates, mean_weights, weighted
from olgjax.analysis.simulation.calendar_time import with_calendar
from olgjax.analysis.simulation.comparison import CASES, compared
from olgjax.analysis.simulation.path_accuracy import PathAccuracy, run_many
from olgjax.analysis.simulation.starts import Start, find_start
from olgjax.analysis.welfare import changes, errors
from olgjax.analysis.welfare.changes import Reform
from olgjax.analysis.welfare.equivalents import Cohorts, Values, long_run_split, welfare
from olgjax.analysis.welfare.scale import scale_along, steady_scale
from olgjax.analysis.welfare.without_risk import Terms
from olgjax.errors import InputError
from olgjax.notes import note, unnoted, warn
from olgjax.numerics.grids import Field
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.household import Budget
from olgjax.olg.names import labels
from olgjax.olg.state import State
from olgjax.solver.courses import years_for_debt
from olgjax.solver.dated_training import solve_scenario
from olgjax.solver.economies import Economy, with_origin
from olgjax.solver.histories import Series
from olgjax.solver.policy import Policy
from olgjax.solver.posing import needs_exact_steps
from olgjax.solver.resuming import Stores
from olgjax.solver.scenarios import Scenario, handed_over
from olgjax.solver.solution import Solution, date_of, in_the_long_run, last_steady_state, scenario_of, warn_if_far
from olgjax.solver.steady import SteadyState, equilibrium_of, widened
from olgjax.solver.training import solve_with

_LONG_RUN = 30.0  # the last years of the histories, which stand for the long run


@dataclasses.dataclass(frozen=True)
class Sampling:
    """The checked arguments of `reform` that only aggregate risk needs."""

    start: Any
    shock_state: int | None
    histories: int
    seed: int
    method: dict[str, Any]  # for the reformed economy
    keep_mean_benefit: bool = False


class WithRisk:
    """It follows the baseline once, for all the reforms that it is `prepared` for."""

    def __init__(
        self, solution: Solution, terms: Terms, sampling: Sampling, say: Callable[[str], None], stores: Stores | None
    ) -> None:
        self.terms, self.sampling, self.say, self.stores = terms, sampling, say, stores
        self._steps = 0
        self._begin(solution)

    @property
    def exact_steps(self) -> bool:
        return self.solution.summary()["exact_steps"]

    def prepared(self, reforms: Iterable[Reform], *, exact_steps: bool = False) -> "WithRisk":
        """With a grid, a scheme and a length of histories that serve for each of these."""
        economy, top = self.solution.economy, self.solution.economy.grid.top
        step, ages = economy.age_step, economy.grid.age_steps
        for reform in reforms:
            # A distribution that the user gave lies on the baseline's grid.
            end = (reform if isinstance(self.sampling.start, str) else _on_its_grid(reform)).long_run()
            top, exact_steps = max(top, end.economy.grid.top), exact_steps or needs_exact_steps(end)
            # The last cohort's scale needs the rest of its life, and the long run needs the transition to be over.
            planned = reform.reformed
            years = max(planned.corners, default=0.0) + max(100, years_for_debt(planned.start, end))
            years = max(years, planned.years + _LONG_RUN - step * ages)
            dates = max(checked_dates(self.terms.years, economy), 1 + math.ceil(years / step - 1e-9))
            self._steps = max(self._steps, dates + ages - 1)
        if top > economy.grid.top or exact_steps > self.exact_steps:
            note(
                "The reformed economy needs a wider grid or exact steps, so the baseline was solved again in "
                "the same way."
            )
            wider = top > economy.grid.top
            self._begin(self._solved_again(lambda each: widened(each, top) if wider else each, exact_steps, self.say))
        return self

    def regridded(self, regrid: errors.Regrid) -> "WithRisk":
        def say(text: str) -> None:
            self.say(f"on a second grid: {text}")

        return WithRisk(self._solved_again(regrid, False, say), self.terms, self.sampling, say, self.stores)

    def compare(
        self, reform: Reform, init: Solution | None = None, *, resumable: bool = True
    ) -> tuple[xarray.Dataset, Solution]:
        """With every cohort that the histories cover, and no total errors yet. Training may begin from `init`."""
        solution, first, method = self.solution, self._first, self.sampling.method
        reform = _on_its_grid(reform.of_other(scenario_of(solution)))
        if self._before is None or len(self._before.drawn.paths) != self._steps:
            self.say("following the baseline")
            self._before = self._follow(solution, first, with_scales=True)
        before, economy = self._before, reform.reformed.economy
        if self.sampling.keep_mean_benefit and economy.pension.defined_benefit > 0:  # pyright: ignore
            economy = changes.with_mean_benefit(solution.steady_state, economy, before.mean_benefit)
            reform = reform.with_economy(economy)
        state = handed_over(solution.policy.model, first.state, economy)
        options: dict[str, Any] = {"exact_steps": self.exact_steps, "init": init and in_the_long_run(init)}
        stores = self.stores if resumable else None
        if reform.reformed.is_dated:
            reformed = _in_calendar_time(reform.reformed, reform.long_run(), method, self.say, stores, **options)
            state = dataclasses.replace(state, date=np.zeros(1, np.int32))
        else:
            reformed = solve_with(economy, method, self.say, stores, restart=state, **options)
        self.say("following the reformed economy")
        after = self._follow(reformed, dataclasses.replace(first, state=state), with_scales=False)
        self.say("measuring welfare")
        facts = {"histories": self.sampling.histories, "seed": self.sampling.seed, **_judged(before, after)}
        return _compared(reform, before, after, first, self.terms).assign_attrs(facts), reformed

    def _begin(self, solution: Solution) -> None:
        self.say("finding the baseline's distribution")
        self.solution, self._before = solution, None
        self._first = find_start(solution, self.sampling.start, self.sampling.shock_state, self.sampling.seed)
        if date_of(self._first.state):
            raise InputError(
                "A reform in calendar time starts at time 0. Leave start out, and delay it with announced."
            )

    def _solved_again(self, regrid: errors.Regrid, exact_steps: bool, say: Callable[[str], None]) -> Solution:
        """The baseline on the reformed economy's grid and by its scheme, so that their errors cancel."""
        with unnoted():
            scenario = scenario_of(self.solution).regridded(lambda each: with_origin(regrid(each), top_is_set=True))
        arguments, exact_steps = (self.solution.method, say, self.stores), exact_steps or self.exact_steps
        if scenario.is_dated:
            return _in_calendar_time(scenario, scenario.long_run(), *arguments, exact_steps=exact_steps)
        return solve_with(scenario.economy, *arguments, exact_steps=exact_steps)

    def _follow(self, solution: Solution, first: Start, *, with_scales: bool) -> "_Side":
        def digest(series: Series, paths: np.ndarray) -> Series:
            decisions = series.pop("decision")
            budget = _sure_budget(solution.policy, decisions[1], series, paths)
            return series | {
                "budget": jax.tree.map(lambda part: part[_long_run(solution)].copy(), budget),
                "scales": scale_along(solution.policy, decisions, paths) if with_scales else (),
            }

        count, seed = self.sampling.histories, self.sampling.seed
        drawn = Histories.draw(solution.economy, first.probabilities, self._steps, count, seed)
        series, accuracy = run_many(solution, first.state, drawn.paths, ("newborn_value", "decision"), digest=digest)
        scales, budget = series.pop("scales"), series.pop("budget")
        warn_if_far(np.quantile(np.abs(series["inputs"]), 0.5, axis=-1))
        with precision(solution.policy.precision):
            deviation = np.asarray(_deviation(solution.policy, *on_device((first.state, first.probabilities))), float)
        living = _without_risk(solution, 1)[0, ..., None] + deviation
        return _Side(solution, drawn, series, living, accuracy, scales, budget)


def _on_its_grid(reform: Reform) -> Reform:
    return reform.with_economy(_with_its_top(reform.reformed.economy))


def _with_its_top(economy: Economy) -> Economy:
    return with_origin(economy, top_is_set=True)


def _in_calendar_time(scenario: Scenario, end: SteadyState, *arguments: Any, **options: Any) -> Solution:
    return solve_scenario(scenario, dataclasses.replace(end, economy=_with_its_top(end.economy)), *arguments, **options)


@dataclasses.dataclass(frozen=True)
class _Side:
    """One economy along all histories."""

    solution: Solution
    drawn: Histories
    series: Series
    living: np.ndarray  # values at time 0, over the probabilities of its shock state: a field with one sample
    accuracy: PathAccuracy
    scales: tuple[np.ndarray, ...]  # as `scale_along` gives them
    budget: Any  # at each date of the long run

    @property
    def long_run(self) -> slice:
        return _long_run(self.solution)

    @property
    def mean_benefit(self) -> float:
        return float(weighted(self.series["pension"], mean_weights(self.drawn.past))[self.long_run, 0].mean())


def _long_run(solution: Solution) -> slice:
    return slice(-math.ceil(_LONG_RUN / solution.economy.age_step), None)


def _compared(reform: Reform, before: _Side, after: _Side, first: Start, terms: Terms) -> xarray.Dataset:
    steady, ends = reform.baseline.start, (last_steady_state(before.solution), last_steady_state(after.solution))
    model, dates = equilibrium_of(steady).model, checked_dates(terms.years, steady.economy)
    born = len(before.drawn.paths) - len(model.population.ages) + 1
    weights = mean_weights(before.drawn.past, after.drawn.past)
    from_risk = [_over_histories(side, weights) for side in (before, after)]
    newborns = [
        part[:born] + _without_risk(side.solution, born, slice(1))[:, :, 0, :, None]
        for side, part in zip((before, after), from_risk, strict=True)
    ]
    old, new = (part + np.asarray(end.value)[0, ..., None] for part, end in zip(from_risk, ends, strict=True))
    both_ways = mean_weights(before.drawn.past[:born], before.drawn.future[:born])  # a scale is realised later
    living_scale, newborn_scale = before.scales[0] @ both_ways[0].T, weighted(before.scales[1][:born], both_ways)

    tables = [*newborns, np.broadcast_to(newborn_scale[:, None], (born, *newborns[0].shape[1:]))]
    unborn = Values(*(table[1:].swapaxes(0, 1) for table in tables))
    last, shares = before.long_run, np.asarray(model.workforce.shares)
    gain = shares @ (new - old)[last, 0].mean(axis=0)
    at_means = [_at_mean_budget(side, weights[last]) for side in (before, after)]
    gains = model.consumption_preferences.equivalent(
        [shares @ (at_means[1] - at_means[0]), gain], shares @ newborn_scale[last].mean(axis=0)
    )
    without_risk = changes.steady_gains(*ends, steady_scale(ends[0]))
    with precision(before.solution.policy.precision):
        switching = [np.asarray(side.solution.policy.model.workforce.transition, float) for side in (before, after)]
    model = model.with_aversion(on_host(before.solution.policy.model.aversion))
    cohorts = Cohorts.of(model, first.state, Values(before.living, after.living, living_scale), unborn, switching)
    found = terms.planner.judged(cohorts, reform.baseline.economy).merge(welfare(cohorts))
    unsolved = np.hypot(*(_solution_error(side, cohorts) for side in (before, after)))
    found["solution_error"] = errors.AGE, unsolved, labels("1", "the solutions' residuals over the cohort's life")
    found = found.assign(long_run_split(*without_risk, *gains))
    found = found.assign(changes.benefit_change(before.mean_benefit, after.mean_benefit))
    found = found.merge(compared(before.series, after.series, weights[:dates], steady))
    old, new = (_volatility(side) for side in (before, after))
    meaning = "standard deviation of a year's growth in the cohort's mean consumption, in the long run"
    found["consumption_volatility"] = xarray.DataArray(
        [old, new, new - old], {"case": list(CASES), "age": found["age"]}, attrs=labels("1", meaning)
    )
    timing = {"announced": reform.announced, "phase_in": reform.phase_in} if reform.reformed.is_dated else {}
    return with_calendar(found, reform.reformed.economy, pyramid=True).assign_attrs(
        kind="reform",
        start=first.name,
        shock_odds=json.dumps(first.probabilities.tolist()),
        **timing,
        **changes.described(reform, *ends),
    )


def _solution_error(side: _Side, cohorts: Cohorts) -> np.ndarray:
    """A value errs by the discounted residuals ahead. Over its scale, that is at most their mean relative size."""
    model, summary = cohorts.model, side.solution.summary()["relative_residual"]
    by_year = side.accuracy.by_year | {2 * max(side.accuracy.by_year): summary["mean"]}
    ahead = np.asarray(model.population.ages, float) - cohorts.ages[:, None]  # the years until each cell
    patience = np.exp(-max(float(model.impatience), 0.0) * (ahead - ahead.clip(0).min(axis=1, keepdims=True)).clip(0))
    weights = (ahead > 0) * np.asarray(model.population.mass, float) * patience
    return np.average(np.interp(ahead, list(by_year), list(by_year.values())), axis=1, weights=weights)


def _volatility(side: _Side) -> np.ndarray:
    """By age, over the last lifetime of the histories."""
    economy = side.solution.economy
    logs = np.log(side.series["consumption_by_age"][-economy.grid.age_steps :].astype(float))
    variance = np.var(logs[1:, 1:] - logs[:-1, :-1], axis=-1, ddof=1).mean(axis=0) / economy.age_step
    return np.sqrt(np.r_[variance[0], variance])


def _over_histories(side: _Side, weights: np.ndarray) -> np.ndarray:
    """What risk adds to each date's newborns' value, before they know the history that they are born into."""
    deviation, policy = side.series["newborn_value"], side.solution.policy
    if policy.model.aversion is None:
        return weighted(deviation, weights)
    by_date = policy.timeline.calendar.models[-1].aversion if policy.timeline else policy.model.aversion
    horizon = np.reshape(by_date.horizon[..., 0, :], (-1, policy.model.population.type_count))
    horizon = policy.model.distribution.by_income_state(np.asarray(horizon).take(range(len(weights)), 0, mode="clip"))
    attitude = dataclasses.replace(policy.model.attitude(), horizon=horizon[:, None, :, None])
    base = _without_risk(side.solution, len(weights), slice(1))[:, :, 0, :, None]
    with precision("float64"):
        attitude, base, deviation = on_device((attitude, base, deviation))
        return np.asarray(attitude.worth(weighted(np.asarray(attitude.felt(deviation, base)), weights), base))


def _at_mean_budget(side: _Side, weights: np.ndarray) -> np.ndarray:
    """A newborn's value (income state, replicate), if each price and transfer stayed at its long-run mean."""
    budgets = jax.tree.map(lambda series: weighted(series, weights).mean(axis=0), side.budget)
    with precision("float64"):
        model = on_device(equilibrium_of(last_steady_state(side.solution)).model)
        replicates = (jax.tree.map(lambda part, k=k: part[..., k, None], budgets) for k in range(weights.shape[1]))
        return np.hstack([np.asarray(changes.value_facing(model, on_device(each)))[0, 0] for each in replicates])


def _sure_budget(policy: Policy, budget: Budget, series: Series, paths: np.ndarray) -> Budget:
    """With the return that all wealth is expected to earn, jumps and bonds included."""
    shocks, capital = on_host(policy.model.shocks), series["capital"]
    excess = 0 * capital if shocks.jumps is None else shocks.mean_jump[paths % len(shocks.shares)] * capital
    excess -= 0.0 if budget.spread is None else budget.spread[:, 0, 0, 0] * series["debt"]
    excess = (excess / (capital + series["debt"]))[:, None, None, None]
    changed = budget.return_on_wealth + excess, None, None
    return eqx.tree_at(
        lambda b: (b.return_on_wealth, b.at_limit, b.spread), budget, changed, is_leaf=lambda x: x is None
    )


def _without_risk(solution: Solution, dates: int, ages: slice = slice(None)) -> np.ndarray:
    """The values that its operator deviates from, as (date, node, age, income state). One date may serve for all."""
    steady, timeline = solution.steady_state, solution.policy.timeline
    if timeline is None:
        return np.asarray(steady.value).swapaxes(0, 1)[None, :, ages]
    return timeline.values(np.asarray(steady.wealth_nodes), np.arange(dates), ages)


def _judged(before: _Side, after: _Side) -> dict[str, str]:
    """The attributes `status` and `accuracy`."""
    summary, along = after.solution.summary(), after.accuracy
    measures = {name: summary[name] for name in ("residual", "relative_residual", "ergodic")} | {
        "transition_residual": along.on_grid.residual(),
        "transition_relative_residual": along.summary()["relative_residual"],
        "baseline_relative_residual": before.accuracy.summary()["relative_residual"],
        **along.markets.summary(),
    }
    for caution in along.markets.cautions or before.accuracy.markets.cautions:
        warn(f"{caution} A reform keeps its baseline's grid, so change it there.")
    sides = {"the baseline": before, "the reformed economy": after}
    failures = [f"{side.solution.status} ({name})" for name, side in sides.items() if not side.solution.converged]
    failures += [
        f"not converged: {side.accuracy.failure} ({where})"
        for where, side in (("along the transition", after), ("along the baseline's paths", before))
        if side.accuracy.failure
    ]
    return {"status": failures[0] if failures else "converged", "accuracy": json.dumps(measures)}


@eqx.filter_jit
def _deviation(policy: Policy, state: State, probabilities: Array) -> Field:
    now = policy.on(state.date)
    attitude, base = now.model.attitude(later=False), now.operator.reference.level
    felt = attitude.felt(now.value(policy.encode(state)).level, base)
    return attitude.worth(jnp.tensordot(probabilities, felt, 1), base)

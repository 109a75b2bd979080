"""`reform`: news of a permanent change to a solved economy, and who gains from it."""

import dataclasses
import json
import math
import os
import time
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import xarray
from jaxtyping import Array

from olgjax.analysis.simulation import averaging
from olgjax.analysis.simulation.averaging import Histories, mean_weights, weighted
from olgjax.analysis.simulation.calendar_time import with_calendar
from olgjax.analysis.simulation.comparison import compared
from olgjax.analysis.simulation.path_accuracy import PathAccuracy, run_many
from olgjax.analysis.simulation.starts import Start, find_start, listed_start
from olgjax.analysis.welfare import changes
from olgjax.analysis.welfare.equivalents import Values, long_run_split, welfare
from olgjax.analysis.welfare.scale import scale_along, steady_scale
from olgjax.data import checks
from olgjax.data.memory import require_memory
from olgjax.data.methods import SEED, Named, checked_method
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import note, noting, warn
from olgjax.numerics.grids import Field
from olgjax.numerics.precision import on_device, on_host, precision
from olgjax.olg.household import Budget
from olgjax.olg.state import State
from olgjax.solver.courses import years_for_debt
from olgjax.solver.dated_training import solve_economy, solve_scenario, sweeps_alone
from olgjax.solver.economies import with_origin
from olgjax.solver.histories import Series
from olgjax.solver.policy import Policy
from olgjax.solver.posing import needs_exact_steps
from olgjax.solver.resuming import Stores, hash_of
from olgjax.solver.scenarios import Scenario, handed_over
from olgjax.solver.solution import Solution, date_of, fingerprint, last_steady_state, require_solution, warn_if_far
from olgjax.solver.steady import equilibrium_of, widened
from olgjax.solver.training import solve_with
from olgjax.storage.checkpoints import stores_in

_LONG_RUN = 30.0  # the last years of the histories, which stand for the long run


def reform(
    solution: Solution,
    change: Mapping[str, Any],
    *,
    start: Any = "mean",
    shock_state: int | None = None,
    years: float = 100,
    histories: int = 64,
    accuracy: Named | None = None,
    keep_mean_benefit: bool = False,
    announced: float = 0,
    phase_in: float = 0,
    seed: int = 0,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> xarray.Dataset:
    """Solve a reformed economy globally, and follow it and the baseline from one start under common shocks.

    The result has welfare by `age_at_reform` and the paths of both economies; docs/reforms.md lists its variables.

    Args:
        change: sections of the model, as in `{"pension": {"contribution_rate": 0.14}}`. A value may be a timetable,
            as in `{"years": [5, 17], "values": [65, 67]}`.
        start: the baseline's distribution at the reform: `mean` (the ergodic mean), `boom`, `slump`, `simulated` (one
            drawn with the seed), `steady`, a distribution, or the result of `olgjax.simulate`, taken at its end. A
            baseline in calendar time starts from its time 0.
        shock_state: the shock state at the reform, in place of the probabilities that go with `start`.
        years: how long to report paths and new cohorts for.
        histories: how many to average over, rounded up to a multiple of 64.
        accuracy: for the reformed economy; by default the baseline's.
        keep_mean_benefit: set the defined benefit so that the pension's long-run mean stays the baseline's.
        announced: the years from time 0 until the changes that have no timetable begin.
        phase_in: the years over which they then come in, along a line.
        checkpoints: a folder for them, as in `solve`.

    Raises:
        InputError: if the change cannot keep the baseline's households, or makes welfare incomparable.
        ConvergenceError: if either solution is not `converged`, in the long run or along the transition, unless
            `throw=False`. The error holds the result.
    """
    require_solution(solution)
    started, say = time.perf_counter(), checks.progress("progress", progress)
    _, nodes, ages, incomes = solution.economy.shape
    count, seed = averaging.checked_count(histories), SEED("seed", seed)
    dates = averaging.checked_dates(years, solution.economy)
    require_memory(40 * count * max(dates, ages * 2) * incomes * (2 * nodes + 2 * ages), "histories or years")
    planned = changes.reform_scenario(solution.steady_state, change, announced, phase_in)
    checks.flag("throw", throw)
    if checks.flag("keep_mean_benefit", keep_mean_benefit):
        _require_free_benefit(planned, change)
    method: dict[str, Any] = solution.method | {"seed": seed}
    if accuracy is not None:
        method = checked_method(**method | {"trainer": solution.method["trainer"]["name"], "accuracy": accuracy})
    if planned.is_dated:
        _require_solvable_by_date(planned, method)

    def settings() -> dict[str, Any]:
        where = listed_start(start)
        origin = {"fingerprint": hash_of([fingerprint(solution), where, shock_state, count, keep_mean_benefit]).hex()}
        return {"run": origin, "model": planned.economy.settings(), **method}

    with noting(solution.notes) as notes, stores_in(checkpoints, "reform", settings) as stores:
        say("finding the baseline's distribution")
        first = find_start(solution, start, shock_state, seed)
        if date_of(first.state):
            raise InputError(
                "A reform in calendar time starts at time 0. Leave start out, and delay it with announced."
            )
        changes.warn_of_change(planned)
        # A distribution that the user gave lies on the baseline's grid.
        end = changes.reformed_steady_state(planned if isinstance(start, str) else _on_its_grid(planned))
        top, exact_steps = end.economy.grid.top, needs_exact_steps(end)
        if top > planned.economy.grid.top or exact_steps > solution.summary()["exact_steps"]:
            solution = _solved_alike(solution, top, exact_steps, say, stores)
            planned = changes.reform_scenario(solution.steady_state, change, announced, phase_in)
            end, first = (
                changes.reformed_steady_state(_on_its_grid(planned)),
                find_start(solution, start, shock_state, seed),
            )
        # The last cohort's scale needs the rest of its life, and the long run needs the transition to be over.
        step, economy = solution.economy.age_step, _on_its_grid(planned).economy
        transition = max(planned.corners, default=0.0) + max(100, years_for_debt(solution.steady_state, end))
        transition = max(transition, planned.years + _LONG_RUN - step * ages)
        steps = max(dates, 1 + math.ceil(transition / step - 1e-9)) + ages - 1
        say("following the baseline")
        before = _follow(solution, first, steps, count, seed, with_scales=True)
        if keep_mean_benefit:
            economy = changes.with_mean_benefit(solution.steady_state, economy, before.mean_benefit)
        planned, exact_steps = dataclasses.replace(planned, economy=economy), solution.summary()["exact_steps"]
        state = handed_over(solution.policy.model, first.state, economy)
        if planned.is_dated:
            end = dataclasses.replace(end, economy=with_origin(end.economy, top_is_set=True))
            reformed = solve_scenario(planned, end, method, say, stores, exact_steps=exact_steps)
            state = dataclasses.replace(state, date=np.zeros(1, np.int32))
        else:
            reformed = solve_with(economy, method, say, stores, restart=state, exact_steps=exact_steps)
        say("following the reformed economy")
        after = _follow(reformed, dataclasses.replace(first, state=state), steps, count, seed, with_scales=False)
        say("measuring welfare")
        found = _compared(planned, before, after, first, dates)
        found.attrs |= {"histories": count, "seed": seed, **_judged(before, after)}
        changes.warn_of_result(found)
    found.attrs |= {"notes": json.dumps(notes), "seconds": time.perf_counter() - started}
    if throw and found.status != "converged":
        raise ConvergenceError(f"The reform is {found.status}", found)
    return found


def _on_its_grid(planned: Scenario) -> Scenario:
    return dataclasses.replace(planned, economy=with_origin(planned.economy, top_is_set=True))


def _solved_alike(
    baseline: Solution, top: float, exact_steps: bool, say: Callable[[str], None], stores: Stores | None
) -> Solution:
    """The baseline on the reformed economy's grid and by its scheme, so that their errors cancel."""
    note("The reformed economy needs a wider grid or exact steps, so the baseline was solved again in the same way.")
    economy = widened(baseline.economy, top) if top > baseline.economy.grid.top else baseline.economy
    exact_steps = exact_steps or baseline.summary()["exact_steps"]
    return solve_economy(with_origin(economy, top_is_set=True), baseline.method, say, stores, exact_steps=exact_steps)


def _require_solvable_by_date(planned: Scenario, method: dict[str, Any]) -> None:
    sweeps_alone(method)
    if planned.earlier and not np.array_equal(
        planned.earlier.shocks.switching_rates, planned.economy.shocks.switching_rates
    ):
        raise InputError(
            "Under aggregate risk, shocks.switching_rates can only change at once. Leave out announced and phase_in."
        )


def _require_free_benefit(planned: Scenario, change: Mapping[str, Any]) -> None:
    if planned.is_dated:
        raise InputError(
            "keep_mean_benefit is for a change that comes at once, to a baseline with no projection or timetable. Set "
            "pension.replacement_rate yourself."
        )
    if planned.economy.pension.defined_benefit == 0 or "replacement_rate" in change.get("pension", {}):
        raise InputError(
            "keep_mean_benefit chooses pension.replacement_rate. Leave that out of the change, and give "
            "pension.defined_benefit a weight above 0."
        )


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


def _compared(planned: Scenario, before: _Side, after: _Side, first: Start, dates: int) -> xarray.Dataset:
    steady, ends = planned.start, (last_steady_state(before.solution), last_steady_state(after.solution))
    model = equilibrium_of(steady).model
    born = len(before.drawn.paths) - len(model.population.ages) + 1
    weights = mean_weights(before.drawn.past, after.drawn.past)
    from_risk = [_over_histories(side, weights) for side in (before, after)]
    newborns = [
        part[:dates] + _without_risk(side.solution, dates, slice(1))[:, :, 0, :, None]
        for side, part in zip((before, after), from_risk, strict=True)
    ]
    old, new = (part + np.asarray(end.value)[0, ..., None] for part, end in zip(from_risk, ends, strict=True))
    both_ways = mean_weights(before.drawn.past[:born], before.drawn.future[:born])  # a scale is realised later
    living_scale, newborn_scale = before.scales[0] @ both_ways[0].T, weighted(before.scales[1][:born], both_ways)

    tables = [*newborns, np.broadcast_to(newborn_scale[:, None], (born, *newborns[0].shape[1:]))]
    unborn = Values(*(table[1:dates].swapaxes(0, 1) for table in tables))
    last, shares = before.long_run, np.asarray(model.workforce.shares)
    gain = shares @ (new - old)[last, 0].mean(axis=0)
    at_means = [_at_mean_budget(side, weights[last]) for side in (before, after)]
    gains = model.consumption_preferences.equivalent(
        [shares @ (at_means[1] - at_means[0]), gain], shares @ newborn_scale[last].mean(axis=0)
    )
    without_risk = changes.steady_gains(*ends, steady_scale(ends[0]))
    switching = [np.asarray(side.solution.policy.model.workforce.transition, float) for side in (before, after)]
    model = model.with_aversion(on_host(before.solution.policy.model.aversion))
    found = welfare(model, first.state, Values(before.living, after.living, living_scale), unborn, switching)
    found = found.assign(long_run_split(*without_risk, *gains))
    found = found.assign(changes.benefit_change(before.mean_benefit, after.mean_benefit))
    found = found.merge(compared(before.series, after.series, weights[:dates], steady))
    timing = {"announced": planned.announced, "phase_in": planned.phase_in} if planned.is_dated else {}
    return with_calendar(found, planned.economy, pyramid=True).assign_attrs(
        kind="reform",
        start=first.name,
        shock_odds=json.dumps(first.probabilities.tolist()),
        **timing,
        **changes.described(planned, *ends),
    )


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


def _follow(solution: Solution, first: Start, steps: int, count: int, seed: int, *, with_scales: bool) -> _Side:
    def digest(series: Series, paths: np.ndarray) -> Series:
        decisions = series.pop("decision")
        budget = _sure_budget(solution.policy, decisions[1], series, paths)
        return series | {
            "budget": jax.tree.map(lambda part: part[_long_run(solution)].copy(), budget),
            "scales": scale_along(solution.policy, decisions, paths) if with_scales else (),
        }

    drawn = Histories.draw(solution.economy, first.probabilities, steps, count, seed)
    series, accuracy = run_many(solution, first.state, drawn.paths, ("newborn_value", "decision"), digest=digest)
    scales, budget = series.pop("scales"), series.pop("budget")
    warn_if_far(np.quantile(np.abs(series["inputs"]), 0.5, axis=-1))
    with precision(solution.policy.precision):
        deviation = np.asarray(_deviation(solution.policy, *on_device((first.state, first.probabilities))), float)
    living = _without_risk(solution, 1)[0, ..., None] + deviation
    return _Side(solution, drawn, series, living, accuracy, scales, budget)


@eqx.filter_jit
def _deviation(policy: Policy, state: State, probabilities: Array) -> Field:
    now = policy.on(state.date)
    attitude, base = now.model.attitude(later=False), now.operator.reference.level
    felt = attitude.felt(now.value(policy.encode(state)).level, base)
    return attitude.worth(jnp.tensordot(probabilities, felt, 1), base)

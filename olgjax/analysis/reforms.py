"""`reform`: an unexpected, permanent change to a solved economy, and who gains from it."""

import dataclasses
import json
import math
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np

from olgjax.analysis.averaging import Histories, checked_count, checked_dates, mean_weights, standard_error, weighted
from olgjax.analysis.changes import change_notes, described, reformed_economy, result_notes, steady_gains
from olgjax.analysis.comparison import compared
from olgjax.analysis.histories import Series, require_finite, run_histories
from olgjax.analysis.starts import Start, find_start
from olgjax.analysis.welfare import Values, equivalent, long_run_split, welfare
from olgjax.analysis.welfare_scale import scale_along, steady_scale
from olgjax.data.memory import require_memory
from olgjax.data.methods import SEED, Named, checked_method
from olgjax.engine import Operator, devices
from olgjax.engine.sampling import CHAINS
from olgjax.errors import ConvergenceError
from olgjax.numerics.grids import Field
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.master import MasterEquation
from olgjax.olg.steady import lattice_of, on_grid
from olgjax.solver.assessment import assess_at
from olgjax.solver.solution import Solution, require_solution
from olgjax.solver.solving import judged, solve_with

if TYPE_CHECKING:
    import xarray

_CHECKED_YEARS = (1.0, 5.0, 15.0, 40.0)  # after the reform: the transition's residual is measured then, and at 0
_LONG_RUN = 30.0  # the last years of the histories, which stand for the long run
_POLICY = ("code", "budget_rate", "budget_income")


def reform(
    solution: Solution,
    change: Mapping[str, Any],
    *,
    start: Any = "mean",
    shock_state: int | None = None,
    years: float = 100,
    histories: int = 64,
    accuracy: Named | None = None,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> "xarray.Dataset":
    """Solve a reformed economy globally, and follow it and the baseline from one start under common shocks.

    The result has welfare by `age_at_reform` and the paths of both economies; docs/reforms.md lists its variables.

    Args:
        change: sections of the model, as in `{"pension": {"contribution_rate": 0.14}}`.
        start: the baseline's distribution at the reform: `mean` (the ergodic mean), `boom`, `slump`, `simulated` (one
            drawn with the seed), `steady`, a distribution, or the result of `olgjax.simulate`, taken at its end.
        shock_state: the shock state at the reform, in place of the odds that go with `start`.
        years: how long to report paths and new cohorts for.
        histories: how many to average over, rounded up to a multiple of 64.
        accuracy: for the reformed economy; by default the baseline's.

    Raises:
        InputError: if the change cannot keep the baseline's households, or makes welfare incomparable.
        ConvergenceError: if either solution is not `converged`, in the long run or along the transition, unless
            `throw=False`. The error holds the result.
    """
    require_solution(solution)
    started, say, (_, nodes, ages, incomes) = time.perf_counter(), progress or (lambda _: None), solution.economy.shape
    count, seed, dates = checked_count(histories), SEED("seed", seed), checked_dates(years, solution.economy)
    require_memory(40 * count * max(dates, ages * 2) * incomes * (2 * nodes + 2 * ages), "histories or years")
    economy = reformed_economy(solution.steady_state, change)
    method: dict[str, Any] = solution.method | {"seed": seed}
    if accuracy is not None:
        method = checked_method(**method | {"trainer": solution.method["trainer"]["name"], "accuracy": accuracy})
    say("finding the baseline's distribution")
    first = find_start(solution, start, shock_state, seed)
    notes = change_notes(solution.economy, economy)
    reformed = solve_with(economy, method, say, restart=first.states)
    found = compare_solutions(solution, reformed, first, dates, count, seed, say)
    notes += reformed.notes + result_notes(found, economy)
    found.attrs |= {"notes": json.dumps(notes), "seconds": time.perf_counter() - started}
    if throw and found.status != "converged":
        raise ConvergenceError(f"The reform is {found.status}", found)
    return found


@dataclasses.dataclass(frozen=True)
class _Side:
    """One economy along all histories."""

    drawn: Histories
    series: Series
    living: np.ndarray  # values at time 0, over the odds of its shock state: a field with one sample
    early: list[Field]  # distributions at `_CHECKED_YEARS`
    scales: tuple[np.ndarray, ...]  # as `scale_along` gives them


def compare_solutions(
    baseline: Solution, reformed: Solution, first: Start, dates: int, count: int, seed: int, say: Callable[[str], None]
) -> "xarray.Dataset":
    steady, step = baseline.steady_state, baseline.economy.age_step
    lattice = lattice_of(steady)
    # The last cohort's scale needs the rest of its life, and the long run needs the transition to be over.
    born = max(dates, 1 + math.ceil(100 / step - 1e-9))
    steps = born + len(lattice.ages) - 1
    say("following the baseline")
    before = _follow(baseline, first, steps, count, seed, with_scales=True)
    say("following the reformed economy")
    after = _follow(reformed, first, steps, count, seed, with_scales=False)
    weights = mean_weights(before.drawn.past, after.drawn.past)
    newborns = [
        weighted(side.series["newborn_value"], weights) + np.asarray(each.steady_state.value)[0, ..., None]
        for side, each in ((before, baseline), (after, reformed))
    ]
    both_ways = mean_weights(before.drawn.past[:born], before.drawn.future[:born])  # a scale is realised later
    living_scale, newborn_scale = before.scales[0] @ both_ways[0].T, weighted(before.scales[1][:born], both_ways)

    say("measuring welfare")
    tables = [*newborns, np.broadcast_to(newborn_scale[:, None], (born, *newborns[0].shape[1:]))]
    unborn = Values(*(table[1:dates].swapaxes(0, 1) for table in tables))
    last, shares = math.ceil(_LONG_RUN / step), np.asarray(lattice.income_shares)
    gain = shares @ (newborns[1] - newborns[0])[-last:, 0].mean(axis=0)
    total = equivalent(gain, shares @ newborn_scale[-last:].mean(axis=0), lattice.preferences.risk_aversion)
    without_risk = steady_gains(steady, reformed.steady_state, steady_scale(steady))
    with precision("float64"):
        switching = np.asarray(on_grid(reformed.economy).income_transition)
    found = welfare(lattice, first.states, Values(before.living, after.living, living_scale), unborn, switching)
    found = found.assign(long_run_split(*without_risk, float(total[0]), float(standard_error(total))))

    say("checking the residual along the transition")
    with reformed._computing() as posed:
        at_first = devices.split(on_device(np.repeat(first.states, CHAINS, axis=-1)))
        along = assess_at(*devices.copied(posed), [at_first, *after.early], after.series["capital"])
    summary = reformed.summary()
    residuals = {name: summary[name] for name in ("residual", "relative_residual", "ergodic")} | {
        "transition_residual": {name: getattr(along, name) for name in ("mean", "p999", "max", "weighted_mean")},
        "transition_relative_residual": {"mean": along.relative_mean},
    }
    statuses = {
        "the baseline": baseline.status,
        "the reformed economy": reformed.status,
        "along the transition": judged(along, reformed.method["tolerance"]),
    }
    failures = [f"{status} ({where})" for where, status in statuses.items() if status != "converged"]
    return found.merge(compared(before.series, after.series, weights[:dates], steady)).assign_attrs(
        kind="reform",
        status=failures[0] if failures else "converged",
        start=first.name,
        shock_odds=json.dumps(first.odds.tolist()),
        histories=count,
        seed=seed,
        accuracy=json.dumps(residuals),
        **described(steady, reformed.steady_state),
    )


def _follow(solution: Solution, first: Start, steps: int, count: int, seed: int, *, with_scales: bool) -> _Side:
    drawn = Histories.draw(solution.economy, first.odds, steps, count, seed)
    stops = sorted({min(math.ceil(years / solution.economy.age_step), steps - 1) for years in _CHECKED_YEARS})
    batches, scales, early = [], [], []
    with solution._computing() as (problem, operator):
        for paths in np.split(drawn.paths, count // CHAINS, axis=1):
            states, parts = first.states, []
            for part in np.split(paths, stops):
                states, series = run_histories(problem, operator, states, part, ("newborn_value", "policy"))
                require_finite(series, solution.status)
                parts.append(series)
                early += [states] if len(early) < len(stops) else []
            series = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
            scales += [scale_along(problem, operator, series, paths)] if with_scales else []
            batches.append({name: values for name, values in series.items() if name not in _POLICY})
        at_start = np.asarray(_deviation(problem, operator, on_device(first.states)), float)
    series = devices.joined(batches)
    solution._warn_if_far(np.quantile(np.abs(series["inputs"]), 0.5, axis=-1))
    living = np.asarray(solution.steady_state.value).swapaxes(0, 1)[..., None] + np.tensordot(first.odds, at_start, 1)
    return _Side(drawn, series, living, early, devices.joined(scales) if scales else ())


@eqx.filter_jit
def _deviation(problem: MasterEquation, operator: Operator, states: Field) -> Field:
    return operator(problem.encode(states)).level

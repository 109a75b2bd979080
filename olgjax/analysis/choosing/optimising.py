"""`optimise`: the values of a few policy keys at which a reform does best."""

import contextlib
import dataclasses
import itertools
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas
import xarray

from olgjax.analysis.choosing.search import Search, Trial
from olgjax.analysis.choosing.trials import OBJECTIVES, Place, Trials
from olgjax.analysis.simulation.averaging import checked_dates
from olgjax.analysis.simulation.starts import listed_start
from olgjax.analysis.welfare import changes, errors, reforms
from olgjax.analysis.welfare.baselines import economy_of, scenario_from
from olgjax.analysis.welfare.changes import Reform
from olgjax.analysis.welfare.social import Planner
from olgjax.analysis.welfare.with_risk import WithRisk
from olgjax.analysis.welfare.without_risk import Terms, WithoutRisk
from olgjax.data import checks
from olgjax.data.entries import as_change, dotted
from olgjax.data.methods import Named
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import noting, unnoted, warn
from olgjax.solver.resuming import hash_of
from olgjax.solver.solution import Solution, fingerprint
from olgjax.storage.checkpoints import stores_in
from olgjax.storage.results import reform_summary

MOST_KEYS = 5
_FLOOR = checks.optional(checks.number(-0.9, 0.9, hint="Write a loss of 1% as -0.01."))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """What `olgjax.optimise` finds. `olgjax.write_report` and `olgjax.compare` take it.

    Attributes:
        reform: the best one, as `olgjax.reform` or `olgjax.perfect_foresight` gives it.
        solution: its global solution, under aggregate risk.
    """

    reform: xarray.Dataset
    solution: Solution | None

    @property
    def best(self) -> dict[str, float]:
        """The value of each key."""
        return self.summary()["best"]

    @property
    def trials(self) -> pandas.DataFrame:
        """A row for each, as in `trials.csv`."""
        return pandas.DataFrame(json.loads(self.reform.search)["trials"])

    @property
    def status(self) -> str:
        """`converged`, or why not."""
        return self.reform.status

    def summary(self) -> dict[str, Any]:
        """Plain numbers, under the keys of `summary.json`."""
        return reform_summary(self.reform)

    def __repr__(self) -> str:
        return f"Optimum({', '.join(f'{key}={value:.4g}' for key, value in self.best.items())}, {self.status})"


def optimise(
    baseline: Any,
    choose: Mapping[str, Any],
    *,
    objective: str = "social",
    floor: float | None = None,
    change: Mapping[str, Any] | None = None,
    aggregate_risk: bool | None = None,
    announced: float = 0,
    phase_in: float = 0,
    years: float = 100,
    social: Mapping[str, Any] | None = None,
    most_trials: int | None = None,
    grid_error: bool = True,
    start: Any = "mean",
    shock_state: int | None = None,
    histories: int = 64,
    accuracy: Named | None = None,
    keep_mean_benefit: bool = False,
    seed: int = 0,
    checkpoints: str | os.PathLike[str] | None = None,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
) -> Optimum:
    """Find the reform of a few keys that does best. The arguments not described here are those of `olgjax.reform`.

    Args:
        baseline: a solution, or without aggregate risk any baseline of `olgjax.perfect_foresight`.
        choose: the range of each key, as in `{"pension.contribution_rate": [0.05, 0.2]}`.
        objective: the gain to raise: a `newborn`'s in the long run, the `social` one, or that in `efficiency`.
        floor: the least gain that any cohort may have, as a share of consumption.
        change: further changes, which every trial has.
        aggregate_risk: by default there is some if the baseline is a solution.
        most_trials: in the search, which a few more follow to show the objective. Under aggregate risk the default is
            3 and 5 for each key.
        checkpoints: a folder for them. After an interruption, the same call resumes.

    Raises:
        InputError: if a key cannot be reformed, or an end of its range is no valid setting.
        ConvergenceError: if no trial converges or meets the floor, or the search ran out of trials, unless
            `throw=False`. The error holds the result, if there is one.
    """
    started, say, economy = time.perf_counter(), checks.progress("progress", progress), economy_of(baseline)
    ranges, floor = _checked_ranges(choose), _FLOOR("floor", floor)
    risky = _checked_risk(baseline, aggregate_risk, checks.choice(*OBJECTIVES)("objective", objective))
    terms = Terms(years, Planner.of(social, economy), efficiency=objective == "efficiency")
    dates, most = checked_dates(years, economy), checks.optional(checks.whole(1, 10_000))("most_trials", most_trials)
    drawing = start, shock_state, histories, accuracy, seed, keep_mean_benefit
    sampling = reforms.checked_sampling(baseline, years, *drawing) if risky else None
    checks.flag("throw", throw)
    checks.flag("grid_error", grid_error)
    if not isinstance(change, Mapping | None) or dotted(change or {}).keys() & ranges.keys():
        checks.refuse("change", change, "sections of the model, without the keys to choose")
    scenario, known = scenario_from(baseline), economy.settings()

    def values_at(place: Sequence[float]) -> dict[str, float]:
        return {
            key: round(low + (high - low) * at, 10)
            for (key, (low, high)), at in zip(ranges.items(), place, strict=True)
        }

    def reform_at(place: Place) -> Reform:
        return Reform.of(scenario, as_change(values_at(place), known, change), announced, phase_in)

    with unnoted():
        *corners, centre = map(reform_at, [*_ends(len(ranges)), (0.5,) * len(ranges)])
    if sampling:
        reforms.require_solvable(centre, sampling)

    def settings() -> dict[str, Any]:
        origin = [fingerprint(baseline), listed_start(start), shock_state, histories] if risky else scenario.settings()
        asked = {"objective": objective, "floor": floor, "announced": announced, "phase_in": phase_in, "years": years}
        asked |= {"choose": ranges, "social": dataclasses.asdict(terms.planner), "keep_mean_benefit": keep_mean_benefit}
        asked |= {"model": centre.reformed.economy.settings(), **(sampling.method if sampling else {})}
        return {"run": {"fingerprint": hash_of([origin, known]).hex()}, **asked}

    with noting(baseline.notes if risky else ()) as notes, stores_in(checkpoints, "optimise", settings) as stores:
        side = (
            WithRisk(baseline, terms, sampling, _silent, stores) if sampling else WithoutRisk(scenario, terms, _silent)
        )
        say("solving the steady states at the ends of the ranges")
        _prepare(side, [centre, *corners])
        trials = Trials(side, reform_at, objective, stores, long_run_alone=objective == "newborn" and floor is None)

        def attempt(place: Place) -> Trial:
            trial, shown = trials.attempt(place), ", ".join(f"{k}={v:.5g}" for k, v in values_at(place).items())
            say(f"trial {len(search.trials) + 1}: {shown}: " + (f"{trial.gain:+.4%}" if trial.counts else trial.status))
            trials.keep_only(max([*search.trials.values(), trial], key=search.rank).place)
            return trial

        search = Search(attempt, len(ranges), floor, noisy=risky)
        settled, best = search.run(most), search.best()
        if not best.counts:
            raise ConvergenceError(f"No trial converged. The one in the middle of the ranges {best.status}")
        say("measuring the best trial's errors")
        found, solution, own_notes = trials.outcome(best.place)
        for text in own_notes:
            warn(text)
        found = errors.reported(_with_errors(side, reform_at(best.place), found, grid_error), dates)
        changes.warn_of_result(found)
        facts = _facts(search, found, objective, ranges, values_at) | (
            {"global_solutions": trials.solved} if risky else {}
        )
        for text in _remarks(facts):
            warn(text)
    found.attrs |= {"search": json.dumps(facts), "notes": json.dumps(notes), "seconds": time.perf_counter() - started}
    found.attrs["status"] = found.status if found.status != "converged" else _status(search, settled)
    result = Optimum(found, solution)
    if throw and result.status != "converged":
        raise ConvergenceError(f"The optimum is {result.status}", result)
    return result


def _checked_ranges(choose: Any) -> dict[str, list[float]]:
    if not isinstance(choose, Mapping) or not 1 <= len(ranges := dotted(choose)) <= MOST_KEYS:
        raise InputError(f"Choose 1 to {MOST_KEYS} keys, as in '+choose.pension.contribution_rate=[0.05,0.2]'.")
    ranges = {key: checks.listed(checks.number())(f"choose.{key}", ends) for key, ends in ranges.items()}
    for key, ends in ranges.items():
        if len(ends) != 2 or ends[0] >= ends[1]:
            checks.refuse(f"choose.{key}", ends, "its lowest and then its highest value")
    return ranges


def _checked_risk(baseline: Any, aggregate_risk: Any, objective: str) -> bool:
    risky = checks.optional(checks.flag)("aggregate_risk", aggregate_risk)
    if risky and not isinstance(baseline, Solution):
        raise InputError("With aggregate_risk, the baseline must be a solution, from olgjax.solve or olgjax.load.")
    if (risky := isinstance(baseline, Solution) if risky is None else risky) and objective == "efficiency":
        raise InputError("objective=efficiency is defined only without aggregate risk. Add aggregate_risk=false.")
    return risky


def _ends(keys: int) -> list[Place]:
    """Of each range, with the other keys in their middle; and the corners, where those are few."""
    ends = [tuple(place) for step in (-0.5, 0.5) for place in (0.5 + step * np.eye(keys)).tolist()]
    return ends + list(itertools.product((0.0, 1.0), repeat=keys)) * (keys == 2)


def _silent(_: str) -> None:
    """Each trial gets one line of progress."""


def _prepare(side: WithRisk | WithoutRisk, extremes: list[Reform]) -> None:
    """All trials share one grid, so that its error changes smoothly. An extreme may have no steady state."""
    solvable = []
    for reform in extremes:
        with contextlib.suppress(InputError, ConvergenceError), unnoted():
            side.with_room(reform) if isinstance(side, WithoutRisk) else reform.long_run()
            solvable.append(reform)
    if isinstance(side, WithRisk):
        side.prepared(solvable or extremes)


def _with_errors(
    side: WithRisk | WithoutRisk, reform: Reform, found: xarray.Dataset, grid_error: bool
) -> xarray.Dataset:
    if isinstance(side, WithRisk):
        return reforms.with_errors(side, reform, found, grid_error)
    return errors.with_errors(
        found, side.on_two_grids(reform, found) if grid_error else None, side.end.economy.shape[1]
    )


def _facts(
    search: Search, found: xarray.Dataset, objective: str, ranges: Mapping[str, Any], values_at: Callable[..., Any]
) -> dict[str, Any]:
    best, total = search.best(), float(found.get(f"{OBJECTIVES[objective]}_error", np.nan))
    noise, keys = max(best.noise, errors.LEAST_ERROR), list(enumerate(ranges))
    error = max(np.nan_to_num(total), noise)
    stretches = np.transpose([search.as_good(index, error) for index, _ in keys])
    flat = [key for index, key in keys if all(best.gain - each.gain < 2 * noise for each in search.along(index))]
    floor_binds = search.floor is not None and any(each.gain > best.gain + noise for each in search.trials.values())
    rows = [
        {"trial": count, **values_at(trial.place), "objective": trial.gain, "noise": trial.noise}
        | {"least_gain": min(trial.least, default=np.nan), "status": trial.status}
        for count, trial in enumerate(search.trials.values(), start=1)
    ]
    order = {place: row for row, place in enumerate(search.trials)}
    return {
        "objective": objective,
        "best": values_at(best.place),
        "objective_gain": best.gain,
        "objective_error": total,
        "ranges": ranges,
        "as_good": {key: [values_at(end)[key] for end in stretches] for key in ranges},
        "on_bound": {key: search.on_bound(index) for index, key in keys},
        "within_noise": {key: key in flat and not floor_binds for key in ranges},
        "floor": search.floor,
        "floor_binds": floor_binds,
        "trials": rows,
        "along": {key: [order[each.place] for each in search.along(index)] for index, key in keys},
    }


def _remarks(facts: Mapping[str, Any]) -> Iterator[str]:
    for key, bound in facts["on_bound"].items():
        if facts["within_noise"][key]:
            yield f"The best {key} is within the noise: along this key, no trial differs from it by twice that."
        if bound:
            yield f"The best {key} lies on its {bound} bound. If values beyond that are possible, try a wider range."
    if abs(facts["objective_gain"]) < 2 * facts["objective_error"]:
        yield "The best gain is within two errors of zero, so that reform is not known to beat the baseline."
    if failed := sum(row["status"] != "converged" for row in facts["trials"]):
        yield f"Of {len(facts['trials'])} trials {failed} did not converge, and count as worse than the others."


def _status(search: Search, settled: bool) -> str:
    if search.shortfall(best := search.best()) > 0:
        return (
            f"out of reach: no trial meets the floor of {search.floor:+.2%}. In the nearest, a cohort's gain is "
            f"{min(best.least):+.2%}. Lower the floor, or widen the ranges."
        )
    return "converged" if settled else "not converged: a step from where the search ended is better. Raise most_trials."

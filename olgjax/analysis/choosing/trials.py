"""The trials of `optimise`: each is a reform of one baseline, and is on record once it has ended."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray

from olgjax.analysis.choosing.search import BANDS, Trial
from olgjax.analysis.welfare import changes, errors
from olgjax.analysis.welfare.changes import Reform
from olgjax.analysis.welfare.with_risk import WithRisk
from olgjax.analysis.welfare.without_risk import WithoutRisk
from olgjax.engine.checkpoints import Snapshot
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import noting, unnoted
from olgjax.solver.resuming import Stores, hash_of
from olgjax.solver.solution import Solution

OBJECTIVES = {"newborn": "long_run_total", "social": "social_welfare_gain", "efficiency": "efficiency_gain"}
Place = tuple[float, ...]
_UNBORN_BANDS = 4


class Outcome(NamedTuple):
    found: xarray.Dataset
    solution: Solution | None
    notes: list[str]


class Trials:
    """Under aggregate risk all meet the same random numbers, and all but the first begin from the first's solution."""

    def __init__(
        self,
        side: WithRisk | WithoutRisk,
        reform_at: Callable[[Place], Reform],
        objective: str,
        stores: Stores | None,
        *,
        long_run_alone: bool,
    ) -> None:
        self.side, self.reform_at, self.name = side, reform_at, OBJECTIVES[objective]
        self.long_run_alone, self.solved = long_run_alone, 0
        self._store = stores and stores([hash_of("trials").hex()[:12]])
        stored = self._store.read() if self._store else None
        listed = [Trial(**each | {"place": tuple(each["place"])}) for each in stored.facts["trials"]] if stored else []
        self.ended = {trial.place: trial for trial in listed}
        self.outcomes: dict[Place, Outcome] = {}
        self._first: Place | None = None
        self._warm: Solution | None = None

    def attempt(self, place: Place) -> Trial:
        self._first = self._first or place
        if place not in self.ended:
            try:
                self.ended[place] = self._judged(place)
            except (InputError, ConvergenceError) as error:
                self.ended[place] = Trial(place, f"failed: {error}")
            if self._store:
                self._store.write(Snapshot({"trials": list(map(dataclasses.asdict, self.ended.values()))}, {}))
        return self.ended[place]

    def outcome(self, place: Place) -> Outcome:
        if place not in self.outcomes:
            warm = None if place == self._first else self._warm_start()
            with _kept_apart() as notes:
                reform = self.reform_at(place)
                if isinstance(self.side, WithoutRisk):
                    found, solution = self.side.compare(reform), None
                else:
                    changes.warn_of_change(reform)
                    found, solution = self.side.compare(reform, warm, resumable=place == self._first)
                    self.solved += 1
            self._warm = solution if place == self._first else self._warm
            self.outcomes[place] = Outcome(found, solution, notes)
        return self.outcomes[place]

    def keep_only(self, place: Place) -> None:
        self.outcomes = {each: outcome for each, outcome in self.outcomes.items() if each == place}

    def _warm_start(self) -> Solution | None:
        first = self._first
        if not isinstance(self.side, WithRisk) or first is None or not self.ended[first].counts:
            return None
        warm: Any = self._warm or self.outcome(first).solution
        return warm if warm.method["head"] == self.side.sampling.method["head"] else None

    def _judged(self, place: Place) -> Trial:
        if self.long_run_alone and isinstance(self.side, WithoutRisk):
            with unnoted():
                return Trial(place, "converged", self.side.long_run_gain(self.reform_at(place)), 0.0)
        found = self.outcome(place).found
        if self.name not in found:
            return Trial(place, found.status)
        gains = np.nan_to_num(found["consumption_equivalent"].values, nan=1.0)  # no rise in consumption is enough
        unborn, living = np.split(gains, [int((found["population"] == 0).sum())])
        bands = [*np.array_split(unborn, _UNBORN_BANDS), *np.array_split(living, BANDS - _UNBORN_BANDS)]
        least = tuple(float(band.min(initial=1.0)) for band in bands)
        return Trial(place, found.status, float(found[self.name]), float(errors.noise(found)[self.name]), least)


@contextlib.contextmanager
def _kept_apart() -> Iterator[list[str]]:
    """Only the best trial's notes belong to the result."""
    with unnoted(), noting() as notes:
        yield notes

"""The search behind `optimise`. It works in the unit cube, and repeats itself exactly, so a resumed run catches up."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import interpolate, optimize

BANDS = 16  # of cohorts, each with its own least gain
_NUDGE = 0.01
_AROUND = {
    False: (0.1, 0.25, 0.5),
    True: (0.25,),
}  # the distances at which to show the objective, by whether it is noisy
_ON_BOUND = 2e-3
_SLACK = 2e-5  # on the floor


@dataclasses.dataclass(frozen=True)
class Trial:
    place: tuple[float, ...]
    status: str
    gain: float = np.nan
    noise: float = np.nan  # from histories and solutions
    least: tuple[float, ...] = ()  # the least gain in each band of cohorts

    @property
    def counts(self) -> bool:
        return self.status == "converged" and bool(np.isfinite(self.gain))


class _OutOfTrialsError(Exception):
    pass


class Search:
    """`attempt` tries a place. The `floor` is on the least gain."""

    def __init__(
        self, attempt: Callable[[tuple[float, ...]], Trial], keys: int, floor: float | None, noisy: bool
    ) -> None:
        self.attempt, self.keys, self.floor, self.noisy = attempt, keys, floor, noisy
        self.trials: dict[tuple[float, ...], Trial] = {}
        self.centre, self.most = np.full(keys, 0.5), np.inf

    def run(self, most: int | None) -> bool:
        """Whether it settled within these trials. It adds a few more, to show the objective around the best."""
        self.most = most or (3 + 5 * self.keys if self.noisy else 150 * self.keys)
        self._at(self.centre)
        with contextlib.suppress(_OutOfTrialsError):
            self._by_models() if self.noisy else self._by_derivatives()
        self.most, found = np.inf, self.best()
        if found.counts:
            self._look_around(found)
            if self.noisy:
                self._at(self._summit())
        better = self.best()
        return self.shortfall(better) > 0 or not better.gain - found.gain > max(
            2 * better.noise, 0.01 * abs(found.gain)
        )

    def best(self) -> Trial:
        return max(self.trials.values(), key=self.rank)

    def rank(self, trial: Trial) -> tuple[float, ...]:
        return (1, -self.shortfall(trial), trial.gain) if trial.counts else (0,)

    def shortfall(self, trial: Trial) -> float:
        """Of its least gain from the floor, beyond the noise."""
        if self.floor is None or not trial.counts:
            return 0.0
        return max(self.floor - min(trial.least) - _SLACK - trial.noise, 0.0)

    def along(self, key: int) -> list[Trial]:
        """The trials that differ from the best in this key alone, in order."""
        others = np.delete(self.best().place, key)
        found = (each for each in self.trials.values() if np.allclose(np.delete(each.place, key), others, atol=0.021))
        by_place = {each.place[key]: each for each in sorted(found, key=self.rank) if each.counts}
        return [by_place[place] for place in sorted(by_place)]

    def as_good(self, key: int, error: float) -> tuple[float, float]:
        """The stretch around the best on which the objective is within `error` of it, and any floor is met."""
        line, best = self.along(key), self.best()
        places = [each.place[key] for each in line]
        if len(line) < 2:
            return places[0], places[0]
        dense, gains = np.union1d(np.linspace(0, 1, 1001), places), [each.gain for each in line]
        between = interpolate.PchipInterpolator(places, gains, extrapolate=False)(dense)
        beyond = interpolate.make_interp_spline(places, gains, k=1)(dense)  # a line errs on the side of a long stretch
        good = np.where(np.isnan(between), beyond, between) >= best.gain - error
        if self.floor is not None:
            least = [min(each.least) for each in line]
            good &= interpolate.make_interp_spline(places, least, k=1)(dense) >= min(self.floor, min(best.least))
        stretches = np.cumsum(np.diff(good, prepend=False))
        kept = dense[stretches == stretches[np.searchsorted(dense, best.place[key])]]
        return float(kept[0]), float(kept[-1])

    def on_bound(self, key: int) -> str | None:
        place = self.best().place[key]
        return "lower" if place < _ON_BOUND else "upper" if place > 1 - _ON_BOUND else None

    def _at(self, place: np.ndarray) -> Trial:
        rounded = tuple((np.clip(place, 0, 1).round(5) + 0.0).tolist())
        if rounded not in self.trials:
            if len(self.trials) >= self.most:
                raise _OutOfTrialsError
            self.trials[rounded] = self.attempt(rounded)
        return self.trials[rounded]

    def _figures(self, place: np.ndarray, bands: int) -> np.ndarray:
        """The loss, and the room above the floor in each band. A failure is a little worse than all that is known."""
        if (trial := self._at(place)).counts:
            return np.r_[-trial.gain, np.subtract(trial.least[:bands], self.floor or 0.0)]
        gains = [each.gain for each in self.trials.values() if each.counts] or [0.0]
        return np.r_[-min(gains) + np.ptp(gains) + 1e-3, np.full(bands, -0.01)]

    def _minimise(self, start: Any, unit: float, slopes: Any = None, **options: Any) -> None:
        bands = 0 if self.floor is None else BANDS

        def part(rows: Any, factor: float) -> dict[str, Any]:
            derivatives = {"jac": lambda place: factor * slopes(place, bands)[rows]} if slopes else {}
            return {"fun": lambda place: factor * self._figures(place, bands)[rows], **derivatives}

        floors = [{"type": "ineq", **part(slice(1, None), 100.0)}] * bool(bands)
        optimize.minimize(x0=start, bounds=[(0, 1)] * self.keys, constraints=floors, **part(0, 1 / unit), **options)

    def _by_models(self) -> None:
        """Quadratic models in a trust region, whose steps stay long beside the noise."""
        radii = {"initial_tr_radius": 0.35, "final_tr_radius": 0.03}
        self._minimise(self.centre, 0.01, method="COBYQA", options=radii)

    def _by_derivatives(self) -> None:
        """Sequential quadratic programming, from the best of a few places far apart."""

        def slopes(place: np.ndarray, bands: int) -> np.ndarray:
            """By central differences, which cross the kinks that cells of age leave."""
            ends = [np.clip([place - step, place + step], 0, 1) for step in _NUDGE * np.eye(self.keys)]
            ends = [[end if self._at(end).counts else place for end in pair] for pair in ends]
            return np.transpose(
                [
                    (self._figures(up, bands) - self._figures(down, bands)) / max(sum(up - down), 1e-9)
                    for down, up in ends
                ]
            )

        for step in np.vstack([0.5 * np.eye(self.keys), -0.5 * np.eye(self.keys)]):
            self._at(self.centre + step)
        gains = [each.gain for each in self.trials.values() if each.counts]
        if gains:
            options = {"ftol": 1e-4, "maxiter": 30}
            self._minimise(self.best().place, max(4 * np.ptp(gains), 1e-4), slopes, method="SLSQP", options=options)

    def _summit(self) -> np.ndarray:
        """Of the parabolas through the best and its neighbours along each key, unless the best is as near."""
        best = self.best()
        summit = np.array(best.place)
        for key in range(self.keys):
            line = self.along(key)
            near = line[max(line.index(best) - 1, 0) :][:3]
            if len(near) == 3 and near[1] is best and best.gain >= max(each.gain for each in near):
                curvature, slope, _ = np.polyfit([each.place[key] for each in near], [each.gain for each in near], 2)
                summit[key] = -slope / (2 * curvature) if curvature < 0 else summit[key]
        return summit if abs(summit - best.place).max() > _NUDGE else np.array(best.place)

    def _look_around(self, best: Trial) -> None:
        for key, direction in enumerate(np.eye(self.keys)):
            for distance in np.outer(_AROUND[self.noisy], [-1, 1]).ravel():
                place = np.clip(best.place + distance * direction, 0, 1)
                known = np.array(list(self.trials))
                in_line = np.abs(np.delete(known - place, key, axis=1)).max(axis=1, initial=0.0) <= 0.02
                if not np.any(in_line & (np.abs(known[:, key] - place[key]) < 0.4 * abs(distance))):
                    self._at(place)

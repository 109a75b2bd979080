"""Any keys against any results: bounded least squares of the relative misses, and what they say of identification."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from olgjax.analysis.calibration.keys import Keys
from olgjax.analysis.calibration.results import UNDER_RISK, Reader, in_words
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import unnoted
from olgjax.solver.steady import SteadyState

_LEAST_SIZE = 0.01  # of a target, for its relative miss
_ACROSS_KINKS = 0.02  # a nudge


class _Closeness(NamedTuple):
    nudge: float
    stop: float  # the miss at which the search ends
    met: float  # and that within which a target counts as met
    silent: float  # a direction that moves the results less than this share of the strongest is not identified
    most_steps: int


_EXACT, _NOISY = _Closeness(1e-4, 2e-7, 1e-4, 1e-4, 40), _Closeness(0.08, 3e-3, 1e-2, 1e-2, 10)


class Point(NamedTuple):
    steady: SteadyState
    reached: dict[str, float]


@dataclasses.dataclass(frozen=True)
class Fit:
    steady: SteadyState
    reached: dict[str, float]
    values: dict[str, float]
    missed: list[str]  # the targets that are not met
    on_bounds: list[str]
    unidentified: list[str]
    sensitivity: dict[str, float]  # the most that a key moves, relatively, when the targets move by a unit in all


class Fitting:
    def __init__(self, keys: Keys, targets: Mapping[str, float], reader: Reader) -> None:
        self.keys, self.targets, self.reader = keys, targets, reader
        self.closeness = _NOISY if targets.keys() & set(UNDER_RISK) else _EXACT
        self.low, self.high = keys.bounds()
        self._points: dict[tuple[float, ...], Point | None] = {}
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # a place, and the slopes there

    def run(self) -> Fit:
        start = np.zeros(len(self.low))
        self._points[tuple(start)] = first = self._read(start)
        for name in (name for name, value in first.reached.items() if not np.isfinite(value)):
            raise InputError(f"targets.{name} is undefined at the first values of the keys. Start from others.")

        def misses(place: np.ndarray) -> np.ndarray:
            found, point = self._misses(place), self._points[tuple(place)]
            self.reader.say("no solution at these values" if point is None else in_words(point.reached))
            return found * (np.abs(found) > self.closeness.stop).any()  # zeros end the search

        # A first step of half a unit: the search's own would be as long as the start is far from zero.
        options: Any = {"jac": self._slopes, "x_scale": 0.5, "ftol": 1e-5, "gtol": 1e-14}
        options |= {"bounds": (self.low, self.high), "method": "dogbox", "max_nfev": self.closeness.most_steps}
        place = optimize.least_squares(misses, start, **options).x
        if self.closeness is _EXACT and abs(self._misses(place)).max() > _EXACT.met:  # a kink may have stopped it
            options["jac"] = functools.partial(self._differences, nudge=_ACROSS_KINKS, central=True)
            place = optimize.least_squares(misses, place, **options).x
        return self._judged(place)

    def _read(self, place: np.ndarray) -> Point:
        with unnoted():
            steady, results = self.reader.read(self.keys.economy_at(place.tolist()))
        return Point(steady, {name: float(results[name]) for name in self.targets})

    def _misses(self, place: np.ndarray) -> np.ndarray:
        if tuple(place) not in self._points:
            try:
                self._points[tuple(place)] = self._read(place)
            except (InputError, ConvergenceError):
                self._points[tuple(place)] = None
        point, wanted = self._points[tuple(place)], np.array(list(self.targets.values()))
        reached = np.inf if point is None else np.array(list(point.reached.values()))
        return np.nan_to_num((reached - wanted) / np.maximum(np.abs(wanted), _LEAST_SIZE), nan=np.inf, posinf=np.inf)

    def _slopes(self, place: np.ndarray) -> np.ndarray:
        """A global solution is dear, so there Broyden's update takes the place of all differences but the first."""
        if self._last is not None and (self.closeness is _NOISY or abs(self._misses(place)).max() <= _EXACT.stop):
            before, slopes = self._last
            step, change = place - before, self._misses(place) - self._misses(before)
            slopes = slopes + np.outer(change - slopes @ step, step) / max(step @ step, 1e-300)
        else:
            slopes = self._differences(place, self.closeness.nudge)
        self._last = place.copy(), slopes
        return slopes

    def _differences(self, place: np.ndarray, nudge: float, *, central: bool = False) -> np.ndarray:
        def along(step: np.ndarray) -> np.ndarray:
            ends = []
            for end in (place + step, place - step):
                if (central or not ends) and np.all((self.low <= end) & (end <= self.high)):
                    ends += [end] * bool(np.isfinite(self._misses(end)).all())
            up, down = [*ends, place, place][:2]
            return (self._misses(up) - self._misses(down)) / (sum(up - down) or 1.0)

        return np.transpose([along(step) for step in nudge * np.eye(len(place))])

    def _judged(self, place: np.ndarray) -> Fit:
        names, closeness, misses = np.array(list(self.keys.first)), self.closeness, self._misses(place)
        # Under risk these are the first differences, which are known already.
        slopes = (
            self._differences(place, 1e-3, central=True)
            if closeness is _EXACT
            else self._differences(0 * place, closeness.nudge)
        )
        _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
        silent = strengths <= closeness.silent * max(strengths[0], 0.1)
        sensitivity = np.linalg.norm(directions / np.maximum(strengths, 1e-12)[:, None], axis=0)
        point: Any = self._points[tuple(place)]
        return Fit(
            *point,
            values=self.keys.values_at(place.tolist()),
            missed=[name for name, miss in zip(self.targets, misses, strict=True) if not abs(miss) <= closeness.met],
            on_bounds=names[np.minimum(place - self.low, self.high - place) < 1e-6].tolist(),
            unidentified=names[np.linalg.norm(directions[silent], axis=0) > 0.02].tolist(),
            sensitivity=dict(zip(names.tolist(), sensitivity.tolist(), strict=True)),
        )

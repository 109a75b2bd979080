"""The knots of calendar time: where they lie, and the operator's weights at each."""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np

from olgjax.engine import Operator, SweepPhase, devices
from olgjax.engine.sampling import CHAINS, Chains, DivergenceError
from olgjax.engine.session import BURN_IN
from olgjax.numerics.precision import on_device, on_host
from olgjax.olg.distributions import Density, WealthCurve
from olgjax.olg.state import State
from olgjax.solver.assessment import measure
from olgjax.solver.courses import Course
from olgjax.solver.dated_equation import equation_on
from olgjax.solver.master import MasterEquation
from olgjax.solver.timeline import Timeline

_SAMPLES_PER_TERM = 5
_LOOSER = 4  # than the long run's tolerance for the drift, since the error between knots is larger
# Towards the next knot's weights. Sweeps would amplify what moved samples leave open, most of all in a wealth curve.
_RIDGES = {Density: 1e-3, WealthCurve: 1e-2}
_TRAINING = 104717  # joined to the seed
# How much a change in each of these alters the economy's response to shocks, beside one in the share of retirees.
_WEIGHTS = {
    **dict.fromkeys(("contribution_rate", "labour_tax", "consumption_tax"), 0.3),
    **{"replacement_rate": 0.1, "interest_rate": 1.0, "capital_income_tax": 0.05, "debt_to_output": 0.02},
}
_PYRAMID = 0.2  # the same for the pyramid, whose waves move capital and estates
_LARGE_CHANGE = 0.1  # from here on, every knot is used. Two years on the retirement age are about 0.04.
_SETTLED = 0.001  # what may be left of the change at the last knot
_FEWEST_STRETCHES = 4


def knots_of(course: Course, most: int) -> np.ndarray:
    """Up to about `most` dates from 0, at the corners of timetables and wherever the economy changes most."""
    series, economy = course.path.series, course.scenario.economy
    dates, life = len(series["capital"]), economy.grid.age_steps
    model = course.path.calendar.during(np.arange(dates)).models[-1]
    shares = model.population.mass / model.population.mass[0].sum()
    moved = np.sum(shares[1:] * np.abs(np.diff(model.workforce.retired, axis=0)), axis=1)
    moved += _PYRAMID * np.abs(np.diff(shares, axis=0)).sum(axis=1)
    moved += sum(weight * np.abs(np.diff(series[name])) for name, weight in _WEIGHTS.items())
    moved = np.r_[0, np.cumsum(moved + 1e-12)]
    corners = {round(time / economy.age_step) for time in course.scenario.corners}
    last = max(int(np.searchsorted(moved, moved[-1] - _SETTLED)), max(corners, default=0) + life // 4)
    count = max(round(most * min(moved[-1] / _LARGE_CHANGE, 1.0) ** 0.5), min(most, _FEWEST_STRETCHES + 1))
    fixed = sorted({0, min(last, dates - 1), *(corners if len(corners) <= most // 2 else ())})
    # A little of time itself, so that a calm stretch before a change gets its share.
    progress = moved / moved[-1] + 0.3 * np.arange(dates) / last
    pieces, sizes = np.ones(len(fixed) - 1, int), np.diff(progress[fixed])
    for _ in range(count - len(fixed)):
        pieces[np.argmax(sizes / pieces * (pieces < np.diff(fixed)))] += 1
    levels = [
        np.linspace(progress[low], progress[high], each + 1)
        for (low, high), each in zip(itertools.pairwise(fixed), pieces, strict=True)
    ]
    return np.unique(np.interp(np.concatenate(levels), progress, np.arange(dates)).round().astype(np.int32))


@dataclasses.dataclass(frozen=True)
class KnotFitting:
    """A knot's weights solve its date's equation, with the next date's on the line to the next knot's."""

    long_run: tuple[MasterEquation, Operator]
    timeline: Timeline  # with no knots yet
    states: list[State]  # on the path without risk, up to the last knot
    phase: SweepPhase  # the long run's last
    progress: Callable[[str], None]

    def run(
        self, planned: np.ndarray, spare: int, limit: float, seed: int
    ) -> tuple[np.ndarray, np.ndarray, str | None]:
        """The knots, their weights, and why those are not to be trusted, if so.

        Up to `spare` more knots halve the stretches whose relative residual ends above `limit`.
        """
        problem, operator = self.long_run
        ridge = _RIDGES[type(problem.model.distribution)]
        phase = dataclasses.replace(self.phase, tolerance=_LOOSER * self.phase.tolerance, ridge=ridge)
        *due, last = planned.tolist()
        knots, failure = [last], None
        weights = np.empty((len(planned) + spare, *operator._weights.shape), operator._weights.dtype)
        weights[-1] = operator._weights
        try:
            chains = Chains.start(problem, np.random.default_rng([_TRAINING, seed]), slowest=1.0, visit_rare=True)
            chains.run(operator, BURN_IN)
            count = max(_SAMPLES_PER_TERM * int(np.count_nonzero(operator._polynomial.scale)), 2 * CHAINS)
            batches = devices.gathered(chains.draw(operator, count))
            while due:
                date, pair = due[-1], weights[len(weights) - len(knots) - 1 :][:2]
                dated = equation_on(self.long_run, self.timeline, date, (pair[1], 1 / (knots[0] - date)))
                pair[0], gap = phase._refitted(*dated, [self._moved(batch, date) for batch in batches])
                if spare and knots[0] - date > 1 and self._residual_before(knots[0], date, pair, batches[0]) > limit:
                    due, spare = [*due, (date + knots[0] + 1) // 2], spare - 1
                    continue
                knots.insert(0, due.pop())
                self.progress(f"calendar time: back to year {date * float(problem.step):.0f}, drift gap {gap:.1e}")
        except DivergenceError as error:
            failure = f"diverged in calendar time: {error}. Try smaller shocks, or phase the change in"
            weights[-len(knots) - 1], knots = weights[-len(knots)], [0, *knots]
        return np.array(knots, np.int32), weights[-len(knots) :], failure

    def _moved(self, batch: State, date: int) -> State:
        """As far from the path at this date as the long run's batch is from its steady state."""
        distribution, steady = on_host((self.long_run[0].model.distribution, self.long_run[0].start()))
        moved = distribution.moved_alike(batch, steady, self.states[date])
        return devices.split(on_device(dataclasses.replace(moved, date=np.full(CHAINS, date))))

    def _residual_before(self, knot: int, earlier: int, weights: np.ndarray, batch: State) -> float:
        stretch = dataclasses.replace(self.timeline, knots=np.array([earlier, knot]), weights=weights)
        found = measure(*equation_on(self.long_run, stretch, knot - 1), self._moved(batch, knot - 1))[1]
        return float(np.asarray(self.long_run[0].model.shocks.shares) @ found.relative_residual.mean(axis=-1))

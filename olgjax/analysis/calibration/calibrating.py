"""`calibrate`: the values of keys at which results meet targets."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from olgjax.analysis.calibration.fitting import Fit, Fitting
from olgjax.analysis.calibration.keys import DISUTILITY, Keys, usual_keys
from olgjax.analysis.calibration.preferences import FREED, TARGETS, Search
from olgjax.analysis.calibration.results import UNDER_RISK, Reader, checked_targets, require_results
from olgjax.data import checks, paper
from olgjax.data.methods import Named, checked_method
from olgjax.errors import ConvergenceError, InputError
from olgjax.notes import noting, warn
from olgjax.solver.economies import Economy, origin_of, require_economy, with_origin
from olgjax.solver.solvency import require_solvency
from olgjax.solver.steady import SteadyState, cautions, is_solved, solve_steady, with_room

_MOST_ROUNDS = 8
_WEAK = 50.0  # a sensitivity


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A calibrated `economy`, its `steady_state`, and the `targets` that it was to meet.

    Attributes:
        reached: the value of each target's result.
        free: the value of each key that was freed.
        status: `converged`, or why not.
    """

    steady_state: SteadyState
    targets: dict[str, float]
    reached: dict[str, float]
    free: dict[str, float]
    status: str
    _sensitivity: dict[str, float] | None = None
    _notes: tuple[str, ...] = ()

    @property
    def economy(self) -> Economy:
        return self.steady_state.economy

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def summary(self) -> dict[str, Any]:
        """The result as plain numbers, laid out like `summary.json`."""
        return {
            "status": self.status,
            "free": self.free,
            **({} if self._sensitivity is None else {"sensitivity": self._sensitivity}),
            "preferences": self.economy.settings()["preferences"],
            "targets": {name: {"target": self.targets[name], "reached": value} for name, value in self.reached.items()},
            "steady_state": self.steady_state.summary(),
            "notes": list(dict.fromkeys([*self.steady_state.notes, *self._notes])),
            "wealth_max_was_set": origin_of(self.economy).top_is_set,
        }

    def __repr__(self) -> str:
        values = (f"{key.removeprefix('preferences.')}={value:.5g}" for key, value in self.free.items())
        return f"Calibration({', '.join(values)}, {self.status})"


def calibrate(
    economy: Economy,
    *,
    targets: Mapping[str, Any] | None = None,
    free: Sequence[str] | None = None,
    interest_rate: float | None = None,
    capital_output_ratio: float | None = None,
    transfer_wealth_share: float | None = None,
    small_bequest_share: float | None = None,
    accuracy: Named = "draft",
    seed: int = 0,
    throw: bool = True,
    progress: Callable[[str], None] | None = None,
) -> Calibration:
    """Find the values of keys at which results meet the targets given, or with none, the paper's three.

    A key's value in `economy` is its starting guess. A disutility of work that was left out is chosen again, for mean
    hours of 1.

    Args:
        targets: by the name of any figure in a steady state's summary, as in `{"hours": 0.33, "gini": 0.7}`. Under
            aggregate risk they may be the mean `safe_rate` and `equity_premium`, and `output_volatility`.
        free: the keys to move, as in `["preferences.discount_rate", "jumps.rates.0"]`. The usual targets, such as the
            next four, have a key of their own.
        interest_rate: frees the discount rate. The paper has 0.03.
        capital_output_ratio: capital over gross annual output, in place of the interest rate.
        transfer_wealth_share: frees the bequest strength. The paper has 0.6.
        small_bequest_share: frees the luxury parameter. The paper has 0.3.
        accuracy: of the global solutions that targets under aggregate risk need. They all have one `seed`.
        progress: called with a line of text at each step.

    Raises:
        InputError: if a name is unknown, or there are more keys than targets.
        ConvergenceError: if a target is out of reach or the targets do not identify the keys, unless `throw=False`.
            Its `result` is the nearest calibration.
    """
    require_economy(economy)
    checks.flag("throw", throw)
    named = dict(
        zip(TARGETS, (interest_rate, capital_output_ratio, transfer_wealth_share, small_bequest_share), strict=True)
    )
    aims = checked_targets(named) | checked_targets({} if targets is None else targets) or dict(paper.TARGETS)
    free = checks.optional(checks.listed(checks.text))("free", [free] if isinstance(free, str) else free)
    method, say = checked_method(accuracy=accuracy, seed=seed), checks.progress("progress", progress)
    usual = free is None and aims.keys() <= TARGETS.keys()
    if free is None and "interest_rate" in aims and "capital_output_ratio" in aims:
        raise InputError("Give targets.interest_rate or targets.capital_output_ratio, not both: each fixes the other.")

    steady = with_room(solve_steady(economy))
    require_solvency(steady.economy, vars(steady), rule=False)
    with noting() as notes:
        if usual:
            result = _by_preferences(steady, {name: aims[name] for name in TARGETS if name in aims}, say)
        else:
            require_results(aims, steady)
            reader = Reader(method if aims.keys() & set(UNDER_RISK) else None, say)
            result = _by_any_keys(steady, aims, free or usual_keys(aims, economy), reader)
    if is_solved(steady := result.steady_state):
        require_solvency(steady.economy, vars(steady))
    result = dataclasses.replace(
        result, status=result.status if steady.converged else steady.status, _notes=tuple(notes)
    )
    for caution in cautions(steady):
        warn(caution)
    if throw and not result.converged:
        raise ConvergenceError(result.status, result)
    return result


def _by_preferences(steady: SteadyState, targets: dict[str, float], say: Callable[[str], None]) -> Calibration:
    """The paper's targets, each with its own parameter. Where they conflict, the earlier ones are met first."""
    for _ in range(_MOST_ROUNDS):
        if not is_solved(steady):
            break
        found = Search(steady, targets, say).run()
        if (steady := with_room(_with_unit_hours(found))) is found:  # otherwise the economy has changed again
            break
    reached, preferences = (
        {name: float(getattr(steady, name)) for name in targets},
        steady.economy.settings()["preferences"],
    )
    freed = {name: FREED[TARGETS[name].frees] for name in targets}
    missed = [
        f"{_nearest(name, targets, reached)}, at {freed[name]}={preferences[freed[name]]:.5g}"
        for name in targets
        if not abs(reached[name] - targets[name]) <= TARGETS[name].tolerance
    ]
    status = f"out of reach: {'; '.join(missed)}. Move that target or leave it out." if missed else "converged"
    return Calibration(
        steady, targets, reached, {f"preferences.{key}": preferences[key] for key in freed.values()}, status
    )


def _by_any_keys(steady: SteadyState, targets: dict[str, float], free: Sequence[str], reader: Reader) -> Calibration:
    economy, free, aims = steady.economy, list(Keys.of(steady.economy, free).first), dict(targets)
    if len(free) > len(targets):
        raise InputError(
            f"{len(targets)} targets cannot identify {len(free)} keys. Give at least as many targets as keys."
        )
    keeps_unit_hours = _chose_its_disutility(economy) and "hours" not in targets and DISUTILITY not in free
    if keeps_unit_hours:
        free, aims = [*free, DISUTILITY], aims | {"hours": 1.0}
    fit = Fitting(Keys.of(economy, free), aims, reader).run()
    for _ in range(_MOST_ROUNDS):
        if (wider := with_room(fit.steady)) is fit.steady:
            break
        fit = Fitting(Keys.of(wider.economy, free), aims, reader).run()
    economy = with_origin(fit.steady.economy, disutility_is_set=False) if keeps_unit_hours else fit.steady.economy
    steady = dataclasses.replace(fit.steady, economy=economy)
    return Calibration(steady, aims, fit.reached, fit.values, _verdict(fit, aims), fit.sensitivity)


def _verdict(fit: Fit, targets: Mapping[str, float]) -> str:
    """With warnings of what is weak, but no failure."""
    missed = "; ".join(_nearest(name, targets, fit.reached) for name in fit.missed)
    bounds = f" {' and '.join(fit.on_bounds)} can go no further." * bool(fit.on_bounds)
    if fit.unidentified:
        moved = fit.unidentified[0] if len(fit.unidentified) == 1 else f"{' and '.join(fit.unidentified)} together"
        return (
            f"not identified: one can move {moved} and leave every target's result as it is. Free keys that the "
            "targets depend on, or add a target that tells them apart." + f" So {missed}." * bool(missed)
        )
    if missed and len(targets) == len(fit.values):
        return f"out of reach: {missed}.{bounds} Move that target, or start from other values."
    if missed:
        warn(
            f"There are more targets than keys, so this is the least sum of squared relative misses: {missed}.{bounds}"
        )
    for key, sensitivity in fit.sensitivity.items():
        if sensitivity > _WEAK:
            warn(f"The targets hardly identify {key}: a change of 0.1% in them may move it by {sensitivity / 10:.2g}%.")
    return "converged"


def _nearest(name: str, targets: Mapping[str, float], reached: Mapping[str, float]) -> str:
    return f"the nearest {name} to {targets[name]:g} that was found is {reached[name]:.5g}"


def _chose_its_disutility(economy: Economy) -> bool:
    return economy.labour.kind == "separable" and not origin_of(economy).disutility_is_set


def _with_unit_hours(steady: SteadyState) -> SteadyState:
    """If the disutility of work was chosen for mean hours of 1, choose it again for these preferences."""
    if not _chose_its_disutility(steady.economy) or abs(steady.hours - 1) < 1e-6:
        return steady
    return solve_steady(steady.economy.replace(labour={"disutility": None}), steady.interest_rate)

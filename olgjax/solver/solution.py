"""A solved economy: its policies at any age, wealth and distribution, and its path under any shocks."""

import contextlib
import dataclasses
import hashlib
import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from olgjax.data import checks
from olgjax.engine.features import FAR
from olgjax.engine.operator import whitened
from olgjax.errors import InputError
from olgjax.notes import warn
from olgjax.numerics.compiling import compiled, compiled_quickly
from olgjax.numerics.precision import is_traced, is_transformed, on_device, on_host, precision
from olgjax.olg.jumping import holdings
from olgjax.olg.names import records_among
from olgjax.olg.state import DEBT, State
from olgjax.solver.assessment import Assessment
from olgjax.solver.economies import Economy
from olgjax.solver.master import MasterEquation
from olgjax.solver.policy import Policy
from olgjax.solver.posing import master_equation
from olgjax.solver.scenarios import Scenario
from olgjax.solver.steady import SteadyState

DEBT_WITH = "debt_with_distribution"  # a coordinate of a simulation's distribution, where debt moves
TIME_WITH = "time_with_distribution"  # and another, in calendar time
_CHOICES = "consumption", "saving"  # which share their compiled code


@dataclasses.dataclass(frozen=True, eq=False)
class InCalendarTime:
    """What a solution with a projection or timetables has beside its policy."""

    scenario: Scenario
    end: SteadyState
    unknowns: np.ndarray  # of the path without aggregate risk
    residual_by_date: dict[float, float]  # relative, over households, by the years since time 0


def by_date_summary(residuals: dict[float, float]) -> dict[str, Any]:
    year, worst = max(residuals.items(), key=lambda each: np.nan_to_num(each[1], nan=np.inf))
    return {"worst": worst, "worst_year": year, "by_date": {"time": list(residuals), "mean": list(residuals.values())}}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A global solution. Get one from `olgjax.solve` or `olgjax.load`.

    It is a pytree, and its policies, `value` and `rollout` work under `jax.jit`, `jax.vmap` and `jax.grad`.
    They then compute in JAX's current precision, and give NaN for a traced argument that is out of range.

    Attributes:
        steady_state: the economy without aggregate risk. With a projection or timetables it is the one before time 0.
        economy: the one that was solved, on the grid that it ended with.
        status: `converged`, or why not. The attribute `converged` is the same as a boolean.
        method: the settings of `solve`, spelt out.
        history: one row for each time that training scored an operator; `pandas.DataFrame` takes it.
        notes: every warning about the solve and its inputs, and the fallbacks that the solver took.
        seconds: how long the solve took.
        policy: holds the pytree's arrays. Its layout may change from one release to the next.
    """

    steady_state: SteadyState
    status: str
    method: dict[str, Any]
    history: list[dict[str, Any]]
    notes: list[str]
    seconds: float
    policy: Policy
    _assessment: Assessment
    _gpu_factor: int | None = None  # by which the optax phases' steps were multiplied; format 1 does not say
    _exact_steps: bool = False
    _calendar: InCalendarTime | None = None

    @property
    def economy(self) -> Economy:
        return self._calendar.scenario.economy if self._calendar else self.steady_state.economy

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def summary(self) -> dict[str, Any]:
        """The headline figures, as plain numbers under the keys of `summary.json`."""
        found = self._assessment
        markets = {name: getattr(found, name) for name in ("goods_market_gap", "lost_at_top")}
        markets = {name: None if math.isnan(share) else share for name, share in markets.items()}
        relative, long_run = {"mean": found.relative_mean}, {}
        relative |= {"after_jumps": found.after_jumps} if self.economy.jumps.count else {}
        markets |= {"bond_market_gap": found.bond_market_gap} if self.economy.bonds.traded else {}
        if (dated := self._calendar) is not None:
            relative |= by_date_summary(dated.residual_by_date)
            long_run = {"long_run_steady_state": dated.end.summary()}
        return {
            "status": self.status,
            "seconds": self.seconds,
            "steady_state": self.steady_state.summary(),
            **long_run,
            "residual": found.residual(),
            "relative_residual": relative,
            "ergodic": {"capital": dict(found.capital), "mass_at_top": found.mass_at_top} | markets,
            "exact_steps": self._exact_steps,
            "gpu_factor": self._gpu_factor,
            "notes": list(self.notes),
        }

    def consumption(
        self,
        age: ArrayLike,
        wealth: ArrayLike,
        income_state: ArrayLike = 0,
        shock_state: ArrayLike = 0,
        distribution: ArrayLike | None = None,
        debt: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Any:
        """Consumption per year. The arguments broadcast, and need not lie on the grid.

        `distribution` is one like the `distribution` of `olgjax.simulate`; by default it is the steady state's. Where
        debt moves, `debt` is its level; by default it is that distribution's own, or else the steady state's. In
        calendar time, `time` is the years since time 0, to the nearest age step: by default that distribution's, or 0.
        """
        return self._evaluate("consumption", age, wealth, income_state, shock_state, (distribution, debt, time))

    def saving(
        self,
        age: ArrayLike,
        wealth: ArrayLike,
        income_state: ArrayLike = 0,
        shock_state: ArrayLike = 0,
        distribution: ArrayLike | None = None,
        debt: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Any:
        """The change of wealth per year, with the arguments of `consumption`."""
        return self._evaluate("saving", age, wealth, income_state, shock_state, (distribution, debt, time))

    def hours(
        self,
        age: ArrayLike,
        wealth: ArrayLike,
        income_state: ArrayLike = 0,
        shock_state: ArrayLike = 0,
        distribution: ArrayLike | None = None,
        debt: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Any:
        """Hours of work, which are 0 in retirement, with the arguments of `consumption`."""
        return self._evaluate("hours", age, wealth, income_state, shock_state, (distribution, debt, time))

    def risky_share(
        self,
        age: ArrayLike,
        wealth: ArrayLike,
        income_state: ArrayLike = 0,
        shock_state: ArrayLike = 0,
        distribution: ArrayLike | None = None,
        debt: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Any:
        """The share of wealth held in capital, with the arguments of `consumption`. Without a bond it is 1."""
        return self._evaluate("risky_share", age, wealth, income_state, shock_state, (distribution, debt, time))

    def value(
        self,
        age: ArrayLike,
        wealth: ArrayLike,
        income_state: ArrayLike = 0,
        shock_state: ArrayLike = 0,
        distribution: ArrayLike | None = None,
        debt: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Any:
        """Expected discounted utility over the rest of life, with the arguments of `consumption`."""
        return self._evaluate("value", age, wealth, income_state, shock_state, (distribution, debt, time))

    def rollout(
        self,
        shocks: ArrayLike,
        distribution: ArrayLike | None = None,
        debt: ArrayLike | None = None,
        time: ArrayLike | None = None,
        jumps: ArrayLike | None = None,
    ) -> dict[str, Any]:
        """The economy along one history, as one `lax.scan`: the pure core of `olgjax.simulate`.

        Args:
            shocks: the shock state of each age step, counted from 0.
            distribution: the first one, as in `consumption`, and likewise `debt` and `time`.
            jumps: the number of the jump at the end of each step, from 1, or else 0. By default nothing jumps.

        Returns:
            Aggregates and means by age, by name and with time first, and the `distribution` after the last step, with
            `debt_with_distribution` where debt moves, and `time_with_distribution` in calendar time. Unlike
            `simulate`, it measures neither inequality nor accuracy.
        """
        path = shocks if is_traced(shocks) else _index("shocks", shocks, self.economy.shape[0])
        if np.ndim(path) != 1 or not np.size(path):
            raise InputError("shocks must be a list of shock states, one for each age step.")
        ends = np.zeros(np.shape(path), int) if jumps is None else _index("jumps", jumps, 1 + self.economy.jumps.count)
        if np.shape(ends) != np.shape(path):
            raise InputError("jumps must be a list with an entry for each of shocks.")
        with _working_on(self, path, ends, distribution, debt, time) as (policy, transformed):
            run = _rollout if transformed else _rollout_alone
            history = (jnp.asarray(each, jnp.int32) for each in (path, ends))
            found = run(policy, _state(policy, distribution, debt, time, transformed), *history)
            return found if transformed else on_host(found)

    def __repr__(self) -> str:
        return f"Solution({self.status}, mean residual {self._assessment.mean:.1e})"

    def _evaluate(self, name: str, age: Any, wealth: Any, income: Any, shock: Any, given: tuple[Any, Any, Any]) -> Any:
        (shocks, _, _, incomes), demography = self.economy.shape, self.economy.demography
        first, last = float(np.asarray(demography.first_age)), float(np.asarray(demography.last_age))
        ages, nodes = np.asarray(self.steady_state.ages), np.asarray(self.steady_state.wealth_nodes)
        age, wealth = _within("age", age, first, last), _within("wealth", wealth, 0.0, nodes[-1])
        income, shock = _index("income_state", income, incomes), _index("shock_state", shock, shocks)
        try:
            np.broadcast_shapes(age.shape, wealth.shape, income.shape, shock.shape)
        except ValueError:
            shapes = ", ".join(str(part.shape) for part in (age, wealth, income, shock))
            raise InputError(f"age, wealth, income_state and shock_state do not broadcast: {shapes}.") from None
        with _working_on(self, age, wealth, income, shock, given) as (policy, transformed):
            xp = jnp if transformed else np
            state = _state(policy, *given, transformed)
            kind = "choice" if name in _CHOICES else name
            table = xp.asarray((_tables_within if transformed else _tables_alone)(policy, state, kind)[name], float)
            if name == "value":  # values stand at the cells' edges, and policies at their midpoints
                ages = np.linspace(first, last, len(ages) + 1)
            (j, up), (i, older) = _locate(nodes, wealth, xp), _locate(ages, age, xp)
            at_age = [(1 - up) * table[shock, j, k, income] + up * table[shock, j + 1, k, income] for k in (i, i + 1)]
            result = (1 - older) * at_age[0] + older * at_age[1]
            if name == "hours":
                retirement = (
                    self.economy.pension.retirement_age
                    if state.date is None
                    else xp.asarray(_model(policy, state.date).government.pension.retirement_age)
                )
                result = xp.where(age < retirement, xp.maximum(result, 0.0), 0.0)
        if not transformed:
            return result if np.ndim(result) else float(result)
        ranges = (age, first, last), (wealth, 0, nodes[-1]), (income, 0, incomes - 1), (shock, 0, shocks - 1)
        outside = sum((given < low) | (given > high * (1 + 1e-6)) for given, low, high in ranges)
        return jnp.where(outside, jnp.nan, result)


@dataclasses.dataclass(frozen=True, eq=False)
class _Facts:
    """All of a solution but its policy. It is static under a transformation, and one solution's compares equal."""

    fields: dict[str, Any]

    def __hash__(self) -> int:
        return id(self.fields["history"])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Facts) and all(part is other.fields[name] for name, part in self.fields.items())


jax.tree_util.register_pytree_node(
    Solution,
    lambda solution: ([solution.policy], _Facts({k: v for k, v in vars(solution).items() if k != "policy"})),
    lambda facts, leaves: Solution(policy=leaves[0], **facts.fields),  # pyright: ignore[reportIndexIssue]
)


def require_solution(solution: object, name: str = "The first argument") -> None:
    if not isinstance(solution, Solution):
        raise InputError(f"{name} must be a solution, from olgjax.solve or olgjax.load, not {type(solution).__name__}.")


def equation_of(solution: Solution) -> MasterEquation:
    """The master equation that it solves in the long run, in the precision that it was solved in."""
    with precision(solution.policy.precision):
        return master_equation(last_steady_state(solution), solution.policy.encoder, exact_steps=solution._exact_steps)


def scenario_of(solution: Solution) -> Scenario:
    return solution._calendar.scenario if solution._calendar else Scenario.of(solution.steady_state)


def last_steady_state(solution: Solution) -> SteadyState:
    return solution._calendar.end if solution._calendar else solution.steady_state


def in_the_long_run(solution: Solution) -> Solution:
    """The solution of the economy that remains once calendar time no longer matters."""
    if solution._calendar is None:
        return solution
    policy = equation_of(solution).policy(solution.policy.operator)
    return dataclasses.replace(solution, steady_state=solution._calendar.end, policy=policy, _calendar=None)


def date_of(state: State) -> int:
    """0 where calendar time does not matter."""
    return 0 if state.date is None else int(np.asarray(state.date)[0])


def residual_map(solution: Solution) -> np.ndarray:
    """The mean absolute residual by age and wealth."""
    return solution._assessment.by_age_and_wealth


def fingerprint(solution: Solution) -> str:
    """Tells this solution from others, in the files that are made from it. So it must never change."""
    arrays = (np.asarray(array, "<f8") for array in (solution.steady_state.value, residual_map(solution)))
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def state_from(policy: Policy, distribution: ArrayLike | None) -> State:
    """A user's distribution as one sample, with a warning if it is far from those that training saw."""
    with precision(policy.precision):
        return _state(policy, distribution, None, None, False)


def came_with(distribution: Any, name: str) -> Any:
    """The debt or the time that came with a simulation's distribution, if any."""
    coordinates = getattr(distribution, "coords", {})
    return coordinates[name].values.tolist() if name in coordinates else None


def warn_if_far(inputs: np.ndarray) -> None:
    """Given whitened codes."""
    if (distance := float(np.abs(inputs).max())) > FAR:
        warn(
            f"A distribution lies {distance:.0f} standard deviations from those that the solution was trained on, "
            "so the answer is an extrapolation and may be far less accurate than its residual suggests."
        )


@contextlib.contextmanager
def _working_on(solution: Solution, *arguments: Any) -> Iterator[tuple[Policy, bool]]:
    """Its policy, in its own precision unless the work is part of a transformation, and whether it is."""
    transformed = is_transformed((solution, arguments))
    with precision(jnp.result_type(float).name if transformed else solution.policy.precision):
        yield on_device(solution.policy) if transformed else solution.policy, transformed


def _state(policy: Policy, distribution: Any, debt: Any, time: Any, transformed: bool) -> State:
    if distribution is None and debt is None and time is None:
        return policy.steady
    stocks, date = policy.steady.stocks, _date(policy, distribution, time)
    if debt is not None and not stocks:
        raise InputError("Debt does not move in this economy, which has no budget.adjustment. Leave debt= out.")
    model = policy.model if date is None or policy.model.population.type_count == 1 else _model(policy, date)
    cohorts = policy.steady.cohorts if distribution is None else model.distribution.from_table(distribution)
    if stocks and (debt := came_with(distribution, DEBT_WITH) if debt is None else debt) is not None:
        stocks = {DEBT: 1.0 * debt[None] if is_traced(debt) else np.array([checks.number()("debt", debt)])}
    state = on_device(State(cohorts, stocks, date))
    if not transformed:
        warn_if_far(np.asarray(_inputs(policy, state)))
    return state


def _date(policy: Policy, distribution: Any, time: Any) -> Any:
    if policy.timeline is None:
        if time is not None:
            raise InputError("Calendar time does not matter in this economy, which has no timetable. Leave time= out.")
        return None
    rule = checks.number(0, 999, hint="It is the years since time 0, not a calendar year.")
    if time is None:
        time = came_with(distribution, TIME_WITH) or 0.0
    elif not is_traced(time) and rule("time", time) > 0 and distribution is None:
        raise InputError("After time 0, give a distribution too, such as that of olgjax.simulate(solution, years=...).")
    return jnp.round(time / policy.model.step).astype(policy.steady.date.dtype)[None]


@eqx.filter_jit
def _model(policy: Policy, date: Array) -> Any:
    return policy.on(date).model


@eqx.filter_jit
def _inputs(policy: Policy, state: State) -> Array:
    return whitened(policy.operator, policy.encode(state))


def _tables(policy: Policy, state: State, kind: str) -> dict[str, Array]:
    """By name, with axes (shock, node, age, income)."""
    policy = policy.on(state.date)
    if kind == "choice":
        choice = policy.decide(state).choice()
        return {name: getattr(choice, name)[..., 0] for name in _CHOICES}
    return {kind: {"value": _value, "hours": _hours, "risky_share": _risky_share}[kind](policy, state)}


_tables_alone, _tables_within = compiled_quickly(_tables), eqx.filter_jit(_tables)


def _value(policy: Policy, state: State) -> Array:
    """With the bequest's after the last age."""
    value = policy.operator.reference.level + policy.value(policy.encode(state)).level
    bequest = jnp.broadcast_to(policy.model.bequest_utility, value[:, :, :1].shape)
    return jnp.concatenate([value, bequest], axis=2)[..., 0]


def _hours(policy: Policy, state: State) -> Array:
    """Retired cells hold the last working one's, so that hours do not slope down towards retirement."""
    choice, retired = policy.decide(state).choice(), policy.model.workforce.retired
    hours = jnp.ones_like(choice.saving) if choice.hours is None else choice.hours
    return hours[:, :, jnp.minimum(jnp.arange(len(retired)), jnp.sum(retired < 1 - 1e-4) - 1), :, 0]


def _risky_share(policy: Policy, state: State) -> Array:
    """With no wealth it is the next node's."""
    held = holdings(policy.model, policy.decide(state).date.budget.bonds)[..., 0] + jnp.zeros(policy.operator.shape)
    shares = held[:, 1:] / policy.model.nodes[1:, None, None]
    return jnp.concatenate([shares[:, :1], shares], axis=1)


def _rollout(policy: Policy, state: State, path: Array, jumps: Array) -> dict[str, Array]:
    states, kinds = policy.operator.shape[0], np.size(policy.model.shocks.sizes) * policy.model.shocks.at_risk
    last, series = policy.rollout(state, (path + states * jumps)[:, None])
    found = {name: series[name][..., 0] for name in records_among(series)}
    found["distribution"] = policy.model.distribution.to_table(last.cohorts)[1][0]
    found |= {DEBT_WITH: last.stocks[DEBT][0]} if last.stocks else {}
    found |= {} if last.date is None else {TIME_WITH: last.date[0] * policy.model.step}
    possible = jnp.all((path >= 0) & (path < states) & (jumps >= 0) & (jumps <= kinds))
    return {name: jnp.where(possible, values, jnp.nan) for name, values in found.items()}


_rollout_alone = compiled(_rollout)


def _locate(grid: np.ndarray, points: Any, xp: Any) -> tuple[Any, Any]:
    below = xp.searchsorted(xp.asarray(grid[1:-1]), points, side="right")
    low, high = xp.asarray(grid)[below], xp.asarray(grid)[below + 1]
    return below, (xp.where(points < grid[0], low, xp.where(points > grid[-1], high, points)) - low) / (high - low)


def _within(name: str, values: Any, low: float, high: float) -> Any:
    if is_traced(values):
        return values
    array = checks.array(name, values)
    if array.dtype.kind not in "iuf" or not np.all((array >= low) & (array <= high * (1 + 1e-12))):
        raise InputError(f"{name} must lie between {low:g} and {high:g}, but is {values!r}.")
    return array


def _index(name: str, values: Any, count: int) -> Any:
    if is_traced(values):
        return values
    array = checks.array(name, values)
    if array.dtype.kind not in "iu" or not np.all((array >= 0) & (array < count)):
        raise InputError(f"{name} must be a whole number from 0 to {count - 1}, but is {values!r}.")
    return array

"""A solved economy, and its policies at any age, wealth and distribution."""

import contextlib
import dataclasses
import functools
import hashlib
import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from olgjax.data import checks
from olgjax.engine import Operator
from olgjax.engine.features import FAR
from olgjax.errors import InputError
from olgjax.notes import warn
from olgjax.numerics.grids import Field
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.master import MasterEquation
from olgjax.olg.parameters import Economy
from olgjax.olg.steady import SteadyState
from olgjax.solver.assessment import Assessment
from olgjax.solver.methods import build_encoder
from olgjax.solver.posing import pose


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A global solution. Get one from `olgjax.solve` or `olgjax.load`.

    Attributes:
        steady_state: the economy without aggregate risk.
        status: `converged`, or why not.
        method: the settings of `solve`, spelt out.
        history: one row for each time that training scored an operator; `pandas.DataFrame` takes it.
        notes: every warning about the solve and its inputs, and the fallbacks that the solver took.
        seconds: how long the solve took.
    """

    steady_state: SteadyState
    status: str
    method: dict[str, Any]
    history: list[dict[str, Any]]
    notes: list[str]
    seconds: float
    _operator: Operator
    _assessment: Assessment
    _gpu_factor: int | None = None  # by which the optax phases' steps were multiplied; format 1 does not say
    _exact_steps: bool = False

    @property
    def economy(self) -> Economy:
        return self.steady_state.economy

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    def summary(self) -> dict[str, Any]:
        """The headline figures, as plain numbers under the keys of `summary.json`."""
        found = self._assessment
        markets = {name: getattr(found, name) for name in ("goods_market_gap", "lost_at_top")}
        markets = {name: None if math.isnan(share) else share for name, share in markets.items()}
        return {
            "status": self.status,
            "seconds": self.seconds,
            "steady_state": self.steady_state.summary(),
            "residual": {
                "mean": found.mean,
                "p999": found.p999,
                "max": found.max,
                "weighted_mean": found.weighted_mean,
            },
            "relative_residual": {"mean": found.relative_mean},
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
    ) -> Any:
        """Consumption per year. The arguments broadcast, and need not lie on the grid.

        `distribution` is one like the `distribution` of `olgjax.simulate`; by default it is the steady state's.
        """
        return self._evaluate("consumption", age, wealth, income_state, shock_state, distribution)

    def saving(
        self,
        age: ArrayLike,
        wealth: ArrayLike,
        income_state: ArrayLike = 0,
        shock_state: ArrayLike = 0,
        distribution: ArrayLike | None = None,
    ) -> Any:
        """The change of wealth per year, with the arguments of `consumption`."""
        return self._evaluate("saving", age, wealth, income_state, shock_state, distribution)

    def value(
        self,
        age: ArrayLike,
        wealth: ArrayLike,
        income_state: ArrayLike = 0,
        shock_state: ArrayLike = 0,
        distribution: ArrayLike | None = None,
    ) -> Any:
        """Expected discounted utility over the rest of life, with the arguments of `consumption`."""
        return self._evaluate("value", age, wealth, income_state, shock_state, distribution)

    def __repr__(self) -> str:
        return f"Solution({self.status}, mean residual {self._assessment.mean:.1e})"

    def _fingerprint(self) -> str:
        """Tells this solution from others, in the files that are made from it. So it must never change."""
        arrays = (np.asarray(array, "<f8") for array in (self.steady_state.value, self._assessment.by_age_and_wealth))
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]

    @contextlib.contextmanager
    def _computing(self) -> Iterator[tuple[MasterEquation, Operator]]:
        """The master equation and its operator, inside the precision that they were solved in."""
        with precision(self.method["precision"]):
            yield self._posed

    @functools.cached_property
    def _posed(self) -> tuple[MasterEquation, Operator]:
        encoder = build_encoder(self.method["encoder"])
        return pose(self.steady_state, encoder, exact_steps=self._exact_steps), on_device(self._operator)

    def _states(self, distribution: ArrayLike | None) -> Field:
        """A user's distribution as one sample, with a warning if it is far from those that training saw."""
        with self._computing() as (problem, operator):
            if distribution is None:
                return problem.start()
            states = on_device(problem.distribution.from_table(distribution))
            self._warn_if_far(np.asarray(operator._whitening(problem.encode(states))))
            return states

    def _warn_if_far(self, inputs: np.ndarray) -> None:
        if (distance := float(np.abs(inputs).max())) > FAR:
            warn(
                f"A distribution lies {distance:.0f} standard deviations from those that the solution was trained on, "
                "so the answer is an extrapolation and may be far less accurate than its residual suggests."
            )

    def _evaluate(
        self, name: str, age: ArrayLike, wealth: ArrayLike, income: ArrayLike, shock: ArrayLike, distribution: Any
    ) -> Any:
        shocks, _, _, incomes = self.economy.shape
        first, last = (
            float(np.asarray(a)) for a in (self.economy.demography.first_age, self.economy.demography.last_age)
        )
        ages, nodes = np.asarray(self.steady_state.ages), np.asarray(self.steady_state.wealth_nodes)
        age, wealth = _within("age", age, first, last), _within("wealth", wealth, 0.0, nodes[-1])
        income, shock = _index("income_state", income, incomes), _index("shock_state", shock, shocks)
        try:
            np.broadcast(age, wealth, income, shock)
        except ValueError:
            shapes = ", ".join(str(part.shape) for part in (age, wealth, income, shock))
            raise InputError(f"age, wealth, income_state and shock_state do not broadcast: {shapes}.") from None
        with self._computing() as (problem, operator):
            table = np.asarray(_tables(problem, operator, self._states(distribution))[name], float)[..., 0]
            if name == "value":  # values stand at the cells' edges, and policies at their midpoints
                bequest = np.asarray(problem.lattice.preferences.bequest_utility(nodes))[None, :, None, None]
                table = np.concatenate([table, np.broadcast_to(bequest, table[:, :, :1].shape)], axis=2)
                ages = np.linspace(first, last, len(ages) + 1)
        (j, up), (i, older) = _locate(nodes, wealth), _locate(ages, age)
        at_age = [(1 - up) * table[shock, j, k, income] + up * table[shock, j + 1, k, income] for k in (i, i + 1)]
        result = (1 - older) * at_age[0] + older * at_age[1]
        return float(result) if np.ndim(result) == 0 else result


@eqx.filter_jit
def _tables(problem: MasterEquation, operator: Operator, states: Field) -> dict[str, Array]:
    value = operator(problem.encode(states))
    choice = problem.choose(value, problem.context(operator, states))
    return {"value": problem.reference.level + value.level, "consumption": choice.consumption, "saving": choice.saving}


def _locate(grid: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    position = np.interp(points, grid, np.arange(len(grid)))
    below = np.minimum(position.astype(int), len(grid) - 2)
    return below, position - below


def _within(name: str, values: ArrayLike, low: float, high: float) -> np.ndarray:
    array = checks.array(name, values)
    if array.dtype.kind not in "iuf" or not np.all((array >= low) & (array <= high * (1 + 1e-12))):
        raise InputError(f"{name} must lie between {low:g} and {high:g}, but is {values!r}.")
    return array


def _index(name: str, values: ArrayLike, count: int) -> np.ndarray:
    array = checks.array(name, values)
    if array.dtype.kind not in "iu" or not np.all((array >= 0) & (array < count)):
        raise InputError(f"{name} must be a whole number from 0 to {count - 1}, but is {values!r}.")
    return array


def require_solution(solution: object, name: str = "The first argument") -> None:
    if not isinstance(solution, Solution):
        raise InputError(f"{name} must be a solution, from olgjax.solve or olgjax.load, not {type(solution).__name__}.")

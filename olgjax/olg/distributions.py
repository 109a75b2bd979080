"""The two kinds of distribution. Each is a field that describes every cohort on its own, with mass one."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.data import checks
from olgjax.errors import InputError
from olgjax.numerics import markov, upwind
from olgjax.numerics.displacing import displaced_masses, gathered_onto
from olgjax.numerics.grids import Field, Nodes, Rows, lottery, pad_rows, sum_rows
from olgjax.numerics.precision import is_traced
from olgjax.numerics.stages import AllStages, Stages, stage_indices, stages_before, take_stages
from olgjax.olg.parts.income import Workforce
from olgjax.olg.parts.population import Population
from olgjax.olg.state import State


class Distribution(eqx.Module):
    """How to read and to move one kind of distribution. The cohorts themselves are plain arrays."""

    nodes: Nodes
    population: Population
    workforce: Workforce

    @abc.abstractmethod
    def newborns(self) -> Field:
        """One cohort with no wealth."""

    @abc.abstractmethod
    def enter(self, cohorts: Field, stages: Stages) -> Field:
        """Cohorts as they enter these cells: incomes switch, and the shares of types follow their deaths."""

    @abc.abstractmethod
    def move(self, cohorts: Field, displacement: Field) -> Field:
        """Move wealth implicitly, by a displacement given at every node."""

    @abc.abstractmethod
    def displaced(self, cohorts: Field, displacement: Field) -> Field:
        """Move wealth at once, by a displacement given at every node."""

    @abc.abstractmethod
    def on_fewer_nodes(self, cohorts: Field, count: int) -> Rows:
        """The same cohorts, for a grid with the same top."""

    @abc.abstractmethod
    def masses(self, cohorts: Field, stages: Stages = None) -> Field:
        """Each cohort's share at each node and income state. `cohorts` holds these cells alone."""

    @abc.abstractmethod
    def holdings(self, cohorts: Field) -> Float[Array, "stage group sample"]:
        """The part of each cohort's mean wealth that each income state holds."""

    @abc.abstractmethod
    def at_top(self, cohorts: np.ndarray) -> np.ndarray:
        """Each cohort's share at the last node, as (age, sample), without compiling anything."""

    @abc.abstractmethod
    def shifted(self, cohorts: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Cohorts plus the difference between two others, as nearly as they can be. It is NumPy's too."""

    @abc.abstractmethod
    def to_table(self, cohorts: Any) -> tuple[tuple[str, ...], Any]:
        """Cohorts as users see them, with samples first, and the names of the other axes."""

    @abc.abstractmethod
    def from_table(self, table: object) -> Any:
        """One sample, from a table like those of `to_table`."""

    def moved_alike(self, states: State, old: State, new: State, times: Any = 1.0) -> State:
        """States so many `times` as far from `new` as these are from `old`, in NumPy."""
        change = jax.tree.map(lambda there, here: np.asarray(times, there.dtype) * (there - here), states, old)
        return State(self.shifted(new.cohorts, change.cohorts), jax.tree.map(np.add, new.stocks, change.stocks))

    def wealth(self, cohorts: Field) -> Float[Array, "stage sample"]:
        """Mean wealth by age."""
        return self.holdings(cohorts).sum(axis=1)

    def wealth_one_step_on(self, cohorts: Field) -> Float[Array, "stage sample"]:
        """The same, of the next date's cohorts."""
        return self.wealth(cohorts)

    def wealth_by_type(self, cohorts: Field) -> Float[Array, "cell sample"]:
        """Mean wealth by age and type, on one axis."""
        if (types := self.population.type_count) == 1:
            return self.wealth(cohorts)
        held = self.holdings(cohorts).reshape(cohorts.shape[1] * types, -1, cohorts.shape[-1]).sum(axis=1)
        return held / self.population.type_shares.reshape(-1, 1)

    def by_income_state(self, by_type: Any) -> Any:
        """A table whose last axis is the type, repeated to broadcast over income states."""
        types = self.population.type_count
        return by_type if types == 1 else by_type.repeat(len(self.workforce.shares) // types, axis=-1)

    def households(self, cohorts: AllStages, stages: Stages = None) -> Rows:
        """Their mass at each node, age and income state."""
        mass = take_stages(self.population.mass[None, :, None, None], stages)
        return self.masses(take_stages(cohorts, stages), stages) * mass

    def share_at_top(self, cohorts: np.ndarray) -> float:
        """Of all households, on average over the samples."""
        return float(np.average(self.at_top(cohorts).mean(axis=-1), weights=np.asarray(self.population.mass)))

    def age(self, cohorts: AllStages, stages: Stages = None) -> Rows:
        """These cells once each cohort has shifted into the next, with newborns in the first, and incomes switched."""
        return self.enter(stages_before(cohorts, stages, self.newborns()), stages)


class WealthCurve(Distribution):
    """Without idiosyncratic risk each type of a cohort shares one wealth. So the state is a field of one row."""

    def newborns(self) -> Field:
        return jnp.zeros((1, 1, len(self.workforce.shares), 1), self.nodes.dtype)

    def enter(self, cohorts: Field, stages: Stages) -> Field:
        return cohorts

    def move(self, cohorts: Field, displacement: Field) -> Field:
        return upwind.move_points(cohorts, displacement, self.nodes)

    def displaced(self, cohorts: Field, displacement: Field) -> Field:
        return jnp.clip(cohorts + sum_rows(lottery(cohorts, self.nodes) * displacement), 0.0, self.nodes[-1])

    def on_fewer_nodes(self, cohorts: Field, count: int) -> Rows:
        return cohorts

    def masses(self, cohorts: Field, stages: Stages = None) -> Field:
        return self._weighted(lottery(cohorts, self.nodes), stages)

    def holdings(self, cohorts: Field) -> Float[Array, "stage group sample"]:
        return self._weighted(cohorts, None)[0]

    def wealth_one_step_on(self, cohorts: Field) -> Float[Array, "stage sample"]:
        return jnp.sum(cohorts[0] * self.population.following_type_shares[..., None], axis=1)

    def at_top(self, cohorts: np.ndarray) -> np.ndarray:
        at_top = np.interp(cohorts[0], np.asarray(self.nodes)[-2:], [0.0, 1.0])
        return np.einsum("aen,ae->an", at_top, np.asarray(self.workforce.composition))

    def shifted(self, cohorts: np.ndarray, change: np.ndarray) -> np.ndarray:
        return np.clip(cohorts + change, 0.0, np.asarray(self.nodes)[-1])

    def to_table(self, cohorts: Any) -> tuple[tuple[str, ...], Any]:
        if self.population.type_count == 1:
            return ("age",), cohorts[0, :, 0].T
        return ("age", "income_state"), cohorts[0].transpose(2, 0, 1)

    def from_table(self, table: object) -> Any:
        _require_coordinates(table, age=self.population.ages)
        ages, types = self.population.masses.shape
        wealth = _checked(table, {"age": ages} | ({"income_state": types} if types > 1 else {}), "wealth by age")
        if not is_traced(wealth) and wealth.max() > (top := float(self.nodes[-1])) * (1 + 1e-6):
            raise InputError(f"The distribution has wealth {wealth.max():g}, above the top of the grid ({top:g}).")
        return wealth.reshape(1, ages, types, 1)

    def _weighted(self, field: Rows, stages: Stages) -> Rows:
        if self.population.type_count == 1:
            return field
        return field * take_stages(self.workforce.composition[None, ..., None], stages)


class Density(Distribution):
    """Each cohort's shares over the wealth nodes and income states."""

    def newborns(self) -> Field:
        return pad_rows(self.workforce.shares[None, None, :, None], 0, len(self.nodes) - 1)

    def enter(self, cohorts: Field, stages: Stages) -> Field:
        transition = self.workforce.transition
        if self.population.type_count > 1:
            now = self.population.type_shares
            before = jnp.vstack([self.workforce.shares.reshape(now.shape[1], -1).sum(axis=1), now[:-1]])
            transition = transition * self.by_income_state(self.population.following_type_shares / before)[:, None]
        return markov.mix_groups(transition[stage_indices(stages, len(transition))].swapaxes(1, 2), cohorts)

    def move(self, cohorts: Field, displacement: Field) -> Field:
        return upwind.move_masses(cohorts, displacement, self.nodes)

    def displaced(self, cohorts: Field, displacement: Field) -> Field:
        return displaced_masses(cohorts, displacement, self.nodes)

    def on_fewer_nodes(self, cohorts: Field, count: int) -> Rows:
        return gathered_onto(cohorts, count)

    def masses(self, cohorts: Field, stages: Stages = None) -> Field:
        return cohorts

    def holdings(self, cohorts: Field) -> Float[Array, "stage group sample"]:
        return jnp.tensordot(self.nodes, cohorts, 1)

    def at_top(self, cohorts: np.ndarray) -> np.ndarray:
        return cohorts[-1].sum(axis=1)

    def shifted(self, cohorts: np.ndarray, change: np.ndarray) -> np.ndarray:
        masses = np.maximum(cohorts + change, 0.0)
        return masses * (cohorts.sum(axis=0) / np.maximum(masses.sum(axis=0), 1e-30))

    def to_table(self, cohorts: Any) -> tuple[tuple[str, ...], Any]:
        return ("age", "wealth", "income_state"), cohorts.transpose(3, 1, 0, 2)

    def from_table(self, table: object) -> Any:
        axes = {"age": len(self.population.ages), "wealth": len(self.nodes), "income_state": len(self.workforce.shares)}
        masses = _checked(table, axes, "each cohort's shares")
        _require_coordinates(table, age=self.population.ages, wealth=self.nodes)
        types = self.population.type_count
        totals = masses.reshape(*masses.shape[:2], types, -1).sum(axis=(1, 3))
        if not is_traced(totals) and totals.min() <= 0:
            who = "an age" if types == 1 else "an age and type"
            raise InputError(f"The distribution has {who} with no households. Give every cohort some mass.")
        factors = self.by_income_state((1.0 if types == 1 else self.population.type_shares) / totals)
        return (masses * factors[:, None]).swapaxes(0, 1)[..., None]


def _require_coordinates(table: Any, **axes: Array) -> None:
    """A table of the right shape may still come from another grid."""
    for name, ours in axes.items():
        if is_traced(ours) or is_traced(table):
            return
        theirs = np.asarray(getattr(table, "coords", {}).get(name, ours))
        if theirs.shape == ours.shape and not np.allclose(theirs, ours, rtol=1e-5):
            raise InputError(
                f"The distribution lies on another grid: its {name} ends at {theirs[-1]:g}, and this economy's at "
                f"{float(ours[-1]):g}. Take it from a simulation on the same grid."
            )


def _checked(table: Any, axes: dict[str, int], meaning: str) -> Any:
    if set(getattr(table, "dims", ())) == set(axes):
        table = table.transpose(*axes)
    array = table if is_traced(table) else checks.array("A distribution", table)
    if array.dtype.kind not in "iuf" or array.shape != tuple(axes.values()):
        raise InputError(
            f"A distribution of this economy is {meaning}, with axes {axes}, like the `distribution` of "
            f"olgjax.simulate. This one has shape {array.shape}."
        )
    if not is_traced(array) and not (np.isfinite(array).all() and array.min() >= 0 and array.max() > 0):
        raise InputError("A distribution must be finite, non-negative and not all zero.")
    return array.astype(float)

"""The two kinds of distribution. Each is a field that describes every cohort on its own, with mass one."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.data import checks
from olgjax.engine.values import Stages, stage_indices, stages_before
from olgjax.errors import InputError
from olgjax.numerics import markov, upwind
from olgjax.numerics.grids import Field, lottery, pad_rows, settled
from olgjax.olg.lattice import Lattice


class Distribution(eqx.Module):
    """How to read and to move one kind of distribution. The states themselves are plain arrays."""

    lattice: Lattice

    @abc.abstractmethod
    def newborns(self) -> Field:
        """One cohort with no wealth."""

    @abc.abstractmethod
    def switch(self, states: Field, transition: Float[Array, "_age _income _income"]) -> Field:
        """Let income states switch."""

    @abc.abstractmethod
    def move(self, states: Field, displacement: Field) -> Field:
        """Move wealth implicitly, by a displacement given at every node."""

    @abc.abstractmethod
    def masses(self, states: Field) -> Field:
        """Each cohort's share at each node and income state."""

    @abc.abstractmethod
    def holdings(self, states: Field) -> Float[Array, "_age _income _sample"]:
        """The part of each cohort's mean wealth that each income state holds."""

    @abc.abstractmethod
    def at_top(self, states: np.ndarray) -> np.ndarray:
        """Each cohort's share at the last node, as (age, sample), without compiling anything."""

    @abc.abstractmethod
    def to_table(self, states: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
        """States as users see them, with samples first, and the names of the other axes."""

    @abc.abstractmethod
    def from_table(self, table: object) -> np.ndarray:
        """One sample, from a table like those of `to_table`."""

    def wealth(self, states: Field) -> Float[Array, "_age _sample"]:
        """Mean wealth by age."""
        return self.holdings(states).sum(axis=1)

    def population(self, states: Field) -> Field:
        """The mass of households at each node, age and income state."""
        return self.masses(states) * self.lattice.mass[:, None, None]

    def share_at_top(self, states: np.ndarray) -> float:
        """Of all households, on average over the samples."""
        return float(np.average(self.at_top(states).mean(axis=-1), weights=np.asarray(self.lattice.mass)))

    def age(self, states: Field, stages: Stages = None) -> Field:
        """These cells once each cohort has shifted into the next, with newborns in the first, and incomes switched."""
        cells = stage_indices(stages, states.shape[1])
        before = settled(jnp.where(cells[:, None, None] == 0, self.newborns(), stages_before(states, stages)))
        return self.switch(before, settled(self.lattice.income_transition[cells]))


class WealthCurve(Distribution):
    """Without idiosyncratic risk a cohort shares one wealth, so the state is wealth by age: a field of one row."""

    def newborns(self) -> Field:
        return jnp.zeros((1, 1, 1, 1), self.lattice.nodes.dtype)

    def switch(self, states: Field, transition: Float[Array, "_age _income _income"]) -> Field:
        return states

    def move(self, states: Field, displacement: Field) -> Field:
        return upwind.move_points(states, displacement, self.lattice.nodes)

    def masses(self, states: Field) -> Field:
        return lottery(states, self.lattice.nodes)

    def holdings(self, states: Field) -> Float[Array, "_age _income _sample"]:
        return states[0]

    def at_top(self, states: np.ndarray) -> np.ndarray:
        return np.interp(states[0, :, 0], np.asarray(self.lattice.nodes)[-2:], [0.0, 1.0])

    def to_table(self, states: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
        return ("age",), states[0, :, 0].T

    def from_table(self, table: object) -> np.ndarray:
        _require_coordinates(table, age=self.lattice.ages)
        wealth = _checked(table, {"age": len(self.lattice.ages)}, "wealth by age")
        if wealth.max() > (top := float(self.lattice.nodes[-1])) * (1 + 1e-6):
            raise InputError(f"The distribution has wealth {wealth.max():g}, above the top of the grid ({top:g}).")
        return wealth[None, :, None, None]


class Density(Distribution):
    """Each cohort's shares over the wealth nodes and income states."""

    def newborns(self) -> Field:
        return pad_rows(self.lattice.income_shares[None, None, :, None], 0, len(self.lattice.nodes) - 1)

    def switch(self, states: Field, transition: Float[Array, "_age _income _income"]) -> Field:
        return markov.mix_groups(transition.swapaxes(1, 2), states)

    def move(self, states: Field, displacement: Field) -> Field:
        return upwind.move_masses(states, displacement, self.lattice.nodes)

    def masses(self, states: Field) -> Field:
        return states

    def holdings(self, states: Field) -> Float[Array, "_age _income _sample"]:
        return jnp.tensordot(self.lattice.nodes, states, 1)

    def at_top(self, states: np.ndarray) -> np.ndarray:
        return states[-1].sum(axis=1)

    def to_table(self, states: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
        return ("age", "wealth", "income_state"), states.transpose(3, 1, 0, 2)

    def from_table(self, table: object) -> np.ndarray:
        lattice = self.lattice
        axes = {"age": len(lattice.ages), "wealth": len(lattice.nodes), "income_state": len(lattice.income_shares)}
        masses = _checked(table, axes, "each cohort's shares")
        _require_coordinates(table, age=lattice.ages, wealth=lattice.nodes)
        totals = masses.sum(axis=(1, 2), keepdims=True)
        if totals.min() <= 0:
            raise InputError("The distribution has an age with no households. Give every cohort some mass.")
        return (masses / totals).swapaxes(0, 1)[..., None]


def distribution_for(lattice: Lattice) -> Distribution:
    return WealthCurve(lattice) if len(lattice.income_shares) == 1 else Density(lattice)


def _require_coordinates(table: Any, **axes: Array) -> None:
    """A table of the right shape may still come from another grid."""
    for name, ours in axes.items():
        theirs = np.asarray(getattr(table, "coords", {}).get(name, ours))
        if theirs.shape == ours.shape and not np.allclose(theirs, ours, rtol=1e-5):
            raise InputError(
                f"The distribution lies on another grid: its {name} ends at {theirs[-1]:g}, and this economy's at "
                f"{float(ours[-1]):g}. Take it from a simulation on the same grid."
            )


def _checked(table: Any, axes: dict[str, int], meaning: str) -> np.ndarray:
    if set(getattr(table, "dims", ())) == set(axes):
        table = table.transpose(*axes)
    array = checks.array("A distribution", table)
    if array.dtype.kind not in "iuf" or array.shape != tuple(axes.values()):
        raise InputError(
            f"A distribution of this economy is {meaning}, with axes {axes}, like the `distribution` of "
            f"olgjax.simulate. This one has shape {array.shape}."
        )
    if not (np.isfinite(array).all() and array.min() >= 0 and array.max() > 0):
        raise InputError("A distribution must be finite, non-negative and not all zero.")
    return array.astype(float)

"""The two kinds of distribution. Each is a field that describes every cohort on its own, with mass one."""

import abc

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from olgjax.numerics import markov, upwind
from olgjax.numerics.grids import NODE, Field, column, lottery, pad_rows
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

    def wealth(self, states: Field) -> Float[Array, "_age _sample"]:
        """Mean wealth by age."""
        return self.holdings(states).sum(axis=1)

    def population(self, states: Field) -> Field:
        """The mass of households at each node, age and income state."""
        return self.masses(states) * self.lattice.mass[:, None, None]

    def age(self, states: Field) -> Field:
        """Shift each cohort into the next cell, with newborns in the first, and let income states switch."""
        newborns = jnp.broadcast_to(self.newborns(), states[:, :1].shape)
        return self.switch(jnp.concatenate([newborns, states[:, :-1]], axis=1), self.lattice.income_transition)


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
        return jnp.sum(column(self.lattice.nodes) * states, axis=NODE)


def distribution_for(lattice: Lattice) -> Distribution:
    return WealthCurve(lattice) if len(lattice.income_shares) == 1 else Density(lattice)

"""Encoders compress a distribution to a short vector whose first entry is capital."""

import abc

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.numerics.grids import Field, hat_basis
from olgjax.olg.distributions import Distribution


class Encoder(eqx.Module):
    @abc.abstractmethod
    def encode(self, distribution: Distribution, states: Field) -> Float[Array, "_code _sample"]: ...


class Moments(Encoder):
    """Capital, and population-weighted averages of wealth around evenly spaced ages."""

    knots: int = eqx.field(static=True)

    def encode(self, distribution: Distribution, states: Field) -> Float[Array, "_code _sample"]:
        mass = distribution.lattice.mass
        hats = hat_basis(np.linspace(0, 1, len(mass)), np.linspace(0, 1, min(self.knots, len(mass))))
        weights = jnp.asarray(hats.T, mass.dtype) * mass
        return jnp.vstack([mass, weights / weights.sum(axis=1, keepdims=True)]) @ distribution.wealth(states)

"""The paper's encoder without idiosyncratic risk: wealth by age as a linear spline."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from olgjax.errors import InputError
from olgjax.numerics.grids import Field
from olgjax.olg.distributions import Distribution
from olgjax.olg.encoders.encoder import Encoder, require_one_type
from olgjax.olg.parameters import Parameters

Cells = Int[Array, " knot"]
# Stretches of life, as (the share of life at which each ends, its relative density of knots). Households of `agg` leave
# the borrowing limit in the second, at ages 29 to 39, and come back to it in the last.
_STRETCHES = ((0.12, 0.6), (0.25, 2.0), (0.9, 1.0), (1.0, 1.8))


class Spline(Encoder):
    """Capital, and the values at its knots of the linear spline nearest to wealth by age.

    Nearest is in the population-weighted L² norm. That keeps capital, but the spline can dip below zero at a kink.
    """

    knots: int = eqx.field(static=True, default=26)

    def check(self, economy: Parameters) -> None:
        require_one_type("spline", economy)
        if (incomes := economy.shape[3]) > 1:
            raise InputError(
                f"encoder=spline gives each cohort one wealth, but this economy has {incomes} income states. "
                "Use encoder=slices or encoder=moments."
            )

    def cells(self, distribution: Distribution) -> Cells:
        """The age cells that hold the knots."""
        return knot_cells(distribution, self.knots, _STRETCHES)

    def encode(self, distribution: Distribution, cohorts: Field) -> Float[Array, "code sample"]:
        wealth = distribution.wealth(cohorts)
        hats = self._hats(distribution)
        weighted = hats * distribution.population.mass
        projection = jnp.linalg.solve(weighted @ hats.T, weighted)
        return jnp.vstack([distribution.population.mass @ wealth, projection @ wealth])

    def decode(self, distribution: Distribution, code: Float[Array, "code sample"]) -> Field:
        """The spline at every age, cut off where it leaves the wealth grid."""
        return jnp.clip(self._hats(distribution).T @ code[1:], 0.0, distribution.nodes[-1])[None, :, None]

    def _hats(self, distribution: Distribution) -> Float[Array, "knot age"]:
        knots, ages = (
            self.cells(distribution).astype(distribution.population.mass.dtype),
            jnp.arange(len(distribution.population.mass)),
        )
        return jax.vmap(lambda unit: jnp.interp(ages, knots, unit))(jnp.eye(len(knots), dtype=knots.dtype))


def knot_cells(distribution: Distribution, count: int, stretches: Sequence[tuple[float, float]]) -> Cells:
    """Up to `count` distinct age cells, from the first to the last, as dense as `stretches` asks."""
    ages = len(distribution.population.mass)
    order = np.arange(min(count, ages))
    edges, densities = np.transpose([(0.0, 0.0), *stretches])
    passed = np.cumsum(np.diff(edges, prepend=0.0) * densities)
    wanted = np.rint((ages - 1) * np.interp(order / order[-1], passed / passed[-1], edges)).astype(int)
    cells = jnp.asarray(order + np.minimum(np.maximum.accumulate(wanted - order), ages - len(order)))
    # Wealth peaks in a kink at the last working cell, so the nearest knot moves there, unless it is at an end.
    peak = last_working_cell(distribution)
    nearest = jnp.argmin(jnp.abs(cells - peak))
    return jnp.where((order == nearest) & (order > 0) & (order < order[-1]), peak, cells)


def last_working_cell(distribution: Distribution) -> Int[Array, ""]:
    return jnp.sum(distribution.workforce.retired < 0.5) - 1

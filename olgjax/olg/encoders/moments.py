"""The default encoder: averages of wealth around a few ages."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.numerics.grids import Field, hat_basis
from olgjax.olg.distributions import Distribution, WealthCurve
from olgjax.olg.encoders.encoder import Encoder


class Moments(Encoder):
    """Capital, and population-weighted averages of wealth around `knots` evenly spaced ages.

    Means miss how wealth is spread within a cohort, which moves saving. So with idiosyncratic risk, three more
    statistics are averaged around `spread_knots` ages: log(1 + wealth), the mass near the borrowing limit, and the
    wealth held in income states below the mean.
    """

    knots: int = eqx.field(static=True, default=26)
    spread_knots: int = eqx.field(static=True, default=10)

    def encode(self, distribution: Distribution, cohorts: Field) -> Float[Array, "code sample"]:
        if isinstance(distribution, WealthCurve) or self.spread_knots == 0:
            return jnp.vstack(
                [distribution.population.mass, _age_averages(distribution, self.knots)]
            ) @ distribution.wealth(cohorts)
        nodes, levels = distribution.nodes, distribution.workforce.labour.sum(axis=0)
        held, logs, near_limit = jnp.tensordot(jnp.stack([nodes, jnp.log1p(nodes), jnp.exp(-2 * nodes)]), cohorts, 1)
        of_poor = jnp.where((levels < distribution.workforce.shares @ levels)[:, None], held, 0.0)
        # Whitening keeps relative sizes, so these factors say how much each statistic counts beside mean wealth.
        spread = [
            _age_averages(distribution, self.spread_knots) @ part.sum(axis=1)
            for part in (logs, near_limit, 0.3 * of_poor)
        ]
        means = jnp.vstack([distribution.population.mass, _age_averages(distribution, self.knots)]) @ held.sum(axis=1)
        return jnp.vstack([means, *spread])


def _age_averages(distribution: Distribution, knots: int) -> Float[Array, "knot age"]:
    count = len(distribution.population.mass)
    hats = hat_basis(np.linspace(0, 1, count), np.linspace(0, 1, min(knots, count)))
    weights = jnp.asarray(hats.T, distribution.population.mass.dtype) * distribution.population.mass
    return weights / weights.sum(axis=1, keepdims=True)

"""Powers, and the isoelastic function (x^(1-σ) - 1)/(1 - σ), which is log x at σ = 1, in forms that compile well."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from olgjax.numerics.compiling import fusion_barrier

_LARGEST_LOG = 20.0  # keeps x finite where the slope is next to nothing


def power(x: ArrayLike, exponent: ArrayLike) -> Array:
    """For x ≥ 0. Zero counts as the least positive number, so that slopes stay finite."""
    return fusion_barrier(jnp.exp(jnp.log(jnp.maximum(x, 1e-30)) * exponent))


def isoelastic(x: ArrayLike, curvature: ArrayLike) -> Array:
    log = fusion_barrier(jnp.log(x))
    return _from_log_and_power(log, fusion_barrier(jnp.exp((1 - curvature) * log)), curvature)


def isoelastic_slope(x: ArrayLike, curvature: ArrayLike) -> Array:
    return fusion_barrier(jnp.exp(-jnp.log(x) * curvature))


def isoelastic_at_slope(slope: Array, curvature: ArrayLike) -> tuple[Array, Array]:
    """The x at which the function has this slope, and the function there, for one logarithm and one exponential."""
    log = fusion_barrier(jnp.minimum(jnp.log(slope) * (-1 / jnp.asarray(curvature)), _LARGEST_LOG))
    x = fusion_barrier(jnp.exp(log))
    return x, _from_log_and_power(log, x * slope, curvature)


def _from_log_and_power(log: Array, power: Array, curvature: ArrayLike) -> Array:
    exponent = 1 - jnp.asarray(curvature)
    t = exponent * log
    # Near σ = 1 the usual formula cancels, so use the series of (e^t - 1)/t there.
    series = 1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * (1 / 720 + t / 5040)))))
    near = jnp.abs(exponent) < 0.02
    # Weights, since a loop that selects by a scalar is not vectorised.
    weights = fusion_barrier((near.astype(log.dtype), jnp.where(near, 0.0, 1 / jnp.where(near, 1.0, exponent))))
    return weights[0] * log * series + weights[1] * (power - 1)

"""One sweep: solve the master equation backwards through the stages, fitting the last layer by least squares."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.engine import devices
from olgjax.engine.network import Weights, last_layer
from olgjax.engine.operator import Operator
from olgjax.engine.problem import MarchingProblem, Sample
from olgjax.numerics.grids import Field

_PROBES = 3  # nodes at which a sweep reports the values that it fitted


def projector(features: np.ndarray, ridge: float) -> np.ndarray:
    """The matrix [sample, feature] of a ridge regression. One serves every stage, node and state."""
    features = np.asarray(features, float)
    count = features.shape[1]
    penalty = np.full(len(features), ridge)
    penalty[0] = 0.0  # the constant
    return np.linalg.solve(features @ features.T / count + np.diag(penalty), features / count).T


@eqx.filter_jit
def sweep(
    problem: MarchingProblem,
    operator: Operator,
    sample: Sample,
    fit: Float[Array, "_feature _sample"],
    secant: Array,
) -> tuple[Weights, Float[Array, "_stage *_probe _sample"]]:
    """New weights for the polynomial path, given the drift, and some of the values that they were fitted to.

    With `secant`, the features' change over a step stands in for their derivative. That is no longer quite the master
    equation, but it stays stable where the drift is large.
    """
    codes = jnp.broadcast_to(sample.code, sample.drift.shape)
    features, tangent = jax.jvp(operator.features, (codes,), (sample.drift,))
    tangent = jnp.where(secant, operator.features(codes + sample.drift) - features, tangent)
    shocks, nodes, stages, groups, size = operator.weights.shape
    probes = np.linspace(0, nodes - 1, _PROBES + 1)[:-1].astype(int)

    def step_back(following_weights: Weights, stage: Array) -> tuple[Weights, tuple[Weights, Field]]:
        here, after = operator.reference.at(stage), operator.reference.at(stage + 1)
        outputs = last_layer(following_weights, features[0], None)
        following, motion = jax.jvp(
            lambda outputs: operator.head(outputs, after), (outputs,), (last_layer(following_weights, tangent, None),)
        )
        value = problem.step_back(stage, following, motion, operator.head(outputs, here), sample.context)
        weights = jnp.einsum("zjaen,fn->zjaef", operator.head.invert(value, here), fit)
        return weights, (weights[:, :, 0], jnp.stack([value.level[:, node] for node in probes]))

    last = jnp.zeros((shocks, nodes, 1, groups, size), fit.dtype)
    _, (weights, fitted) = jax.lax.scan(step_back, last, jnp.arange(stages)[:, None], reverse=True)
    return jnp.moveaxis(weights, 0, 2), devices.keep_split(fitted)

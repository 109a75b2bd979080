"""One sweep: solve the master equation backwards through the stages, fitting the last layer by least squares."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.engine import devices
from olgjax.engine.network import Weights, last_layer
from olgjax.engine.operator import Operator
from olgjax.engine.problem import MarchingProblem, Sample
from olgjax.engine.values import CACHED_POINTS, Window
from olgjax.numerics.compiling import compiled

_PROBES = 3  # nodes at which a sweep reports the values that it fitted


def projector(features: np.ndarray, ridge: float) -> np.ndarray:
    """The matrix [feature, sample] of a ridge regression. One serves every stage, node and state."""
    features = np.asarray(features, float)
    count = features.shape[1]
    penalty = np.full(len(features), ridge)
    penalty[0] = 0.0  # the constant
    return np.linalg.solve(features @ features.T / count + np.diag(penalty), features / count)


@compiled
def sweep(
    problem: MarchingProblem,
    operator: Operator,
    sample: Sample,
    fit: Float[Array, "_feature _sample"],
    secant: Array,
) -> tuple[Weights, Float[Array, "_stage _probe _sample"]]:
    """New weights for the polynomial path, given the drift, and some of the values that they were fitted to.

    With `secant`, the features' change over a step stands in for their derivative. That is no longer quite the master
    equation, but it stays stable where the drift is large.
    """
    return devices.on_each(_sweep, (problem, operator, secant), (sample, fit), summed=True)


def _sweep(shared: tuple[MarchingProblem, Operator, Array], samples: tuple[Sample, Array]) -> tuple[Weights, Array]:
    (problem, operator, secant), (sample, fit) = shared, samples
    codes = jnp.broadcast_to(sample.code, sample.drift.shape)
    features, tangent = jax.jvp(operator.features, (codes,), (sample.drift,))
    tangent = jnp.where(secant, operator.features(codes + sample.drift) - features, tangent)
    shocks, nodes, stages, groups, size = operator.weights.shape
    probes = np.linspace(0, nodes - 1, _PROBES + 1)[:-1].astype(int)
    chunks = _in_chunks((features[0], tangent, fit, sample.context), shocks * nodes * groups)

    def step_back(done: tuple[Weights, Weights], stage: Array) -> tuple[tuple[Weights, Weights], Array]:
        following_weights, all_weights = done
        here, after = operator.reference.at(Window(stage, 1)), operator.reference.at(Window(stage + 1, 1))

        def add_chunk(weights: Weights, chunk: tuple[Array, Array, Array, Any]) -> tuple[Weights, Array]:
            features, tangent, fit, context = chunk
            outputs, change = last_layer(following_weights, features), last_layer(following_weights, tangent)
            following, motion = jax.jvp(lambda outputs: operator.head(outputs, after), (outputs,), (change,))
            value = problem.step_back(Window(stage, 1), following, motion, operator.head(outputs, here), context)
            fitted = jnp.einsum("zjaen,fn->zjaef", operator.head.invert(value, here), fit)
            return weights + fitted, jnp.stack([value.level[:, node] for node in probes])

        weights, probed = jax.lax.scan(add_chunk, jnp.zeros_like(following_weights), chunks)
        weights = devices.total(weights)
        all_weights = jax.lax.dynamic_update_slice_in_dim(all_weights, weights, stage, axis=2)
        return (weights, all_weights), jnp.moveaxis(probed, 0, -2).reshape(-1, fit.shape[-1])

    start = jnp.zeros((shocks, nodes, 1, groups, size), fit.dtype), jnp.zeros_like(operator.weights)
    (_, weights), probed = jax.lax.scan(step_back, start, jnp.arange(stages), reverse=True)
    return weights, probed


def _in_chunks(samples: Any, points_per_sample: int) -> Any:
    """Split the samples along a new first axis, into chunks whose arrays fit a CPU's cache or a GPU's memory."""
    count = jax.tree.leaves(samples)[0].shape[-1]
    budget = CACHED_POINTS * (1 if jax.default_backend() == "cpu" else 500)
    size = math.gcd(count, 2 ** max(4, round(math.log2(budget / points_per_sample))))
    return jax.tree.map(lambda array: jnp.moveaxis(array.reshape(*array.shape[:-1], -1, size), -2, 0), samples)

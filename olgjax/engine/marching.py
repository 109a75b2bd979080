"""One sweep: solve the master equation backwards through the stages, fitting the last layer by least squares."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.engine import devices
from olgjax.engine.network import Weights
from olgjax.engine.operator import Operator
from olgjax.engine.problem import MarchingProblem, Sample, exact_change
from olgjax.engine.values import Value
from olgjax.numerics.compiling import compiled_to_suit, on_cpu
from olgjax.numerics.control import setting
from olgjax.numerics.stages import CACHED_POINTS, Window

_PROBES = 3  # nodes at which a sweep reports the values that it fitted


def projector(features: np.ndarray, ridge: float) -> np.ndarray:
    """The matrix [feature, sample] of a ridge regression. One serves every stage, node and state."""
    features = np.asarray(features, float)
    count = features.shape[1]
    penalty = np.full(len(features), ridge)
    penalty[0] = 0.0  # the constant
    return np.linalg.solve(features @ features.T / count + np.diag(penalty), features / count)


def sweep(
    problem: MarchingProblem,
    operator: Operator,
    sample: Sample,
    fit: np.ndarray,
    *,
    secant: bool = False,
    counts: Sequence[int] = (),
) -> tuple[Weights, np.ndarray]:
    """New weights for the polynomial path, given the drift, and some of the values [target, sample] that they fit.

    With `secant`, the features' change over a step stands in for their derivative. That is no longer quite the master
    equation, but it stays stable where the drift is large. Sweeps over any of `counts` samples share one compilation.
    """
    shares = [count // devices.count() for count in (fit.shape[-1], *counts)]
    shocks, nodes, _, groups = operator.shape
    fitting = 2 ** max(4, round(math.log2(CACHED_POINTS / (shocks * nodes * groups))))  # in a CPU's cache
    size = math.gcd(*shares, fitting) if on_cpu() else max(shares)

    def padded(array: np.ndarray, mode: Any = "wrap") -> np.ndarray:
        by_device = np.asarray(array).reshape(*array.shape[:-1], -1, shares[0])
        widths = [(0, 0)] * array.ndim + [(0, max(shares) - shares[0])]
        return np.pad(by_device, widths, mode).reshape(*array.shape[:-1], -1)

    samples = devices.split((jax.tree.map(padded, sample), padded(fit.astype(sample.drift.dtype), "constant")))
    choices: tuple[Any, Any] = devices.copied((np.asarray(secant), setting(-(-shares[0] // size))))
    weights, probed = sweep_in_chunks(problem, operator, samples, *choices, size)
    probed = devices.gathered(probed).reshape(-1, devices.count(), max(shares))
    return devices.copied(weights), probed[..., : shares[0]].reshape(len(probed), -1)


@compiled_to_suit
def sweep_in_chunks(
    problem: MarchingProblem, operator: Operator, samples: tuple[Sample, Array], secant: Array, chunks: Any, size: int
) -> tuple[Weights, Float[Array, "all_stages probe sample"]]:
    """Each device takes its first `chunks` chunks of `size` samples. Padding has no weight in the fit."""
    return devices.on_each(partial(_sweep, size=size), (problem, operator, secant, chunks), samples, summed=True)


def _sweep(
    shared: tuple[MarchingProblem, Operator, Array, Any], samples: tuple[Sample, Array], *, size: int
) -> tuple[Weights, Array]:
    (problem, operator, secant, used), (sample, fit) = shared, samples
    codes = jnp.broadcast_to(sample.code, sample.drift.shape)
    features, tangent = jax.jvp(operator._features, (codes,), (sample.drift,))
    exact = problem._takes_exact_steps()
    tangent = jnp.where(secant | exact, operator._features(codes + sample.drift) - features, tangent)
    shocks, nodes, stages, groups = operator.shape
    probes = np.linspace(0, nodes - 1, _PROBES + 1)[:-1].astype(int)
    jumps: Any = problem._jumps()
    landing = None if sample.landing is None else operator._features(jnp.asarray(sample.landing))
    chunks = jax.tree.map(
        lambda array: jnp.moveaxis(array.reshape(*array.shape[:-1], -1, size), -2, 0),
        (features[0], tangent, landing, fit, sample.context),
    )

    later = problem._later()
    # The ridge then pulls towards its weights, and not towards zero.
    unexplained: Any = later and jnp.eye(len(fit), dtype=fit.dtype) - devices.total(features[0] @ fit.T)

    def weights_ahead(stage: Array) -> Array:
        assert later is not None
        return jnp.moveaxis(jax.lax.dynamic_slice_in_dim(later.operator._weights, stage, 1, axis=1), 3, 0)

    def step_back(done: tuple[Array, Weights], stage: Array) -> tuple[tuple[Array, Weights], Array]:
        later_weights, all_weights = done  # the first has shocks first, as fields do
        here, after = operator.reference.at(Window(stage, 1)), operator.reference.at(Window(stage + 1, 1))
        if later is not None:
            after = later.operator.reference.at(Window(stage + 1, 1))
            later_weights = later_weights + later.share * (weights_ahead(stage + 1) - later_weights)

        def outputs_at(features: Array) -> Array:
            return jnp.einsum("zjaef,fn->zjaen", later_weights, features)

        def continuation_at(features: Array) -> Value:
            return operator.head(outputs_at(features), after)

        def after_jumps(landing: Array) -> Value:
            outputs = jnp.einsum("kzjaef,kzfn->kzjaen", later_weights[jumps.to_states], landing)
            return jax.vmap(lambda outputs: operator.head(outputs, after))(outputs)

        def add_chunk(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            features, tangent, landing, fit, context = jax.tree.map(lambda array: array[index], chunks)
            outputs = outputs_at(features)
            if exact:
                continuation, distribution_term = exact_change(
                    continuation_at, features, features + tangent, problem.shock_transition
                )
            else:
                change = jnp.einsum("zjaef,zfn->zjaen", later_weights, tangent)
                continuation, distribution_term = jax.jvp(
                    lambda outputs: operator.head(outputs, after), (outputs,), (change,)
                )
            more = () if landing is None else (after_jumps(landing),)
            value = problem.step_back(
                Window(stage, 1), continuation, distribution_term, operator.head(outputs, here), context, *more
            )
            fitted = jnp.einsum("zjaen,fn->zjaef", operator.head._invert(value, here), fit)
            probed = jnp.stack([value.level[:, node] for node in probes]).reshape(-1, size)
            return sums[0] + fitted, sums[1].at[:, index].set(probed)

        unprobed = jnp.zeros((_PROBES * shocks * groups, fit.shape[-1] // size, size), fit.dtype)
        weights, probed = jax.lax.fori_loop(0, used, add_chunk, (jnp.zeros_like(later_weights), unprobed))
        weights = devices.total(weights)
        weights = weights if later is None else weights + weights_ahead(stage) @ unexplained
        all_weights = jax.lax.dynamic_update_slice_in_dim(all_weights, jnp.moveaxis(weights, 0, 3), stage, axis=1)
        return (weights, all_weights), probed.reshape(len(probed), -1)

    start = jnp.zeros((shocks, nodes, 1, groups, len(fit)), fit.dtype), jnp.zeros_like(operator._weights)
    (_, weights), probed = jax.lax.scan(step_back, start, jnp.arange(stages), reverse=True)
    return weights, probed

"""One pass of Adam's steps over a data set, as compiled code."""

import dataclasses
import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int

from olgjax.engine import devices
from olgjax.engine.operator import Operator
from olgjax.engine.problem import Problem, Sample
from olgjax.numerics.compiling import compiled_for_gradients, fusion_barrier


class Plan(eqx.Module):
    """The samples, stages and learning rate of each step of one pass."""

    samples: Int[np.ndarray | Array, "step batch"]
    stages: Int[np.ndarray | Array, "step stage"] | None
    rates: Float[np.ndarray | Array, " step"]


def optimiser(learning_rate: Any) -> optax.GradientTransformation:
    return optax.chain(optax.clip_by_global_norm(1e4), optax.adam(learning_rate, b2=0.99, eps=1e-12))


def trained_parts(operator: Operator, polynomial: bool) -> tuple[Any, Any]:
    return operator._network, operator._weights if polynomial else None


def with_parts(operator: Operator, parts: tuple[Any, Any]) -> Operator:
    network, weights = parts
    return dataclasses.replace(operator, _network=network, _weights=operator._weights if weights is None else weights)


@compiled_for_gradients
def descend(
    problem: Problem,
    operator: Operator,
    moments: Any,
    data: Sample,
    plan: Plan,
    scale: Array,
    loss: str,
    poly: bool,
    reach: float,
) -> tuple[tuple[Any, Any], Any, Array]:
    def step(state: tuple[Any, Any], choice: tuple[Array, Array | None, Array]) -> tuple[tuple[Any, Any], Array]:
        (parts, moments), (chosen, stages, rate) = state, choice
        batch = jax.tree.map(lambda array: array[..., chosen], data)
        gradient = functools.partial(_gradient, loss=loss)
        (value, gradients), _ = devices.on_each(gradient, (problem, operator, parts, stages, scale), batch, summed=True)
        updates, moments = optimiser(rate).update(_carried(gradients, reach, "ba"), moments)
        updates = fusion_barrier(_carried(updates, reach, "ab"))  # added in place, their roots would not be vectorised
        return (optax.apply_updates(parts, updates), moments), value

    start = trained_parts(operator, poly), moments
    choices: Any = plan.samples, plan.stages, plan.rates.astype(scale.dtype)
    (parts, moments), losses = jax.lax.scan(step, start, choices)
    return parts, moments, losses.mean()


def _carried(parts: Any, reach: float, axes: str) -> Any:
    """Last layers as discounted sums over later stages, with `axes` of `ab`. With `ba` it is the transpose."""

    def summed(weights: Array) -> Array:
        stages = np.arange(weights.shape[1])
        decay = math.exp(-1 / (reach * len(stages)))
        later = np.triu((1 - decay) * decay ** np.abs(stages - stages[:, None]))
        return jnp.einsum(f"{axes},jb...->ja...", later.astype(weights.dtype), weights)

    return jax.tree.map(lambda part: summed(part) if reach and part.ndim == 5 else part, parts)


def _gradient(shared: tuple[Any, ...], batch: Sample, *, loss: str) -> tuple[tuple[Array, Any], tuple[()]]:
    problem, operator, parts, stages, scale = shared

    def total_loss(parts: tuple[Any, Any]) -> Array:
        squares = jnp.square(problem.residual(with_parts(operator, parts), batch, stages) / scale)
        return scale * jnp.mean(squares if loss == "squared" else jnp.sqrt(squares + 0.1)) * batch.code.shape[-1]

    return devices.total(jax.value_and_grad(total_loss)(parts)), ()

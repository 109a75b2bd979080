"""Roots of many decreasing functions of one number, all at once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

_REACH = 30.0  # from the guess
_MOST_STEPS = 50
_TOLERANCE = {"float32": 2e-4, "float64": 1e-10}  # on the last step


def falling_root(function: Callable[[Array], Array], guess: Array) -> Array:
    """Where each entry of `function` crosses zero, by Newton's method inside a bracket. It is differentiable."""
    tolerance = _TOLERANCE[guess.dtype.name]

    def solve(function: Callable[[Array], Array], guess: Array) -> Array:
        def improve(search: tuple[Array, ...]) -> tuple[Array, ...]:
            point, low, high, _, count = search
            value, slope = jax.jvp(function, (point,), (jnp.ones_like(point),))
            low, high = jnp.where(value > 0, point, low), jnp.where(value > 0, high, point)
            newton = point - value / slope
            inside = ((low < newton) & (newton < high)) | (jnp.abs(newton - point) < tolerance)
            better = jnp.where(inside, newton, (low + high) / 2)
            return better, low, high, jnp.abs(better - point).max(), count + 1

        start = guess, guess - _REACH, guess + _REACH, jnp.full((), jnp.inf, guess.dtype), jnp.zeros((), jnp.int32)
        return jax.lax.while_loop(lambda search: (search[3] > tolerance) & (search[4] < _MOST_STEPS), improve, start)[0]

    return jax.lax.custom_root(function, guess, solve, lambda linear, right: right / linear(jnp.ones_like(right)))

"""Markets within a date: aggregates that households take as given, and that their choices at that date must equal."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from olgjax.numerics.fixed_point import fixed_point
from olgjax.olg.household import Choice

Unknowns = Float[Array, "*date market"]
_MOST_STEPS = 12
_TOLERANCE = {"float32": 2e-6, "float64": 1e-10}


class Market(eqx.Module):
    name: eqx.AbstractClassVar[str]
    guess: eqx.AbstractClassVar[float]  # a share of output

    @abc.abstractmethod
    def outcome(self, households: Any, choice: Choice) -> Any:
        """What these masses of households bring about, by shock state and sample. It computes in NumPy too."""


class TaxedConsumption(Market):
    """The tax on consumption is rebated, and those who neither save nor borrow spend the rebate at once."""

    name: ClassVar[str] = "consumption"
    guess: ClassVar[float] = 0.7

    def outcome(self, households: Any, choice: Choice) -> Any:
        return (households * choice.consumption).sum(axis=(-4, -3, -2))


def clear(gaps: Callable[[Unknowns], Unknowns], guess: Unknowns) -> tuple[Unknowns, Float[Array, "*date"]]:
    """The unknowns at which each date's gaps vanish, and its largest gap that is left, relatively.

    Derivatives follow from the implicit function theorem.
    """
    count = guess.shape[-1]

    def solve(gaps: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
        def respond(unknowns: Array, _: None) -> tuple[Array, Array, None]:
            gap = gaps(unknowns)
            return gap, jnp.abs(gap / guess).max(axis=-1), None

        tolerance = _TOLERANCE[guess.dtype.name]
        best, _ = fixed_point(respond, guess, tolerance=tolerance, most_steps=_MOST_STEPS, memory=count, damping=1.0)
        return best.point, best.size

    def solve_linear(linear: Callable[[Array], Array], right: Array) -> Array:
        columns = [linear(jnp.zeros_like(right).at[..., market].set(1.0)) for market in range(count)]
        return jnp.linalg.solve(jnp.stack(columns, axis=-1), right[..., None])[..., 0]

    return jax.lax.custom_root(gaps, guess, solve, solve_linear, has_aux=True)

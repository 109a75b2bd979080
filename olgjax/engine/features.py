"""From a distribution's code to features: whitening, then a set of monomials."""

import functools
import itertools
import math
from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from olgjax.numerics.precision import on_device

Code = Float[Array, "*#shock code sample"]
Inputs = Float[Array, "*#shock input sample"]  # a whitened code
Features = Float[Array, "*#shock feature sample"]
DEGREE = 6
MOST_INPUTS = 40
FAR = 8.0  # in whitened inputs, which have a standard deviation of at most 1 on the training states
_SQUASH = 16.0  # powers see SQUASH·tanh(input/SQUASH), so that far from the samples they stay finite
_FAINT = 0.1


class Whitening(eqx.Module):
    """The code's leading entries, each less what the earlier explain, and then the principal components of the rest.

    Components are divided by √(s² + (0.1·s₁)²), not by s: faint ones stay faint, and a fit cannot lean on them.
    If `logarithmic`, the first entry's logarithm stands in its place, which suits one that varies severalfold.
    """

    mean: Float[Array, " code"]
    matrix: Float[Array, "input code"]
    logarithmic: bool = eqx.field(static=True, default=False)

    def __call__(self, code: Code) -> Inputs:
        return jnp.einsum("ic,...cn->...in", self.matrix, self.entries(code, jnp) - self.mean[:, None])

    def entries(self, code: Any, xp: ModuleType) -> Any:
        """What is whitened."""
        return _first_in_logs(code, xp) if self.logarithmic else code

    @staticmethod
    def fit(codes: np.ndarray, *, leading: int = 1, logarithmic: bool = False) -> "Whitening":
        codes = np.asarray(codes, float)
        codes = _first_in_logs(codes, np) if logarithmic else codes
        size, count = codes.shape
        mean = codes.mean(axis=1)
        centred = codes - mean[:, None]
        floor = 1e-4 * np.abs(mean).max() + 1e-12  # samples that do not vary must not blow rounding up
        unexplained, own = np.eye(size), []
        for entry in range(leading):
            left = unexplained @ centred
            variance = left[entry] @ left[entry] / count + floor**2
            own.append(unexplained[entry] / np.sqrt(variance))
            unexplained = unexplained - np.outer(left @ left[entry] / count / variance, unexplained[entry])
        rest = (unexplained @ centred)[leading:]
        variances, directions = np.linalg.eigh(rest @ rest.T / count)
        variances, directions = np.maximum(variances[::-1], 0), directions[:, ::-1]
        directions = directions * np.sign([max(direction, key=abs) for direction in directions.T])
        scales = np.sqrt(variances + _FAINT**2 * variances[:1] + floor**2)
        matrix = np.vstack([*own, (directions / scales).T @ unexplained[leading:]])
        return Whitening(*on_device((mean, matrix[:MOST_INPUTS])), logarithmic=logarithmic)


def _first_in_logs(code: Any, xp: ModuleType) -> Any:
    return xp.concatenate([xp.log(xp.maximum(code[..., :1, :], 1e-12)), code[..., 1:, :]], axis=-2)


class Polynomial(eqx.Module):
    """Centred monomials. Each row of `factors` lists a term's inputs, counted from 1 and padded with 0."""

    factors: Int[Array, "feature degree"]
    scale: Float[Array, " feature"]  # zero for a term that is switched off
    centre: Float[Array, " feature"]

    def __call__(self, inputs: Inputs) -> Features:
        return monomials(inputs, self.factors, jnp) * self.scale[:, None] - self.centre[:, None]

    def on_host(self, inputs: np.ndarray) -> np.ndarray:
        """The same, in double precision."""
        factors, scale, centre = (np.asarray(part) for part in (self.factors, self.scale, self.centre))
        return monomials(inputs, factors, np) * scale[:, None] - centre[:, None]

    @staticmethod
    def fit(terms: np.ndarray, capacity: int, inputs: np.ndarray) -> "Polynomial":
        """Centre these terms on the samples. Padding to one `capacity` lets every fit share compiled code."""
        factors = np.zeros((capacity, DEGREE), np.int32)
        factors[: len(terms)] = terms
        scale = term_scales(factors) * (np.arange(capacity) < len(terms))
        centre = monomials(inputs, factors, np).mean(axis=-1) * scale * factors.any(axis=1)
        return Polynomial(*on_device((factors, scale, centre)))


def monomials(inputs: Any, factors: Any, xp: ModuleType) -> Any:
    ones = xp.ones_like(inputs[..., :1, :])
    plain = xp.concatenate([ones, inputs], axis=-2)
    squashed = xp.concatenate([ones, _SQUASH * xp.tanh(inputs / _SQUASH)], axis=-2)
    product = functools.reduce(xp.multiply, (squashed[..., factors[:, k], :] for k in range(DEGREE)))
    return xp.where((factors[:, 1] == 0)[:, None], plain[..., factors[:, 0], :], product)


def term_scales(factors: np.ndarray) -> np.ndarray:
    """Terms of degree k are divided by k!, so that the ridge holds high powers back."""
    return np.array([1 / math.factorial(degree) for degree in (factors > 0).sum(axis=1)])


@functools.cache
def candidate_terms(inputs: int, count: int) -> np.ndarray:
    """Monomials, the likeliest first: low powers of early inputs. The first is the constant."""
    # A term's size shrinks by about a constant factor with each degree, and as a power of each input's rank.
    cost = [0.0] + [1 + 0.6 * math.log(rank) for rank in range(1, inputs + 1)]
    widest = [inputs, inputs, min(inputs, 16), min(inputs, 8), min(inputs, 5), min(inputs, 3)]
    terms = [
        term + (0,) * (DEGREE - degree)
        for degree, width in enumerate(widest, start=1)
        for term in itertools.combinations_with_replacement(range(1, width + 1), degree)
    ]
    terms.sort(key=lambda term: sum(cost[factor] for factor in term))
    return np.array([(0,) * DEGREE, *terms][:count], np.int32)

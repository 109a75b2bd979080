"""The finite-difference neural operator: from a distribution's code to a value function on the whole grid."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from olgjax.engine.features import Code, Features, Inputs, Polynomial, Whitening, candidate_terms
from olgjax.engine.heads import Head
from olgjax.engine.network import Interpolated, Network, Selection, last_layer
from olgjax.engine.values import Reference, Value
from olgjax.numerics.compiling import compiled_plainly, fusion_barrier
from olgjax.numerics.grids import Field
from olgjax.numerics.precision import full_products, on_device
from olgjax.numerics.stages import Stages, take_stages

Drift = Float[Array, "shock code sample"]  # the code's change over one step, in each shock state
_TILT = 0.1


class Operator(eqx.Module):
    """A learned map from a distribution's code to the value function on the grid, less the `reference`.

    The code is whitened, a polynomial and a network of it are added, and the `head` gives their sum its shape.
    """

    reference: Reference
    head: Head
    _whitening: Whitening
    _polynomial: Polynomial
    _weights: Any  # `Weights`, or `Interpolated` ones at a date of calendar time
    _network: Network | None = None

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The numbers of shock states, nodes, stages and groups."""
        nodes, stages, groups, shocks, _ = self._weights.shape
        return shocks, nodes, stages, groups

    @full_products()
    def __call__(self, code: Code, stages: Stages = None) -> Value:
        """The value in every shock state, at one code for them all or at a code for each."""
        return self.head(self._outputs(code, stages, None), self.reference.at(stages))

    @full_products()
    def at(self, code: Float[Array, "code sample"], shocks: Int[Array, " #sample"], stages: Stages = None) -> Value:
        """The value in each sample's own shock state, or in one for them all, on a shock axis of length one."""
        return self.head(self._outputs(code, stages, self._selection(code, shocks)), self.reference.at(stages))

    def jvp(self, code: Float[Array, "code sample"], drift: Drift, stages: Stages = None) -> tuple[Value, Value]:
        """The value, and its derivative along each shock state's drift: the master equation's distribution term."""
        return jax.jvp(lambda codes: self(codes, stages), (jnp.broadcast_to(code, drift.shape),), (drift,))

    @full_products()
    def _at_every_stage(self, code: Array, shocks: Int[Array, " #sample"]) -> Callable[[Stages], Value]:
        """`at`, for a caller that goes through all stages. Copying out their weights would take most of its time."""
        if isinstance(self._weights, Interpolated):
            return functools.partial(self.at, code, shocks)
        outputs = fusion_barrier(self._outputs(code, None, self._selection(code, shocks)))
        return lambda stages: self.head(take_stages(outputs, stages), self.reference.at(stages))

    def _selection(self, code: Array, shocks: Int[Array, " #sample"]) -> Selection:
        return jax.nn.one_hot(shocks, self.shape[0], axis=0, dtype=code.dtype)

    @full_products()
    def _features(self, code: Code) -> Features:
        return self._polynomial(self._whitening(code))

    def _outputs(self, code: Code, stages: Stages, selection: Selection) -> Field:
        features, network = self._features(code), self._network
        outputs = last_layer(self._weights, features, stages, selection)
        if network is None:
            return outputs
        return outputs + network(features if network.is_linear else self._whitening(code), stages, selection)

    def _folded(self) -> "Operator":
        """The same function, with a linear network taken into the polynomial's weights."""
        if self._network is None or not self._network.is_linear:
            return self
        weights = self._network.as_weights()
        weights += np.asarray(self._weights)
        return dataclasses.replace(self, _weights=weights, _network=None)

    def _widened(self, capacity: int) -> "Operator":
        """The same function, with room for at least `capacity` polynomial terms."""

        def pad(array: Array, axis: int) -> Array:
            widths = [(0, 0)] * array.ndim
            widths[axis] = (0, max(0, capacity - array.shape[axis]))
            return on_device(np.pad(array, widths))

        polynomial = jax.tree.map(lambda part: pad(part, 0), self._polynomial)
        return dataclasses.replace(self, _polynomial=polynomial, _weights=pad(self._weights, -1))

    @staticmethod
    def _blank(
        reference: Reference, head: Head, shocks: int, codes: np.ndarray, capacity: int, logarithmic: bool = False
    ) -> "Operator":
        """The operator that returns the reference everywhere, whitened on `codes`, with room for `capacity` terms."""
        whitening = Whitening.fit(codes, logarithmic=logarithmic)
        inputs = whiten_on_host(whitening, codes)
        polynomial = Polynomial.fit(candidate_terms(len(inputs), capacity), capacity, inputs)
        weights = on_device(np.zeros((*reference.level.shape[:3], shocks, capacity), np.float32))
        return Operator(reference, head, whitening, polynomial, weights)

    @staticmethod
    def _tilted(
        reference: Reference,
        head: Head,
        shocks: int,
        code: np.ndarray,
        capacity: int,
        elasticity: float,
        logarithmic: bool = False,
    ) -> "Operator":
        """The reference at this one code, with slopes that have this elasticity to its first entry."""
        codes = np.repeat(np.asarray(code, float), 2, axis=1)
        codes[0] *= [1 - _TILT, 1 + _TILT]  # so that this much is one unit of the first input
        blank = Operator._blank(reference, head, shocks, codes, capacity, logarithmic)
        weights = np.array(blank._weights)
        weights[..., 1] = _outputs_that_scale(head, reference, np.asarray(elasticity * _TILT, weights.dtype))
        return dataclasses.replace(blank, _weights=on_device(weights))


@compiled_plainly
def _outputs_that_scale(head: Head, reference: Reference, change: Any) -> Field:
    level = reference.level - reference.level.mean(axis=0)
    return head._invert(Value(change * level, change * reference.slope), reference)


def whitened(operator: Operator, code: Code) -> Inputs:
    """A code in standard deviations of those that the operator was trained on."""
    return operator._whitening(code)


def recentred(operator: Operator, reference: Reference, old_code: np.ndarray, new_code: np.ndarray) -> Operator:
    """The same deviations from another reference, at the same distances from another code."""
    old, new = (operator._whitening.entries(np.asarray(code, float), np) for code in (old_code, new_code))
    mean = on_device(np.asarray(operator._whitening.mean) + (new - old)[:, 0])
    whitening = dataclasses.replace(operator._whitening, mean=mean)
    return dataclasses.replace(operator, reference=reference, _whitening=whitening)


def whiten_on_host(whitening: Whitening, codes: Any) -> np.ndarray:
    entries = whitening.entries(np.asarray(codes, float), np)
    return np.asarray(whitening.matrix, float) @ (entries - np.asarray(whitening.mean, float)[:, None])

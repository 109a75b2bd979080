"""Heads turn one free number per node into a value function of the right shape. Zeros give the reference."""

import abc

import equinox as eqx
import jax.numpy as jnp

from olgjax.engine.values import Reference, Value
from olgjax.numerics.grids import NODE, Field, Row, Slopes, column, pad_rows, rows, slopes, spacing, stack_rows
from olgjax.numerics.tridiagonal import running_sum

# Slopes are the reference's plus a change, so in float32 they keep their sign only down to about e^-12 of it.
_LOG_RANGE = (-9.0, 30.0)


class Head(eqx.Module):
    """The first and last rows of a head's input are its boundary terms, and the rest its interior."""

    @abc.abstractmethod
    def __call__(self, outputs: Field, reference: Reference) -> Value: ...

    @abc.abstractmethod
    def _invert(self, value: Value, reference: Reference) -> Field:
        """The outputs that give this value, or a nearby one if the head cannot."""


class ConcaveHead(Head):
    """Concave and increasing for any outputs: a mean level, V″ = reference V″·e^y, and the log of the top slope."""

    def __call__(self, outputs: Field, reference: Reference) -> Value:
        scale = stack_rows(reference.drop, rows(reference.slope, -1, None))
        slope = running_sum(scale * _growth(rows(outputs, 1, None)), from_top=True)
        return _with_mean_level(rows(outputs, 0, 1), slope, reference)

    def _invert(self, value: Value, reference: Reference) -> Field:
        top = 1 + rows(value.slope, -1, None) / rows(reference.slope, -1, None)
        ratios = stack_rows(_curvature_ratio(value, reference), jnp.maximum(top, 1e-3))
        return stack_rows(value.level.mean(NODE, keepdims=True), jnp.log(ratios))


class PaperHead(Head):
    """The paper's: the solution of V″ = reference V″·e^y between two boundary values.

    It is concave, but not always increasing.
    """

    def __call__(self, outputs: Field, reference: Reference) -> Value:
        nodes, bottom, top = reference.nodes, rows(outputs, 0, 1), rows(outputs, -1, None)
        # The system's matrix is a product of two differences. Undoing each in turn keeps the slopes' digits in float32.
        bend = running_sum(pad_rows(reference.drop * _growth(rows(outputs, 1, -1)), 0, 1), from_top=True)
        rise = running_sum(pad_rows(bend * spacing(nodes), 1, 0))
        tilt = (top - bottom - rows(rise, -1, None)) / (nodes[-1] - nodes[0])
        return Value(bottom + rise + tilt * column(nodes - nodes[0]), bend + tilt)

    def _invert(self, value: Value, reference: Reference) -> Field:
        interior = jnp.log(_curvature_ratio(value, reference))
        return stack_rows(rows(value.level, 0, 1), interior, rows(value.level, -1, None))


class MonotoneHead(Head):
    """Increasing for any outputs: a mean level, and V′ = reference V′·e^y."""

    def __call__(self, outputs: Field, reference: Reference) -> Value:
        return _with_mean_level(rows(outputs, 0, 1), reference.slope * _growth(rows(outputs, 1, None)), reference)

    def _invert(self, value: Value, reference: Reference) -> Field:
        ratio = jnp.maximum(1 + value.slope / reference.slope, 1e-3)
        return stack_rows(value.level.mean(NODE, keepdims=True), jnp.log(ratio))


class UnconstrainedHead(Head):
    """Plain values, of any shape."""

    def __call__(self, outputs: Field, reference: Reference) -> Value:
        return Value(outputs, slopes(outputs, reference.nodes))

    def _invert(self, value: Value, reference: Reference) -> Field:
        return value.level


HEADS: dict[str, Head] = {
    "concave": ConcaveHead(),
    "paper": PaperHead(),
    "monotone": MonotoneHead(),
    "unconstrained": UnconstrainedHead(),
}


def _growth(log: Field) -> Field:
    return jnp.exp(jnp.clip(log, *_LOG_RANGE)) - 1


def _with_mean_level(mean: Row, slope: Slopes, reference: Reference) -> Value:
    rise = running_sum(pad_rows(slope * spacing(reference.nodes), 1, 0))
    return Value(rise + (mean - rise.mean(NODE, keepdims=True)), slope)


def _curvature_ratio(value: Value, reference: Reference) -> Field:
    change = rows(value.slope, None, -1) - rows(value.slope, 1, None)
    return jnp.clip(1 + change / reference.drop, 1e-2, 1e2)

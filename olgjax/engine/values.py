"""Value functions on the grid, carried as deviations from a reference so that float32 loses no digit that matters."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from olgjax.errors import InputError
from olgjax.numerics.grids import Field, Nodes, Slopes
from olgjax.numerics.precision import on_device
from olgjax.numerics.stages import Stages, take_stages


class Value(eqx.Module):
    """A value function less the reference: its `level` at the nodes, and its `slope` between them.

    Slopes are carried, not recomputed, because differencing levels where nodes are close loses every digit.
    """

    level: Field
    slope: Slopes


class Reference(eqx.Module):
    """The solution that the operator corrects, such as a steady state. It must be increasing and concave.

    It has a `level` at the `nodes`, a `slope` between them, and that slope's `drop` at each interior node.
    """

    nodes: Nodes
    level: Float[Array, "node stage group 1"]
    slope: Float[Array, "node-1 stage group 1"]
    drop: Float[Array, "node-2 stage group 1"]

    @staticmethod
    def from_values(nodes: np.ndarray, values: np.ndarray) -> "Reference":
        """From float64 values with axes (node, stage, group). A model without stages has one."""
        nodes, level = np.asarray(nodes, float), np.asarray(values, float)[..., None]
        if level.ndim != 4 or len(level) != len(nodes):
            raise InputError(f"Values must have axes (node, stage, group) with {len(nodes)} nodes: {values.shape}.")
        slope = np.diff(level, axis=0) / np.diff(nodes)[:, None, None, None]
        if not np.all((slope > 0) & np.isfinite(slope)):
            raise InputError("The reference's values must be finite, and increase from each node to the next.")
        drop = np.maximum(-np.diff(slope, axis=0), 1e-7 * np.abs(slope[1:]))
        return Reference(*on_device((nodes, level, slope, drop)))

    def at(self, stages: Stages) -> "Reference":
        """These stages of it."""
        return Reference(self.nodes, *(take_stages(part, stages) for part in (self.level, self.slope, self.drop)))

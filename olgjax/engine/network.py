"""The neural path of the operator: one network for the head's interior, and one for its boundary terms."""

import dataclasses
import itertools
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from olgjax.engine.features import Features, Inputs
from olgjax.numerics.grids import Field, hat_basis, stack_rows
from olgjax.numerics.precision import on_device
from olgjax.numerics.stages import Stages, take_stages

# With shocks beside features, one matrix product serves samples in different shock states, and nothing is transposed.
Weights = Float[Array, "node all_stages group state feature"]
Selection = Float[Array, "state #sample"] | None  # one-hot: the one shock state wanted for each sample


@dataclasses.dataclass(frozen=True)
class NetworkShape:
    """`depth` layers of `width` CELU units.

    With `node_knots` or `stage_knots`, the last layer gives values at that many evenly spaced grid lines and
    interpolates between them. That makes steps on a fine grid cheap, and their corrections smooth.

    Outputs are multiplied by `output_scale`. By default it follows the residual that the network is to remove: steps
    that suit random weights would shake a good start apart.
    """

    width: int = 128
    depth: int = 3
    node_knots: int | None = None
    stage_knots: int | None = None
    output_scale: float | None = None

    def _scaled_for(self, residual: float) -> "NetworkShape":
        # A power of two, so that similar runs share compiled code.
        scale = self.output_scale or min(1.0, 2.0 ** round(math.log2(50 * residual)))
        return dataclasses.replace(self, output_scale=scale)


class Interpolated(eqx.Module):
    """Weights on the line between those of two neighbouring knots. Only the stages that are needed get mixed."""

    at_knots: Float[Array, "knot node all_stages group state feature"]
    place: Float[Array, ""]  # counted in knots

    @property
    def shape(self) -> tuple[int, ...]:
        return self.at_knots.shape[1:]

    def flat(self, stages: Stages) -> Array:
        low = jnp.minimum(self.place.astype(jnp.int32), len(self.at_knots) - 2)
        taken = take_stages(self.at_knots.reshape(*self.at_knots.shape[:4], -1), stages)
        first, second = (jax.lax.dynamic_index_in_dim(taken, knot, keepdims=False) for knot in (low, low + 1))
        return first + (self.place - low) * (second - first)


def last_layer(
    weights: Weights | Interpolated, features: Features, stages: Stages = None, selection: Selection = None
) -> Field:
    """Apply a linear layer with weights of its own for every grid point."""
    if isinstance(weights, Interpolated):
        flat = weights.flat(stages)
    else:
        flat = take_stages(weights.reshape(*weights.shape[:3], -1), stages)
    if selection is not None:
        return (flat @ (selection[:, None] * features).reshape(flat.shape[-1], -1))[None]
    weights = flat.reshape(*flat.shape[:3], *weights.shape[3:])
    by_shock = jnp.broadcast_to(features, (weights.shape[3], *features.shape[-2:]))  # or XLA would transpose twice
    return jnp.einsum("jaezf,zfn->zjaen", weights, by_shock)


class Branch(eqx.Module):
    layers: tuple[Float[Array, "width _fan_in"], ...]
    biases: tuple[Float[Array, " width"], ...]
    last: Weights
    nodes: int = eqx.field(static=True)
    stages: int = eqx.field(static=True)

    def __call__(self, inputs: Inputs, stages: Stages, selection: Selection) -> Field:
        hidden = inputs
        for layer, bias in zip(self.layers, self.biases, strict=True):
            hidden = jax.nn.celu(jnp.einsum("oi,...in->...on", layer, hidden) + bias[:, None])
        # Dividing by √width makes one step of Adam move the output by about the learning rate.
        features = jnp.concatenate([hidden / math.sqrt(hidden.shape[-2]), jnp.ones_like(hidden[..., :1, :])], axis=-2)
        node_knots, stage_knots = self.last.shape[:2]
        if stage_knots == self.stages:
            outputs = last_layer(self.last, features, stages, selection)
        elif stages is None:
            basis = _interpolation(self.stages, stage_knots)
            outputs = jnp.einsum("ak,zjken->zjaen", basis, last_layer(self.last, features, None, selection))
        else:  # for a few stages it is cheaper to interpolate the weights
            basis = take_stages(_interpolation(self.stages, stage_knots)[None, ..., None], stages)[0, ..., 0]
            outputs = last_layer(jnp.einsum("ak,jkezf->jaezf", basis, self.last), features, None, selection)
        if node_knots == self.nodes:
            return outputs
        return jax.vmap(lambda at_knots: jnp.tensordot(_interpolation(self.nodes, node_knots), at_knots, 1))(outputs)


class Network(eqx.Module):
    interior: Branch
    boundary: Branch
    input_scale: Float[Array, " input"]  # not trained
    shape: NetworkShape = eqx.field(static=True)

    def __call__(self, inputs: Inputs, stages: Stages, selection: Selection) -> Field:
        inputs = inputs * jax.lax.stop_gradient(self.input_scale)[:, None]
        ends = self.boundary(inputs, stages, selection)
        outputs = stack_rows(ends[:, :1], self.interior(inputs, stages, selection), ends[:, 1:])
        return (self.shape.output_scale or 1.0) * outputs

    def attending_to(self, inputs: np.ndarray) -> "Network":
        """Scale up the inputs that whitening left faint. What a polynomial fit leaves lies largely in them."""
        return dataclasses.replace(self, input_scale=on_device(0.5 / np.sqrt(inputs.var(axis=1) + 0.1**2)))

    @staticmethod
    def random(shape: NetworkShape, inputs: int, grid: tuple[int, ...], generator: np.random.Generator) -> "Network":
        """Kaiming-uniform hidden layers, and a last layer of zeros. `grid` is (shock, node, stage, group)."""
        shocks, nodes, stages, groups = grid
        sizes = list(itertools.pairwise([inputs] + [shape.width] * shape.depth))

        def branch(rows: int, knots: int | None) -> Branch:
            layers = tuple(generator.uniform(-1, 1, (out, fan)) * math.sqrt(6 / fan) for fan, out in sizes)
            biases = tuple(generator.uniform(-1, 1, out) / math.sqrt(fan) for fan, out in sizes)
            kept = min(rows, knots or rows), min(stages, shape.stage_knots or stages)
            last = np.zeros((*kept, groups, shocks, shape.width + 1), np.float32)
            return Branch(on_device(layers), on_device(biases), on_device(last), rows, stages)

        return Network(branch(nodes - 2, shape.node_knots), branch(2, None), on_device(np.ones(inputs)), shape)


def _interpolation(points: int, knots: int) -> Float[Array, "point knot"]:
    return jnp.asarray(hat_basis(np.linspace(0, 1, points), np.linspace(0, 1, knots)), jnp.result_type(float))

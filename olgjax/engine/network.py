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
_FAINTEST = 1e-5  # a variance of features, below which they are not scaled up further


@dataclasses.dataclass(frozen=True)
class NetworkShape:
    """`depth` layers of `width` CELU units.

    With a `depth` of 0 it is linear in the polynomial's features. Its weights then join the polynomial's, so the result
    costs no more to simulate.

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
        features = inputs
        for layer, bias in zip(self.layers, self.biases, strict=True):
            features = jax.nn.celu(jnp.einsum("oi,...in->...on", layer, features) + bias[:, None])
        if self.layers:  # dividing by √width makes one step of Adam move the output by about the learning rate
            ones = jnp.ones_like(features[..., :1, :])
            features = jnp.concatenate([features / math.sqrt(features.shape[-2]), ones], axis=-2)
        node_knots, stage_knots = self.last.shape[:2]
        if stage_knots == self.stages:
            outputs = last_layer(self.last, features, stages, selection)
        elif stages is None:
            basis = _interpolation(self.stages, stage_knots)
            outputs = jnp.einsum("ak,zjken->zjaen", basis, last_layer(self.last, features, None, selection))
        else:  # for a few stages it is cheaper to interpolate the weights
            basis = take_stages(jnp.asarray(_interpolation(self.stages, stage_knots))[None, ..., None], stages)[
                0, ..., 0
            ]
            outputs = last_layer(jnp.einsum("ak,jkezf->jaezf", basis, self.last), features, None, selection)
        if node_knots == self.nodes:
            return outputs
        return jax.vmap(lambda at_knots: jnp.tensordot(_interpolation(self.nodes, node_knots), at_knots, 1))(outputs)

    def on_grid(self, mixing: np.ndarray) -> np.ndarray:
        """Its last layer at every node and stage, as the weights of features before this mixing."""
        weights = np.asarray(self.last) @ mixing
        for axis, points in ((1, self.stages), (0, self.nodes)):
            basis = _interpolation(points, weights.shape[axis]).astype(weights.dtype)
            weights = np.moveaxis(np.tensordot(basis, weights, (1, axis)), 0, axis)
        return weights


class Network(eqx.Module):
    interior: Branch
    boundary: Branch
    input_scale: Float[Array, "*mixture input"]  # not trained; a matrix, if it is linear
    shape: NetworkShape = eqx.field(static=True)

    def __call__(self, inputs: Inputs, stages: Stages, selection: Selection) -> Field:
        scale = jax.lax.stop_gradient(self.input_scale)
        inputs = scale @ inputs if self.is_linear else inputs * scale[:, None]
        ends = self.boundary(inputs, stages, selection)
        outputs = stack_rows(ends[:, :1], self.interior(inputs, stages, selection), ends[:, 1:])
        return (self.shape.output_scale or 1.0) * outputs

    @property
    def is_linear(self) -> bool:
        return self.shape.depth == 0

    def attending_to(self, inputs: np.ndarray) -> "Network":
        """Scale up the inputs that whitening left faint. What a polynomial fit leaves lies largely in them."""
        return dataclasses.replace(self, input_scale=on_device(0.5 / np.sqrt(inputs.var(axis=1) + 0.1**2)))

    def decorrelating(self, features: np.ndarray, size: float) -> "Network":
        """A linear network whose weights act on uncorrelated mixtures of the features, with about this total `size`."""
        variances, directions = np.linalg.eigh(features @ features.T / features.shape[1])
        mixing = (directions / np.sqrt(np.abs(variances) + _FAINTEST)) @ directions.T
        return dataclasses.replace(self, input_scale=on_device(size / math.sqrt(len(features)) * mixing))

    def as_weights(self) -> np.ndarray:
        """What a linear network adds to the polynomial's."""
        ends, interior = (branch.on_grid(np.asarray(self.input_scale)) for branch in (self.boundary, self.interior))
        return np.concatenate([ends[:1], interior, ends[1:]])

    @staticmethod
    def random(shape: NetworkShape, inputs: int, grid: tuple[int, ...], generator: np.random.Generator) -> "Network":
        """Kaiming-uniform hidden layers, and a last layer of zeros. `grid` is (shock, node, stage, group)."""
        shocks, nodes, stages, groups = grid
        sizes = list(itertools.pairwise([inputs] + [shape.width] * shape.depth))

        def branch(rows: int, knots: int | None) -> Branch:
            layers = tuple(generator.uniform(-1, 1, (out, fan)) * math.sqrt(6 / fan) for fan, out in sizes)
            biases = tuple(generator.uniform(-1, 1, out) / math.sqrt(fan) for fan, out in sizes)
            kept = min(rows, knots or rows), min(stages, shape.stage_knots or stages)
            last = np.zeros((*kept, groups, shocks, shape.width + 1 if sizes else inputs), np.float32)
            return Branch(on_device(layers), on_device(biases), on_device(last), rows, stages)

        scale = on_device(np.ones(inputs) if sizes else np.eye(inputs))
        return Network(branch(nodes - 2, shape.node_knots), branch(2, None), scale, shape)


def _interpolation(points: int, knots: int) -> Float[np.ndarray, "point knot"]:
    return hat_basis(np.linspace(0, 1, points), np.linspace(0, 1, knots)).astype(jnp.result_type(float))

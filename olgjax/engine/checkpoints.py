"""What training needs in order to go on after an interruption: plain facts and named arrays, and a place for them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from olgjax.engine.features import Polynomial, Whitening
from olgjax.engine.heads import Head
from olgjax.engine.network import Branch, Network, NetworkShape
from olgjax.engine.operator import Operator
from olgjax.engine.values import Reference
from olgjax.formats import NETWORK
from olgjax.numerics.precision import on_device


@dataclasses.dataclass(frozen=True)
class Snapshot:
    facts: dict[str, Any]  # all of which JSON can hold
    arrays: Mapping[str, Any]

    def part(self, name: str) -> "Snapshot":
        """One of those that `combined` joined."""
        inside = {key.removeprefix(f"{name}/"): self.arrays[key] for key in self.arrays if key.startswith(f"{name}/")}
        return Snapshot(self.facts[name], inside)

    def combined(self, **parts: "Snapshot") -> "Snapshot":
        arrays = {f"{name}/{key}": array for name, part in parts.items() for key, array in part.arrays.items()}
        return Snapshot(self.facts | {name: part.facts for name, part in parts.items()}, {**self.arrays, **arrays})


@runtime_checkable
class CheckpointStore(Protocol):
    """Holds the latest snapshot of one training run."""

    @property
    def interval(self) -> float:
        """Seconds between snapshots within a phase."""
        ...

    def is_empty(self) -> bool: ...

    def read(self) -> Snapshot | None: ...

    def write(self, snapshot: Snapshot) -> None: ...


def packed(operator: Operator) -> Snapshot:
    """Without its reference and head. These names are part of the saved format: see docs/saved-runs.md."""
    network = operator._network
    arrays = {
        "whitening.mean": operator._whitening.mean,
        "whitening.matrix": operator._whitening.matrix,
        "polynomial.factors": operator._polynomial.factors,
        "polynomial.scale": operator._polynomial.scale,
        "polynomial.centre": operator._polynomial.centre,
        "polynomial.weights": operator._weights,
    }
    if network is not None:
        arrays["network.input_scale"] = network.input_scale
        for name, branch in (("interior", network.interior), ("boundary", network.boundary)):
            arrays[f"{name}.last"] = branch.last
            for depth, (layer, bias) in enumerate(zip(branch.layers, branch.biases, strict=True)):
                arrays |= {f"{name}.layer.{depth}": layer, f"{name}.bias.{depth}": bias}
    facts: dict[str, Any] = {"network": None if network is None else NETWORK.stored(network.shape)}
    facts["logarithmic"] = operator._whitening.logarithmic
    return Snapshot(facts, {name: np.asarray(array) for name, array in arrays.items()})


def unpacked(snapshot: Snapshot, reference: Reference, head: Head) -> Operator:
    """In the current precision."""
    nodes, stages = reference.level.shape[:2]

    def read(prefix: str, *names: object) -> Any:
        return on_device(tuple(snapshot.arrays[f"{prefix}.{name}"] for name in names))

    def branch(name: str, rows: int, depth: int) -> Branch:
        layers, biases = read(f"{name}.layer", *range(depth)), read(f"{name}.bias", *range(depth))
        return Branch(layers, biases, read(name, "last")[0], rows, stages)

    network = None
    if snapshot.facts["network"] is not None:
        shape = NetworkShape(**NETWORK.fields(snapshot.facts["network"]))
        interior, boundary = branch("interior", nodes - 2, shape.depth), branch("boundary", 2, shape.depth)
        network = Network(interior, boundary, *read("network", "input_scale"), shape=shape)
    whitening = Whitening(*read("whitening", "mean", "matrix"), logarithmic=snapshot.facts["logarithmic"])
    polynomial = Polynomial(*read("polynomial", "factors", "scale", "centre"))
    return Operator(reference, head, whitening, polynomial, *read("polynomial", "weights"), _network=network)

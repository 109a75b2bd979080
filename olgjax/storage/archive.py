"""The format of `solution.npz`: named arrays, and a JSON manifest among them. docs/saved-runs.md lists the names."""

import dataclasses
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from olgjax.engine import NetworkShape, Operator, Reference
from olgjax.engine.features import Polynomial, Whitening
from olgjax.engine.heads import HEADS
from olgjax.engine.network import Branch, Network
from olgjax.errors import InputError
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.parameters import economy
from olgjax.olg.steady import SteadyState
from olgjax.solver.assessment import Assessment
from olgjax.solver.solution import Solution
from olgjax.storage.folders import FORMAT_VERSION, replacing, require_known_format, versions

_KIND = "olgjax solution"
_STEADY = [field.name for field in dataclasses.fields(SteadyState) if field.name != "economy"]


def write_archive(path: Path, solution: Solution) -> None:
    operator, assessment = solution._operator, dataclasses.asdict(solution._assessment)
    arrays = {
        "residual_map": assessment.pop("by_age_and_wealth"),
        "whitening.mean": operator.whitening.mean,
        "whitening.matrix": operator.whitening.matrix,
        "polynomial.factors": operator.polynomial.factors,
        "polynomial.scale": operator.polynomial.scale,
        "polynomial.centre": operator.polynomial.centre,
        "polynomial.weights": operator.weights,
        **{f"steady.{name.lstrip('_')}": getattr(solution.steady_state, name) for name in _STEADY},
    }
    if operator.network is not None:
        arrays["network.input_scale"] = operator.network.input_scale
        for name, branch in (("interior", operator.network.interior), ("boundary", operator.network.boundary)):
            arrays[f"{name}.last"] = branch.last
            for depth, (layer, bias) in enumerate(zip(branch.layers, branch.biases, strict=True)):
                arrays |= {f"{name}.layer.{depth}": layer, f"{name}.bias.{depth}": bias}
    manifest = {
        "kind": _KIND,
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "economy": solution.economy.settings(),
        "network": None if operator.network is None else dataclasses.asdict(operator.network.shape),
        "assessment": assessment,
        **{name: getattr(solution, name) for name in ("status", "method", "history", "notes", "seconds")},
    }
    arrays["manifest"] = np.frombuffer(json.dumps(manifest).encode(), np.uint8)
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, **{name: np.asarray(array) for name, array in arrays.items()})


def read_archive(path: Path) -> Solution:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            manifest = json.loads(arrays["manifest"].tobytes())
            if manifest["kind"] != _KIND:
                raise KeyError("kind")
            require_known_format(path, manifest["format_version"])
            return _solution(manifest, arrays)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, TypeError) as error:
        raise InputError(
            f"{path} is cut off, damaged or not an olgjax solution ({type(error).__name__}). "
            "Copy it again, or train again."
        ) from None


def _solution(manifest: dict[str, Any], arrays: Mapping[str, np.ndarray]) -> Solution:
    method = manifest["method"]
    steady = SteadyState(
        economy=economy(**manifest["economy"]), **{name: arrays[f"steady.{name.lstrip('_')}"][()] for name in _STEADY}
    )

    def read(prefix: str, *names: object) -> Any:
        return on_device(tuple(arrays[f"{prefix}.{name}"] for name in names))

    def branch(name: str, rows: int, depth: int) -> Branch:
        layers, biases = read(f"{name}.layer", *range(depth)), read(f"{name}.bias", *range(depth))
        return Branch(layers, biases, read(name, "last")[0], rows, steady.economy.grid.age_steps)

    with precision(method["precision"]):
        network = None
        if manifest["network"] is not None:
            shape, nodes = NetworkShape(**manifest["network"]), steady.economy.grid.wealth_points
            interior, boundary = branch("interior", nodes - 2, shape.depth), branch("boundary", 2, shape.depth)
            network = Network(interior, boundary, *read("network", "input_scale"), shape=shape)
        operator = Operator(
            Reference.from_values(np.asarray(steady.wealth_nodes), np.asarray(steady.value).swapaxes(0, 1)),
            HEADS[method["head"]["name"]],
            Whitening(*read("whitening", "mean", "matrix")),
            Polynomial(*read("polynomial", "factors", "scale", "centre")),
            *read("polynomial", "weights"),
            network=network,
        )
    assessment = Assessment(**manifest["assessment"], by_age_and_wealth=arrays["residual_map"])
    status, history, notes, seconds = (manifest[name] for name in ("status", "history", "notes", "seconds"))
    return Solution(steady, status, method, history, notes, seconds, operator, assessment)

"""Each hot kernel against the bound that this machine's rates of matmul, exp and log, and memory traffic set.

The bound counts only a kernel's matrix products and its exps and logs, or its least traffic to memory if that takes
longer. Tridiagonal solves and all other arithmetic count as free.

python benchmarks/kernels.py
"""

import argparse
import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

from timing import best_seconds, publish

import olgjax

olgjax.tune_process(cache=False)

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from olgjax.data.methods import checked_method
from olgjax.engine import descent, devices, marching, sampling, scoring
from olgjax.numerics.compiling import compiled, compiled_quickly
from olgjax.numerics.hjb import ImplicitStep

KERNELS = {"sweep_in_chunks": marching, "simulate_steps": sampling, "score_sample": scoring, "descend": descent}
FEATURES = 24  # of a draft's polynomial
ADAM = checked_method(trainer="adam")["trainer"]


@dataclasses.dataclass(frozen=True)
class Work:
    """For one grid point of one sample, or for one second."""

    flops: float
    exps_and_logs: float
    bytes: float

    def least_seconds(self, rates: "Work") -> float:
        return max(self.flops / rates.flops + self.exps_and_logs / rates.exps_and_logs, self.bytes / rates.bytes)


def seconds_of(function: Callable[..., Any], *arguments: Any) -> float:
    return best_seconds(lambda: jax.block_until_ready(function(*arguments)), 3)


def machine_rates() -> Work:
    def per_second(step: Callable[[jax.Array], jax.Array], shape: tuple[int, int], times: int) -> float:
        """Entries updated, with every device at work on an array of this shape, however a kernel may be compiled."""
        array = devices.split(np.full((shape[0], shape[1] * devices.count()), 1 / shape[0], np.float32))

        def repeat(_: None, part: jax.Array) -> jax.Array:
            return jax.lax.fori_loop(0, times, lambda _, part: step(part), part)[:1]

        def everywhere(whole: jax.Array) -> jax.Array:
            return devices.on_each(repeat, None, whole)

        return array.size * times / min(seconds_of(jit(everywhere), array) for jit in (compiled, compiled_quickly))

    cpu = jax.default_backend() == "cpu"
    side = 1024 if cpu else 8192
    return Work(
        flops=2 * side * per_second(lambda part: part @ part, (side, side), 8),
        exps_and_logs=2 * per_second(lambda part: jnp.log(jnp.exp(part) + 0.5), (64 if cpu else 2**16, 1024), 2000),
        bytes=8 * per_second(lambda part: 0.5 * part + 1, (2**16, 1024), 20),
    )


def real_calls(economy: olgjax.Economy) -> dict[str, tuple[Any, ...]]:
    """The arguments of each kernel's last call in a draft solve, and in a few steps of trainer=adam."""
    spies = {name: mock.patch.object(home, name, wraps=getattr(home, name)) for name, home in KERNELS.items()}
    with spies["sweep_in_chunks"] as sweep, spies["simulate_steps"] as simulate, spies["score_sample"] as score:
        olgjax.solve(economy, accuracy="draft")
    steps = ADAM["phases"][-1] | {"steps": 40}
    with spies["descend"] as descend:
        olgjax.solve(economy, trainer={"name": "adam", "phases": [steps]}, throw=False)
    paths = [call for call in simulate.call_args_list if call.args[-2] > 0 and not call.args[-1]]
    calls = (sweep.call_args, paths[-1], score.call_args, descend.call_args)
    return {name: call.args for name, call in zip(KERNELS, calls, strict=True)}


def newton_steps(arguments: tuple[Any, ...]) -> float:
    """The mean number for each grid point of a sweep."""
    points, step = [], ImplicitStep.newton_step

    def counted(equation: ImplicitStep, level: jax.Array, *others: Any) -> Any:
        jax.debug.callback(lambda: points.append(level.size))
        return step(equation, level, *others)

    with mock.patch.object(ImplicitStep, "newton_step", counted):
        jax.block_until_ready(eqx.filter_jit(lambda *same: marching.sweep_in_chunks.__wrapped__(*same))(*arguments))
    jax.effects_barrier()
    return sum(points) / (math.prod(arguments[1].shape) * arguments[2][1].shape[-1])


def compare(model: str, grid: str | None, rates: Work) -> list[dict[str, Any]]:
    economy = olgjax.economy(model, grid=grid)
    calls, points, shocks = real_calls(economy), math.prod(economy.shape), economy.shape[0]
    fitted, chains, batches = calls["sweep_in_chunks"][2][1].shape[-1], sampling.CHAINS, calls["descend"][4]
    (_, nodes, ages, _), network = economy.shape, ADAM["network"]
    stages, outputs = batches.stages.shape[1], network["node_knots"] * (network["width"] + 1) / nodes
    weights, states = 4 * FEATURES * devices.count(), 8 * (economy.shape[3] > 1)  # bytes
    work = {
        # The next value, its change along the drift, and the fit. Two heads and an inverse; c and u(c) for each step.
        "sweep_in_chunks": (
            points * fitted,
            Work(6 * FEATURES, 3 + 4 * newton_steps(calls["sweep_in_chunks"]), weights / fitted),
        ),
        "simulate_steps": (
            points / shocks * chains * int(calls["simulate_steps"][-2]),
            Work(2 * FEATURES, 3, shocks * weights / chains + states),
        ),
        "score_sample": (points * chains, Work(4 * FEATURES, 7, weights / chains + 4)),
        # Two values and a change, forwards and twice backwards: at the knots, and between them. Adam reads and writes
        # the weights and two averages.
        "descend": (
            points * stages / ages * batches.samples.size,
            Work(
                18 * (outputs + network["node_knots"]),
                6,
                24 * outputs * ages / stages * devices.count() / batches.samples.shape[1],
            ),
        ),
    }
    rows = []
    for name, (count, each) in work.items():
        taken, least = seconds_of(getattr(KERNELS[name], name), *calls[name]) / count, each.least_seconds(rates)
        row = {"model": model, "kernel": name, **dataclasses.asdict(each)}
        rows.append(row | {"ns a point": 1e9 * taken, "bound, ns": 1e9 * least, "share of the bound": least / taken})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", help="a named grid; by default the paper's")
    parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"))
    options = parser.parse_args()
    with jax.default_matmul_precision("highest"):
        rates = machine_rates()
        billions = {f"{name}, 1e9/s": rate / 1e9 for name, rate in dataclasses.asdict(rates).items()}
        publish([{"on": devices.described(), **billions}], options.out / "rates.csv")
        rows = [row for model in ("agg", "agg_idio") for row in compare(model, options.grid, rates)]
    publish(rows, options.out / "kernels.csv")


if __name__ == "__main__":
    main()

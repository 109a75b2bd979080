"""A policy's rollout along many histories at once: split over the devices, and cut where memory asks for it."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Int

from olgjax.engine import devices
from olgjax.engine.sampling import repeated
from olgjax.errors import ConvergenceError
from olgjax.numerics.compiling import compiled_to_suit, on_cpu
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.state import State
from olgjax.solver.policy import Policy, Record

Series = dict[str, Any]  # by name, in NumPy, with time first and histories last
_MOST_NUMBERS, _MOST_STEPS = 4_000_000, 2048  # in the records of one scan
_MOST_STEPS_OFF_CPU = 64  # a GPU computes the steps that it skips


def run_histories(policy: Policy, state: State, paths: np.ndarray, keep: tuple[str, ...] = ()) -> tuple[State, Series]:
    """`Policy.rollout` from the host. `paths` is (step, history), and the state has one sample or one for each."""
    room, parts = steps_at_once(policy, paths.shape[1], keep), []
    with precision(policy.precision):
        policy, state = devices.copied(policy), on_device(repeated(state, paths.shape[1]))
        for first in range(0, len(paths), room):
            part = paths[first : first + room].astype(np.int32)
            padded = np.pad(part, ((0, room - len(part)), (0, 0)), constant_values=-1)
            state, series = _rollout(policy, devices.split(state), devices.split(padded), keep)
            parts.append(series)
    records = in_sequence(jax.device_get(parts))
    return devices.gathered(state), jax.tree.map(lambda values: values[: len(paths)].copy(), records)


def steps_at_once(policy: Policy, histories: int, keep: tuple[str, ...]) -> int:
    """It does not depend on the length of the paths, so every length shares one compilation."""
    _, nodes, ages, incomes = policy.operator.shape
    recorded = (nodes + 2 * ages) * incomes + policy.steady.cohorts.size * ("state" in keep)
    recorded += nodes * ages * incomes // 16 * (policy.model.has_portfolios and "decision" in keep)
    return int(np.clip(_MOST_NUMBERS // (recorded * histories), 1, _MOST_STEPS if on_cpu() else _MOST_STEPS_OFF_CPU))


def in_sequence(parts: list[Series]) -> Series:
    return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)


def require_finite(series: Series, status: str) -> None:
    if not np.isfinite(series["capital"]).all():
        raise ConvergenceError(f"The simulation is no longer finite. The solution is: {status}.")


@compiled_to_suit
def _rollout(
    policy: Policy, state: State, paths: Int[Array, "step sample"], keep: tuple[str, ...]
) -> tuple[State, Record]:
    return devices.on_each(lambda policy, start: policy.rollout(*start, keep), policy, (state, paths))

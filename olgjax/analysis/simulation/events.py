"""One history of events: each step's shock state and the jump that ends it, as users give them or as they are drawn."""

import math

import numpy as np
from numpy.typing import ArrayLike

from olgjax.data import checks
from olgjax.data.methods import SEED
from olgjax.errors import InputError
from olgjax.numerics.precision import on_host
from olgjax.solver.economies import Economy
from olgjax.solver.solution import Solution


def draw_events(
    solution: Solution,
    years: float | None,
    seed: int,
    probabilities: np.ndarray | None = None,
    jumps: np.ndarray | None = None,
) -> np.ndarray:
    """Starting from these probabilities or else from the stationary law. Given `jumps`, only states are drawn."""
    length = checks.number(0, 1e6, above=True)("years", 500 if years is None else years)
    generator, steps = np.random.default_rng(SEED("seed", seed)), math.ceil(length / solution.economy.age_step - 1e-9)
    chain = on_host(solution.policy.model.shocks)
    states, shares = len(chain.shares), chain.shares.astype(float)
    first = generator.choice(states, 1, p=shares / shares.sum() if probabilities is None else probabilities)
    if jumps is not None:
        path, following = [first[0] + states * jumps[0]], chain.following
        for jump in jumps[1:]:
            odds = following[path[-1]]
            path.append(generator.choice(states, p=odds / odds.sum()) + states * jump)
        return np.array(path, np.int32)
    if probabilities is None:
        return chain.draw(generator, first, steps)[:, 0]
    first = chain.ending(generator, first)
    return np.r_[first, chain.draw(generator, first, steps - 1)[:, 0]].astype(np.int32)


def given_events(
    economy: Economy, shocks: ArrayLike | None, jumps: ArrayLike | None, years: float | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The events if the shock states are given, and the jumps if they are. States alone mean that nothing jumps."""
    states = economy.shape[0]
    if years is not None and (shocks is not None or jumps is not None):
        name = "jumps" if shocks is None else "shocks"
        raise InputError(f"Give either years or {name}, not both: a list of {name} sets its own length.")
    path = _listed("shocks", shocks, states, f"a list of shock states from 0 to {states - 1}")
    wanted = f"a list of 0, or the number of a jump up to {economy.jumps.count}"
    ends = _listed("jumps", jumps, 1 + economy.jumps.count, wanted if economy.jumps.count else "0 without model.jumps")
    if path is None or ends is None:
        return path, ends
    checks.same_length("jumps", ends.tolist(), "shocks", path.tolist())
    return path + states * ends, ends


def refined(events: np.ndarray, repeats: int, states: int) -> np.ndarray:
    """The same history in steps that are this many times shorter."""
    finer = np.repeat(events % states, repeats)
    finer[repeats - 1 :: repeats] = events
    return finer


def _listed(name: str, given: ArrayLike | None, count: int, wanted: str) -> np.ndarray | None:
    if given is None:
        return None
    path = checks.array(name, given)
    if path.ndim != 1 or not len(path) or path.dtype.kind not in "iuf" or not np.isin(path, np.arange(count)).all():
        raise InputError(f"{name} must be {wanted}, one for each age step.")
    return path.astype(np.int32)
